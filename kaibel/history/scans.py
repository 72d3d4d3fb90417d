"""Many scans as arrays: the form in which samples are stored and read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kaibel.history.storage.compression import pack, unpack
from kaibel.history.storage.timestamps import from_micros
from kaibel.plant.readings import Quality, Reading

# These numbers are stored.
GOOD, UNCERTAIN, STALE, BAD = range(4)
QUALITIES = (Quality.GOOD, Quality.UNCERTAIN, Quality.STALE, Quality.BAD)
_CODES = {quality: code for code, quality in enumerate(QUALITIES)}

Tags = tuple[str, ...]

GAP_PERIODS = 5
"""An interval of more than this many sampling periods is a gap in the record."""


@dataclass(frozen=True, slots=True)
class Scans:
    """A row for each scan and a column for each tag."""

    tags: Tags
    times_us: NDArray[np.int64]
    after_gap: NDArray[np.bool_]
    """Whether the scan is the first of a run, or follows a gap or a step of the clock."""
    values: NDArray[np.float64]
    qualities: NDArray[np.uint8]
    """Indexes into `QUALITIES`."""

    def __len__(self) -> int:
        return len(self.times_us)

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Scans":
        return Scans(self.tags, *(array[rows] for array in self._arrays))

    @property
    def _arrays(self) -> list[NDArray[Any]]:
        return [self.times_us, self.after_gap, self.values, self.qualities]

    @property
    def usable_values(self) -> NDArray[np.float64]:
        """The values, with NaN for those that were stale or bad."""
        return np.where(self.qualities <= UNCERTAIN, self.values, np.nan)

    def between(self, start_us: int, stop_us: int) -> "Scans":
        return self[(self.times_us >= start_us) & (self.times_us < stop_us)]

    def select(self, tags: Tags) -> "Scans":
        """These tags only. One that was not recorded is bad."""
        if tags == self.tags:
            return self
        values = pick(self.values, self.tags, tags, np.nan)
        qualities = pick(self.qualities, self.tags, tags, BAD)
        return Scans(tags, self.times_us, self.after_gap, values, qualities)

    def readings(self) -> Iterator[tuple[datetime, dict[str, Reading]]]:
        for time_us, values, codes in zip(self.times_us, self.values, self.qualities, strict=True):
            time = from_micros(int(time_us))
            cells = zip(self.tags, values.tolist(), codes.tolist(), strict=True)
            yield time, {t: Reading(v if v == v else None, time, QUALITIES[q]) for t, v, q in cells}

    def to_bytes(self) -> bytes:
        return pack(self._arrays)

    @classmethod
    def from_bytes(cls, tags: Tags, data: bytes) -> "Scans":
        shapes = [("<i8", None), ("?", None), ("<f8", len(tags)), ("u1", len(tags))]
        return cls(tags, *unpack(data, shapes))

    @classmethod
    def from_readings(
        cls,
        times_us: Sequence[int],
        after_gap: Sequence[bool],
        rows: Sequence[Mapping[str, Reading]],
    ) -> "Scans":
        """From scans that all have the same tags in the same order."""
        values = np.array([[r.value for r in row.values()] for row in rows], np.float64)
        codes = np.array([[_CODES[r.quality] for r in row.values()] for row in rows], np.uint8)
        missing = ~np.isfinite(values)
        values[missing] = np.nan
        codes[missing & (codes <= UNCERTAIN)] = BAD
        return cls(tuple(rows[0]), np.array(times_us, np.int64), np.array(after_gap), values, codes)

    @classmethod
    def join(cls, parts: Sequence["Scans"]) -> "Scans":
        """Parts with the same tags, in order of time. Equal times keep their order."""
        columns = zip(*(part._arrays for part in parts), strict=True)
        joined = cls(parts[0].tags, *(np.concatenate(arrays) for arrays in columns))
        if (np.diff(joined.times_us) >= 0).all():
            return joined
        return joined[np.argsort(joined.times_us, kind="stable")]


def pick(array: NDArray[Any], present: Tags, wanted: Tags, absent: float) -> NDArray[Any]:
    """The columns named `wanted` of an array whose columns are named `present`."""
    index = {tag: column for column, tag in enumerate(present)}
    picked = np.full((len(array), len(wanted)), absent, array.dtype)
    found = [column for column, tag in enumerate(wanted) if tag in index]
    picked[:, found] = array[:, [index[wanted[column]] for column in found]]
    return picked


def group_starts(keys: NDArray[np.int64]) -> NDArray[np.intp]:
    """Where each stretch of equal keys begins."""
    return np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))


def groups(keys: NDArray[np.int64]) -> Iterator[tuple[int, slice]]:
    """Each stretch of equal keys, with its key."""
    starts = group_starts(keys).tolist()
    for start, stop in zip(starts, [*starts[1:], len(keys)], strict=False):
        yield int(keys[start]), slice(start, stop)
