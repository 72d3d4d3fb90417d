"""The hashes in which passwords and tokens are stored."""

import hashlib
import hmac
import secrets
import unicodedata
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field

from kaibel.plant.errors import InputError

MIN_PASSWORD, MAX_PASSWORD = 8, 200

Hex = Annotated[str, Field(pattern="^([0-9a-f]{2}){16,64}$")]


class PasswordHash(BaseModel, frozen=True):
    """scrypt, with 32 MiB. The costs are kept with the hash, so that they can be raised."""

    scheme: Literal["scrypt"] = "scrypt"
    log2_n: Annotated[int, Field(ge=10, le=18)] = 15
    p: Annotated[int, Field(ge=1, le=10)] = 3
    salt: Hex
    digest: Hex

    @classmethod
    def unmatchable(cls) -> Self:
        """A hash that no password matches, and that takes as long to check as a real one."""
        return cls(salt=secrets.token_hex(16), digest=secrets.token_hex(32))

    @classmethod
    def of(cls, password: str, **costs: int) -> Self:
        if not MIN_PASSWORD <= len(password) <= MAX_PASSWORD:
            raise InputError(f"a password has {MIN_PASSWORD} to {MAX_PASSWORD} characters")
        blank = cls.unmatchable().model_copy(update=costs)
        return blank.model_copy(update={"digest": blank._derive(password)})

    def matches(self, password: str) -> bool:
        return hmac.compare_digest(self._derive(password), self.digest)

    def _derive(self, password: str) -> str:
        # Keyboards differ in how they compose "å".
        secret = unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")
        salt, n = bytes.fromhex(self.salt), 2**self.log2_n
        return hashlib.scrypt(secret, salt=salt, n=n, r=8, p=self.p, maxmem=2**29, dklen=32).hex()


def new_token() -> str:
    """The prefix lets a secret scanner, or a person, tell what it is."""
    return "kaibel_" + secrets.token_urlsafe(32)


def token_digest(token: str) -> str:
    """A token has 256 random bits, so a fast hash is enough."""
    return hashlib.sha256(token.encode(errors="surrogatepass")).hexdigest()
