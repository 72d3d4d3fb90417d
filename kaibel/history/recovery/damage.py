"""Damage to stored data: keeping the damaged bytes, and telling a person."""

import hashlib
import logging
import shutil
from collections import deque
from pathlib import Path

from kaibel.history.files.atomic_write import replacing

log = logging.getLogger(__name__)

_MAX_REPORTS = 1000


class DamageLog:
    """Any thread may report. Each finding is logged once, and given once by `news`."""

    def __init__(self) -> None:
        self._seen: set[str] = set()
        self._news: deque[str] = deque()

    def report(self, message: str) -> None:
        if message not in self._seen and len(self._seen) < _MAX_REPORTS:
            self._seen.add(message)
            self._news.append(message)
            log.warning("%s", message)

    def news(self) -> list[str]:
        """For one thread."""
        return [self._news.popleft() for _ in range(len(self._news))]


def copy_path(path: Path, content: bytes, suffix: str = "damaged") -> Path:
    """Named by the content, so that later damage never replaces the bytes of an earlier one."""
    return path.with_name(f"{path.name}.{hashlib.sha256(content).hexdigest()[:8]}.{suffix}")


def keep_copy(path: Path, content: bytes, suffix: str = "damaged") -> Path:
    """Write bytes of `path` beside it, with its permissions. Raises `InputError` if that fails."""
    copy = copy_path(path, content, suffix)
    with replacing(copy) as draft:
        if path.is_file():
            shutil.copymode(path, draft)
        draft.write_bytes(content)
    return copy
