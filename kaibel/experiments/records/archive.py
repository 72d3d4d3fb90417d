"""Writes the records of runs, in the background, so that no disk can hold up the scan."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Self

from kaibel.experiments.records.record import INFO_FILE, REPORT_FILE, Record, RunInfo
from kaibel.history.files.atomic_write import replacing, sync_directory
from kaibel.history.recording.futures import resolved
from kaibel.history.recovery.damage import DamageLog
from kaibel.plant.errors import InputError

_log = logging.getLogger(__name__)

DIRECTORY = "experiments"
"""In a service's data directory."""
_MAX_UNWRITTEN_BYTES = 50_000_000
_WRITE_EVERY_BYTES = 100_000


class Archive:
    """A directory with a numbered record for each run. One thread uses it, until it is closed."""

    def __init__(self, directory: Path, *, live: bool = True, reports: bool = True) -> None:
        """Unless `live`, it writes on the caller's thread and does not wait for the disk."""
        self.directory, self._live, self._reports = directory, live, reports
        self._worker = ThreadPoolExecutor(1, "experiment-records")
        self._reporter = ThreadPoolExecutor(1, "experiment-reports")
        """A separate thread: a report takes seconds, and acknowledgements wait for the worker."""
        self._unwritten: dict[Path, bytearray] = {}
        self._unsaved: dict[Path, bytes] = {}
        self.trouble = ""
        self.damage = DamageLog()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_details: object) -> None:
        if self._unwritten or self._unsaved:
            self._later(self._write)
        self._worker.shutdown()
        self._reporter.shutdown()

    def record(self, number: int) -> Record:
        return Record(_path(self.directory, number, ""), self.damage)

    def numbers(self) -> list[int]:
        names = (path.name for path in self.directory.glob("[0-9][0-9][0-9][0-9]*"))
        return sorted(int(name) for name in names if name.isascii() and name.isdecimal())

    def stored(self) -> Iterator[Record]:
        """The records that can be read."""
        for record in map(self.record, self.numbers()):
            try:
                _ = record.info
            except InputError as error:
                _log.warning("An experiment's record is left out: %s", error)
            else:
                yield record

    def reserve(self) -> int:
        """Reserve a run number that no other process will take."""
        try:
            for number in count(max(self.numbers(), default=0) + 1):
                with suppress(FileExistsError):
                    self.directory.mkdir(parents=True, exist_ok=True)
                    self.record(number).directory.mkdir()
                    break
                if not self.directory.is_dir():
                    raise InputError(f"{self.directory}: is a file, not a directory")
        except OSError as error:
            raise InputError(f"{self.directory}: cannot be written: {error.strerror}") from None
        return number

    def save(self, info: RunInfo, files: Mapping[str, str | bytes] | None = None) -> None:
        """Replace whole files. The run's details go last, so they never run ahead of the rest."""
        directory = self.record(info.id).directory
        texts = {**(files or {}), INFO_FILE: info.model_dump_json(indent=1)}

        def job() -> None:
            for name, text in texts.items():
                self._unsaved.pop(directory / name, None)
                content = text if isinstance(text, bytes) else text.encode(errors="replace")
                self._unsaved[directory / name] = content
            if self._live or info.has_ended:
                self._write()
            if info.has_ended and info.started and self._reports:
                if self._live:
                    self._reporter.submit(self.write_report, info.id)
                else:
                    self.write_report(info.id)

        self._later(job)

    def append(self, number: int, name: str, lines: bytes) -> None:
        def job() -> None:
            path = _path(self.directory, number, name)
            waiting = self._unwritten.setdefault(path, bytearray())
            if len(waiting) < _MAX_UNWRITTEN_BYTES:
                waiting += lines
            if self._live or len(waiting) > _WRITE_EVERY_BYTES:
                self._write()

        self._later(job)

    def wait(self) -> None:
        """Wait until every write that was requested so far has been tried."""
        self._worker.submit(self._write).result()
        self._reporter.submit(lambda: None).result()

    def saving(self, number: int) -> Future[bool]:
        """Resolves to whether all that `save` was given so far for this run is on disk."""
        path = self.record(number).directory / INFO_FILE
        return (
            self._worker.submit(lambda: path not in self._unsaved) if self._live else resolved(True)
        )

    def _later(self, job: Callable[[], None]) -> None:
        if self._live:
            self._worker.submit(job)
        else:
            job()

    def _write(self) -> None:
        """Write what is pending. What fails is kept for the next try."""
        failed: dict[Path, Exception] = {}
        for path in [*self._unwritten, *self._unsaved]:
            if path.parent in failed:
                continue
            try:
                if path in self._unwritten:
                    self._extend(path, self._unwritten[path])
                    del self._unwritten[path]
                else:
                    _make_directory(path.parent)
                    with replacing(path) as draft:
                        draft.write_bytes(self._unsaved[path])
                    del self._unsaved[path]
            except (OSError, InputError) as error:
                failed[path.parent] = error
        cause = next(iter(failed.values()), None)
        self.trouble = f"The experiment's record cannot be written ({cause})" if cause else ""

    def _extend(self, path: Path, lines: bytearray) -> None:
        _make_directory(path.parent)
        with path.open("ab", buffering=0) as file:
            while lines:
                del lines[: file.write(lines)]
            if self._live:
                os.fsync(file.fileno())

    def write_report(self, number: int) -> None:
        from kaibel.experiments.reports.report import report_of

        record = self.record(number)
        try:
            report_of(record).save(record.directory / REPORT_FILE)
        except Exception as error:
            _log.exception("The report of run %d failed", number)
            self.trouble = f"The report of run {number} could not be made ({error})"


@lru_cache(maxsize=16)
def _path(directory: Path, number: int, name: str) -> Path:
    return directory / f"{number:04}" / name


def _make_directory(directory: Path) -> None:
    if not directory.is_dir():
        directory.mkdir(parents=True, exist_ok=True)
        for parent in directory.parents[:2]:
            sync_directory(parent)
