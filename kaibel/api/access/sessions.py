"""Sign-in sessions. They survive a restart, so that an open console reconnects by itself."""

import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, FiniteFloat, ValidationError

from kaibel.api.access.hashing import new_token, token_digest
from kaibel.api.access.private_files import decoded, read_private_bytes, write_private
from kaibel.history.recovery.salvage import members
from kaibel.plant.clock import Clock
from kaibel.plant.errors import InputError

_log = logging.getLogger(__name__)

SESSIONS_FILE = "sessions.json"
IDLE_S = 12 * 3600.0
MAX_PER_USER = 20
_SAVE_USE_EVERY_S = 600.0


class Session(BaseModel):
    user: str
    salt: str
    """The salt of the password that opened it. A new password has a new salt, which ends it."""
    used_at: FiniteFloat
    """Seconds since 1970."""


class _Stored(BaseModel):
    format: Literal[1] = 1
    sessions: dict[str, Session] = {}


class Sessions:
    """For one thread. It saves in the background: a full disk must not keep anybody out."""

    def __init__(self, directory: Path, clock: Clock) -> None:
        self._path = directory / SESSIONS_FILE
        self._clock = clock
        # From here on the time of day is not read again, so that setting it signs nobody out.
        self._epoch_s = clock.now().timestamp() - clock.monotonic()
        self._saver = ThreadPoolExecutor(1, "sessions")
        try:
            self._sessions = _sound_sessions(decoded(read_private_bytes(self._path) or b""))
        except InputError as error:
            _log.warning("%s; everybody must sign in again", error)
            self._sessions = {}

    def open(self, user: str, salt: str) -> str:
        own = sorted((s.used_at, key) for key, s in self._sessions.items() if s.user == user)
        for _, key in own[: 1 - MAX_PER_USER]:
            del self._sessions[key]
        token = new_token()
        self._sessions[token_digest(token)] = Session(user=user, salt=salt, used_at=self._now_s())
        self._save()
        return token

    def use(self, digest: str) -> Session | None:
        session, now_s = self._sessions.get(digest), self._now_s()
        if session is None or now_s - session.used_at > IDLE_S:
            return None
        before_s, session.used_at = session.used_at, now_s
        if before_s // _SAVE_USE_EVERY_S != now_s // _SAVE_USE_EVERY_S:
            self._save()
        return session

    def end(self, digest: str) -> bool:
        if ended := self._sessions.pop(digest, None) is not None:
            self._save()
        return ended

    def close(self) -> None:
        self._saver.shutdown()

    def _now_s(self) -> float:
        return self._epoch_s + self._clock.monotonic()

    def _save(self) -> None:
        oldest_s = self._now_s() - IDLE_S
        self._sessions = {key: s for key, s in self._sessions.items() if s.used_at >= oldest_s}
        self._saver.submit(self._write, _Stored(sessions=self._sessions).model_dump_json())

    def _write(self, text: str) -> None:
        try:
            write_private(self._path, text)
        except InputError as error:
            _log.warning("%s; sign-ins and sign-outs will not outlast a restart", error)


def _sound_sessions(text: str) -> dict[str, Session]:
    """A damaged session matches no token or no account, and its user signs in again."""
    sessions = {}
    for digest, stored in members(text):
        with suppress(ValidationError):
            sessions[digest] = Session.model_validate(stored)
    return sessions
