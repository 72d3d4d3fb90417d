"""Authentication: resolves a token or a password to an actor."""

import threading
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, Self

from kaibel.api.access.accounts import RESERVED_NAMES, AccountsFile, plain_name
from kaibel.api.access.hashing import PasswordHash, token_digest
from kaibel.api.access.rate_limits import RateLimit
from kaibel.api.access.sessions import Sessions
from kaibel.api.errors import ApiError
from kaibel.plant.clock import Clock
from kaibel.supervisor.actors import Actor


class Login(NamedTuple):
    """A verified password. It is valid until the password changes or the user is removed."""

    user: str
    salt: str


class Authenticator:
    """`clock` keeps real time, also in the demo. `built_in` has tokens that are stored nowhere."""

    def __init__(self, directory: Path, clock: Clock, built_in: Mapping[str, Actor]) -> None:
        self.clock = clock
        self.accounts = AccountsFile(directory)
        self._built_in = {token_digest(token): actor for token, actor in built_in.items()}
        self._sessions = Sessions(directory, clock)
        # Also by address, so that guesses from elsewhere do not lock out a user's own computer.
        self._by_user = RateLimit(5, 1 / 12, clock.monotonic)
        self._by_address = RateLimit(20, 1 / 3, clock.monotonic)
        self._counting = threading.Lock()
        self._hashing = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_details: object) -> None:
        self._sessions.close()

    def actor_of(self, token: str) -> Actor | None:
        """Resolve a token, unthrottled. Like the session methods, it is for the server's thread."""
        digest = token_digest(token)
        if digest in self._built_in:
            return self._built_in[digest]
        if session := self._sessions.use(digest):
            return self.actor_behind(Login(session.user, session.salt))
        for name, stored in self.accounts.current().tokens.items():
            if stored.sha256 == digest:
                return Actor(f"token:{name}", stored.role)
        return None

    def actor_behind(self, login: Login) -> Actor | None:
        user = self.accounts.current().users.get(login.user)
        return Actor(login.user, user.role) if user and user.password.salt == login.salt else None

    def is_built_in(self, name: str) -> bool:
        """Whether that actor has no stored account, and so cannot be revoked."""
        names = [actor.name for actor in self._built_in.values()]
        return name in names or plain_name(name) in RESERVED_NAMES

    def knows(self, name: str) -> bool:
        return plain_name(name) in self.accounts.current().users

    def check_password(self, name: str, password: str, address: str) -> Login:
        """Check a password, slowly on purpose, from any thread.

        Raises `ApiError` if it is wrong or throttled.
        """
        name = plain_name(name)
        with self._counting:
            wait_s = self._by_user.take((address, name)) or self._by_address.take(address)
        if wait_s:
            raise ApiError("busy", f"too many wrong passwords; wait {wait_s} s", wait_s)
        user = self.accounts.current().users.get(name)
        stored = user.password if user else PasswordHash.unmatchable()
        with self._hashing:  # one core at most, however many attempts arrive
            if not stored.matches(password):
                raise ApiError("unauthenticated", "the name or the password is wrong")
        with self._counting:
            self._by_user.refund((address, name))
            self._by_address.refund(address)
        return Login(name, stored.salt)

    def open_session(self, login: Login) -> str:
        return self._sessions.open(*login)

    def end_session(self, token: str) -> bool:
        """False if the token is not a session's; only `kaibel token revoke` ends such a token."""
        return self._sessions.end(token_digest(token))
