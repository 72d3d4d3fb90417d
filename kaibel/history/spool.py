"""A bounded queue of batches on local disk, which outlasts a crash and a database outage."""

import io
import logging
import os
import struct
import threading
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

from kaibel.history.files import sync_directory

log = logging.getLogger(__name__)

_MAGIC = b"KSP1"
_HEADER = struct.Struct("<4sIII")  # magic, length, checksum, records
_SEGMENT_BYTES = 2**20
_MEMORY_BYTES = 64 * 2**20


class Frame(NamedTuple):
    payload: bytes
    records: int

    @property
    def size(self) -> int:
        return _HEADER.size + len(self.payload)


@dataclass(slots=True)
class _Segment:
    """Frames in a file, or in memory while the disk refuses them."""

    place: Path | bytearray
    size: int = 0
    taken: int = 0
    records: int = 0


class Spool:
    """One thread appends, and another peeks and removes. Neither waits for the other's I/O."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.disk_error = ""
        """Why the newest frame is not on disk, if it is not."""
        self.records = 0
        self.size_bytes = 0
        self._lock = threading.Lock()
        self._segments: deque[_Segment] = deque()
        self._appending: _Segment | None = None
        self._number = 0
        for path in sorted(directory.glob("[0-9]" * 12 + ".spool")):
            self._recover(path)

    def append(self, frame: Frame) -> bool:
        """Whether the frame was kept. It is on disk unless `disk_error` says otherwise."""
        header = _HEADER.pack(_MAGIC, len(frame.payload), zlib.crc32(frame.payload), frame.records)
        data = header + frame.payload
        try:
            segment = self._append_to_file(data)
            self.disk_error = ""
        except OSError as error:
            self.disk_error = f"{self.directory}: {error.strerror or error}"
            with self._lock:
                held = sum(s.size for s in self._segments if isinstance(s.place, bytearray))
                last = self._appending
                if held + len(data) > _MEMORY_BYTES:
                    return False
                has_room = last and isinstance(last.place, bytearray) and last.size < _SEGMENT_BYTES
                segment = last if last and has_room else _Segment(bytearray())
                assert isinstance(segment.place, bytearray)
                segment.place += data
        with self._lock:
            if segment is not self._appending:
                self._segments.append(segment)
                self._appending = segment
            self._count(segment, frame)
        return True

    def peek(self) -> tuple[list[Frame], int]:
        """The oldest frames, and how many records were found unreadable and given up."""
        self._discard_taken()
        with self._lock:
            segment = next((s for s in self._segments if s.taken < s.size), None)
            if segment is None:
                return [], 0
            start, stop, records = segment.taken, segment.size, segment.records
        if isinstance(segment.place, bytearray):
            return list(_frames(io.BytesIO(segment.place[start:stop]), stop - start)), 0
        frames = []
        with suppress(FileNotFoundError), segment.place.open("rb") as file:
            file.seek(start)
            frames = list(_frames(file, stop - start))
        if frames:
            return frames, 0
        with self._lock:
            self._take(segment, stop - start, records)
        return [], records

    def remove(self, frames: list[Frame]) -> None:
        """Let go of the oldest frames, which `peek` gave."""
        with self._lock:
            segment = next(s for s in self._segments if s.taken < s.size)
            self._take(segment, sum(f.size for f in frames), sum(f.records for f in frames))

    def close(self) -> None:
        self._appending = None
        self._discard_taken()

    def _append_to_file(self, data: bytes) -> _Segment:
        segment = self._appending
        if not (
            segment
            and isinstance(segment.place, Path)
            and segment.size < _SEGMENT_BYTES
            and segment.place.exists()
        ):
            self._number += 1
            self.directory.mkdir(parents=True, exist_ok=True)
            segment = _Segment(self.directory / f"{self._number:012d}.spool")
        assert isinstance(segment.place, Path)
        try:
            with segment.place.open("ab") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        except OSError:
            if not segment.size:
                segment.place.unlink(missing_ok=True)
            elif self._appending is segment:
                self._appending = None  # Nothing may follow a torn frame.
            raise
        if not segment.size:
            sync_directory(self.directory)
        return segment

    def _recover(self, path: Path) -> None:
        self._number = int(path.stem)
        segment, length = _Segment(path), path.stat().st_size
        with path.open("rb") as file:
            for frame in _frames(file, length):
                self._count(segment, frame)
        self._segments.append(segment)
        if segment.size < length:
            # Usually half a frame from a crash, but it could be damage or a newer format.
            log.warning(
                "%s: cannot be read past byte %d; the rest is set aside", path, segment.size
            )
            with suppress(OSError):
                path.with_suffix(".unread").write_bytes(path.read_bytes()[segment.size :])

    def _count(self, segment: _Segment, frame: Frame) -> None:
        segment.size += frame.size
        segment.records += frame.records
        self.size_bytes += frame.size
        self.records += frame.records

    def _take(self, segment: _Segment, size: int, records: int) -> None:
        segment.taken += size
        segment.records -= records
        self.size_bytes -= size
        self.records -= records

    def _discard_taken(self) -> None:
        with self._lock:
            done = [s for s in self._segments if s.taken == s.size and s is not self._appending]
            self._segments = deque(s for s in self._segments if not any(s is d for d in done))
        for segment in done:
            if isinstance(segment.place, Path):
                with suppress(OSError):  # If it stays, replaying it does no harm.
                    segment.place.unlink()


def _frames(file: BinaryIO, length: int) -> Iterator[Frame]:
    """The whole and sound frames in the next `length` bytes, up to the first that is not."""
    while length >= _HEADER.size and len(header := file.read(_HEADER.size)) == _HEADER.size:
        magic, size, checksum, records = _HEADER.unpack(header)
        length -= _HEADER.size + size
        if magic != _MAGIC or length < 0 or zlib.crc32(payload := file.read(size)) != checksum:
            return
        yield Frame(payload, records)
