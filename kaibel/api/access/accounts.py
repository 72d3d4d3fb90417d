"""Users and tokens. They are kept in a file, so that signing in does not depend on the database."""

import getpass
import json
import logging
import re
import threading
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, NamedTuple

from filelock import FileLock, Timeout
from pydantic import AwareDatetime, BaseModel, JsonValue, ValidationError

from kaibel.api.access.hashing import Hex, PasswordHash
from kaibel.api.access.private_files import (
    chown_to_directory_owner,
    decoded,
    read_private_bytes,
    replacing_private,
)
from kaibel.history.recording.outbox import post_events
from kaibel.history.records import Event
from kaibel.history.recovery.damage import copy_path, keep_copy
from kaibel.history.recovery.salvage import checksum, members, whole_object
from kaibel.plant.errors import InputError
from kaibel.supervisor.actors import Role

_log = logging.getLogger(__name__)

ACCOUNTS_FILE = "access.json"
MAX_ACCOUNTS = 1000
RESERVED_NAMES = ("owner", "demo", "kaibel_token")
_NAME = re.compile(r"\w[\w.@-]{0,39}")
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

    def by_actor(self) -> dict[str, User | Token]:
        """The accounts, by the actor name under which each gives commands."""
        return {**self.users, **{f"token:{name}": each for name, each in self.tokens.items()}}


def plain_name(name: str) -> str:
    """Names are the same in any letter case: a phone capitalises the first by itself."""
    return unicodedata.normalize("NFKC", name).strip().lower()


def new_name(name: str, taken: Mapping[str, object]) -> str:
    name = plain_name(name)
    if not _NAME.fullmatch(name):
        raise InputError(f"{name!r:.60}: a name has 1 to 40 letters, digits, or any of _ . @ -")
    if name in taken or name in RESERVED_NAMES:
        raise InputError(f"{name}: that name is taken")
    if len(taken) >= MAX_ACCOUNTS:
        raise InputError(f"there are {MAX_ACCOUNTS} already, which is the limit")
    return name


class _Content(NamedTuple):
    accounts: Accounts
    damaged: bytes | None = None
    """The file, if a part of it is damaged."""


