"""A bounded queue of batches on local disk, which outlasts a crash and a database outage."""

import logging
import os
import struct
import threading
import uuid
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from kaibel.history.files.atomic_write import sync_directory
from kaibel.history.recovery.damage import DamageLog, keep_copy
from kaibel.plant.errors import InputError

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
    keep: bool = False
    """It has damaged bytes that could not be copied aside, so it is renamed and not deleted."""


class Spool:
    """One thread appends, and another peeks and removes. Neither waits for the other's I/O."""

    def __init__(self, directory: Path, damage: DamageLog | None = None) -> None:
        self.directory = directory
        self._damage = damage or DamageLog()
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
        """The oldest frames, or else at least how many records were lost to damage before them."""
        self._discard_taken()
        with self._lock:
            segment = next((s for s in self._segments if s.taken < s.size), None)
            if segment is None:
                return [], 0
            start, stop, records = segment.taken, segment.size, segment.records
        if isinstance(segment.place, bytearray):
            data = bytes(segment.place[start:stop])
        else:
            data = b""
            with suppress(FileNotFoundError), segment.place.open("rb") as file:
                file.seek(start)
                data = file.read(stop - start)
        found = list(_frames(data))
        frames, end = [], 0
        for offset, frame in found:
            if offset != end:
                break
            frames.append(frame)
            end += frame.size
        if frames:
            return frames, 0
        size = found[0][0] if found else stop - start
        self._quarantine(segment, start, size, data[:size])
        lost = max(records - sum(frame.records for _, frame in found), 0)
        with self._lock:
            self._take(segment, size, lost)
        return [], max(lost, 1)

    def remove(self, frames: list[Frame]) -> None:
        """Remove the oldest frames, which `peek` returned."""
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
            and segment.place.stat().st_size == segment.size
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
        """Damage is dealt with when `peek` comes to it."""
        self._number = int(path.stem)
        try:
            data = path.read_bytes()
        except OSError as error:
            self._damage.report(f"{path}: cannot be read ({error.strerror}), and is left in place")
            return
        records = sum(frame.records for _, frame in _frames(data))
        self._segments.append(_Segment(path, len(data), records=records))
        self.size_bytes += len(data)
        self.records += records

    def _quarantine(self, segment: _Segment, start: int, size: int, data: bytes) -> None:
        kept = ""
        if data and isinstance(segment.place, Path):
            try:
                kept = f"; they are kept in {keep_copy(segment.place, data, 'unread').name}"
            except InputError:
                segment.keep = True
        place = segment.place if isinstance(segment.place, Path) else self.directory
        self._damage.report(f"{place}: {size} bytes from byte {start} are damaged{kept}")

    def _count(self, segment: _Segment, frame: Frame) -> None:
        segment.size += frame.size
        segment.records += frame.records
        self.size_bytes += frame.size
        self.records += frame.records

    def _take(self, segment: _Segment, size: int, records: int) -> None:
        segment.taken += size
        # A frame's checksum does not cover its count of records, so that may have changed.
        records = (
            segment.records if segment.taken == segment.size else min(records, segment.records)
        )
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
                    if segment.keep:
                        segment.place.rename(f"{segment.place}.{uuid.uuid4().hex[:8]}.unread")
                    else:
                        segment.place.unlink()


def _frames(data: bytes) -> Iterator[tuple[int, Frame]]:
    """Each valid frame with its offset. After damage, the search goes on from the next byte."""
    offset = 0
    while 0 <= (offset := data.find(_MAGIC, offset)) <= len(data) - _HEADER.size:
        _, size, checksum, records = _HEADER.unpack_from(data, offset)
        start = offset + _HEADER.size
        # Zeroed bytes would pass for an empty frame.
        payload = data[start : start + size] if size <= len(data) - start else b""
        if payload and zlib.crc32(payload) == checksum:
            yield offset, Frame(payload, records)
            offset = start + size
        else:
            offset += 1
