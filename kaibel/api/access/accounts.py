"""Users and tokens. They live in a file, so that signing in does not depend on the database."""

import logging
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout
from pydantic import AwareDatetime, BaseModel

from kaibel.api.access.files import hand_over, read_private, write_private
from kaibel.api.access.hashing import Hex, PasswordHash
from kaibel.plant.errors import InputError
from kaibel.supervisor.actors import Role

_log = logging.getLogger(__name__)

ACCOUNTS_FILE = "access.json"
MAX_ACCOUNTS = 1000
_BUILT_IN = ("owner", "demo", "kaibel_token")
_LOCK_WAIT_S = 10


class User(BaseModel, extra="forbid"):
    role: Role
    password: PasswordHash
    created: AwareDatetime


class Token(BaseModel, extra="forbid"):
    role: Role
    sha256: Hex
    created: AwareDatetime


class Accounts(BaseModel, extra="forbid"):
    format: Literal[1] = 1
    users: dict[str, User] = {}
    tokens: dict[str, Token] = {}


def plain_name(name: str) -> str:
    """Names are the same in any letter case: a phone capitalises the first by itself."""
    return unicodedata.normalize("NFKC", name).strip().lower()


def new_name(name: str, taken: Mapping[str, object]) -> str:
    name = plain_name(name)
    if not re.fullmatch(r"\w[\w.@-]{0,39}", name):
        raise InputError(f"{name!r:.60}: a name has 1 to 40 letters, digits, or any of _ . @ -")
    if name in taken or name in _BUILT_IN:
        raise InputError(f"{name}: that name is taken")
    if len(taken) >= MAX_ACCOUNTS:
        raise InputError(f"there are {MAX_ACCOUNTS} already, which is the limit")
    return name


class AccountsFile:
    def __init__(self, directory: Path) -> None:
        self.path = directory / ACCOUNTS_FILE
        self._state = self._stamp(), read_private(self.path, Accounts)

    def current(self) -> Accounts:
        """As the file is now. While it is damaged, as it last was: Stop must stay in reach."""
        stamp, accounts = self._state
        if (now := self._stamp()) != stamp:
            try:
                accounts = read_private(self.path, Accounts)
            except InputError as error:
                _log.warning("%s; the users and tokens stay as they were", error)
            self._state = now, accounts
        return accounts

    @contextmanager
    def changing(self) -> Iterator[Accounts]:
        """Saves what the block leaves, unless it raises."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(lock := self.path.with_suffix(".lock"), timeout=_LOCK_WAIT_S):
                hand_over(lock)
                accounts = read_private(self.path, Accounts)
                yield accounts
                write_private(self.path, accounts.model_dump_json(indent=1))
        except Timeout:
            raise InputError(f"{self.path}: another command is changing it") from None
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}") from None

    def _stamp(self) -> tuple[int, ...]:
        try:
            status = self.path.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_ctime_ns, status.st_mtime_ns, status.st_size