class AccountsFile:
    """A damaged account is left out, so that it lets nobody in."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / ACCOUNTS_FILE
        self.on_change: Callable[[Accounts, Accounts], None] | None = None
        """Called with the old and the new accounts, before `current` returns the new ones."""
        self.trouble = ""
        self._lock = threading.Lock()
        self._state = self._stamp(), self._load()

    def current(self) -> Accounts:
        """The accounts in the file. While it is unreadable, the last good ones, so Stop works."""
        if self._stamp() != self._state[0]:
            with self._lock:
                stamp, accounts = self._state
                if (now := self._stamp()) != stamp:
                    before = accounts
                    try:
                        accounts = self._load()
                    except InputError as error:
                        self.trouble = f"{error}. The users and tokens stay as they were"
                        _log.warning("%s", self.trouble)
                    if on_change := self.on_change:
                        on_change(before, accounts)
                    self._state = now, accounts
        return self._state[1]

    @contextmanager
    def changing(self, by: str | None = None) -> Iterator[Accounts]:
        """Yields the accounts, then saves and audits the block's changes, unless it raises.

        `by` is the actor in the audit trail; by default, this computer's user.
        """
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(lock := self.path.with_suffix(".lock"), timeout=_LOCK_WAIT_S):
                chown_to_directory_owner(lock)
                before, damaged = _read(self.path)
                yield (accounts := before.model_copy(deep=True))
                if damaged is not None:
                    chown_to_directory_owner(keep_copy(self.path, damaged))
                self._save(accounts, list(_changes(before, accounts, by or _local_user())))
        except Timeout:
            raise InputError(f"{self.path}: another command is changing it") from None
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}") from None

    def _save(self, accounts: Accounts, events: list[Event]) -> None:
        """The audit record is on disk before the change is, so that no crash can hide a change."""
        with replacing_private(self.path, _text_of(accounts)):
            if events:
                chown_to_directory_owner(post_events(self.path.parent, events))

    def _load(self) -> Accounts:
        accounts, damaged = _read(self.path)
        self.trouble = ""
        if damaged is not None:
            with suppress(InputError):  # It stays in place until `changing` has copied it.
                chown_to_directory_owner(keep_copy(self.path, damaged))
            self.trouble = (
                f"{self.path} is damaged, and is kept as {copy_path(self.path, damaged).name}. "
                "A damaged user or token is refused: add it again"
            )
            _log.warning("%s", self.trouble)
        return accounts

    def _stamp(self) -> tuple[int, ...]:
        try:
            status = self.path.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_ctime_ns, status.st_mtime_ns, status.st_size


def _text_of(accounts: Accounts) -> str:
    stored = accounts.model_dump(mode="json")
    for name, record in [*stored["users"].items(), *stored["tokens"].items()]:
        record["checksum"] = checksum([name, record])
    return json.dumps(stored, indent=1, ensure_ascii=False)


def _read(path: Path) -> _Content:
    if (content := read_private_bytes(path)) is None:
        return _Content(Accounts())
    whole = whole_object(text := decoded(content))
    version = whole.get("format", 1) if whole else 1
    if isinstance(version, int) and version > 1:
        raise InputError(f"{path}: format: is from a newer release")
    accounts = Accounts()
    # While both lists are intact, what lies outside them was put there on purpose.
    lists = [
        listed for key in ("users", "tokens") if isinstance(listed := (whole or {}).get(key), dict)
    ]
    records = [*lists[0].items(), *lists[1].items()] if len(lists) == 2 else members(text)
    for name, stored in records:
        match _account(name, stored):
            case User() as user:
                accounts.users[name] = user
            case Token() as token:
                accounts.tokens[name] = token
    if whole is None and not accounts.by_actor():
        remedy = "move it away, and add the users and tokens again"
        raise InputError(f"{path}: Invalid JSON, and no account in it can be read; {remedy}")
    found = {"format": 1, "users": accounts.users.keys(), "tokens": accounts.tokens.keys()}
    is_sound = whole is not None and all(
        found.get(key) == (value.keys() if isinstance(value, dict) else value)
        for key, value in whole.items()
    )
    return _Content(accounts, None if is_sound else content)


def _account(name: str, stored: Any) -> User | Token | None:
    """None if it is damaged, or is no account. Those of the first release have no checksum."""
    if not isinstance(stored, dict):
        return None
    record = {key: value for key, value in stored.items() if key != "checksum"}
    if "checksum" in stored:
        is_sound = stored["checksum"] == checksum([name, record])
    else:
        is_sound = name == plain_name(name) and bool(_NAME.fullmatch(name))
    with suppress(ValidationError):
        return (
            (User if "password" in record else Token).model_validate(record) if is_sound else None
        )
    return None


def _changes(before: Accounts, after: Accounts, by: str) -> Iterator[Event]:
    """The audit events. They hold names and roles, and never a password, a token or a hash."""
    time, old, new = datetime.now(UTC), before.by_actor(), after.by_actor()

    def event(action: str, name: str, was: JsonValue, now: JsonValue, message: str = "") -> Event:
        return Event(time, "command", action, name, by, was, now, message=message)

    for name in old | new:
        was, now = old.get(name), new.get(name)
        is_user = isinstance(was or now, User)
        is_same = was and now and is_same_account(was, now)
        if was and not is_same:
            action = "remove_user" if is_user else "revoke_token"
            yield event(action, name, was.role, None, "Its sessions and its work are ended")
        if now and not is_same:
            yield event("add_user" if is_user else "create_token", name, None, now.role)
        if was and now and is_same and was.role != now.role:
            yield event("set_role", name, was.role, now.role)
        if isinstance(was, User) and isinstance(now, User) and was.password != now.password:
            yield event("set_password", name, None, None, "Its sessions are ended")


def is_same_account(one: User | Token, other: User | Token) -> bool:
    """False for an account that was removed, and then made anew under the same name."""
    if isinstance(one, Token) and isinstance(other, Token) and one.sha256 != other.sha256:
        return False
    return one.created == other.created


def _local_user() -> str:
    try:
        return f"local:{getpass.getuser()}"
    except (KeyError, OSError, ImportError):  # A container's user may have no name.
        return "local"
