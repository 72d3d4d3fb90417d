"""The recorder lock of a data directory, and whether the last recorder ended cleanly.

Both are kept in files, because the supervisor needs them while the database is down too.
"""

import os
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from kaibel.history.files.atomic_write import sync_directory
from kaibel.plant.errors import InputError

_WAIT_S = 1.0


class RecorderLock:
    def __init__(self, spool_directory: Path) -> None:
        self._directory = spool_directory
        self._marker = spool_directory / "recording"
        self._lock = FileLock(spool_directory / "lock", thread_local=False)

    def acquire(self, run_key: str) -> bool:
        """Become the only recorder. True if the one before did not end cleanly."""
        try:
            self._directory.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=_WAIT_S)
        except Timeout:
            raise InputError(
                f"{self._directory.parent}: another kaibel is recording into this directory"
            ) from None
        except OSError as error:
            raise InputError(f"{self._directory}: cannot be written: {error.strerror}") from error
        interrupted = self._marker.exists()
        # A full disk is reported by the spool, and is no reason to refuse to start.
        with suppress(OSError), self._marker.open("w", encoding="ascii") as file:
            file.write(run_key)
            file.flush()
            os.fsync(file.fileno())
        sync_directory(self._directory)
        return interrupted

    def release(self, *, clean: bool) -> None:
        if clean:
            with suppress(OSError):
                self._marker.unlink()
        self._lock.release()

    def is_taken(self) -> bool:
        """Whether another recorder is at work here now."""
        try:
            if self._marker.exists():
                with self._lock.acquire(timeout=0):
                    pass
        except OSError:  # This includes a time-out.
            return True
        return False

    def abandoned_run(self) -> str | None:
        """The key of a run that began here, did not end, and is not being recorded now."""
        try:
            key = self._marker.read_text(encoding="ascii", errors="replace")
        except OSError:
            return None
        return None if self.is_taken() else key
