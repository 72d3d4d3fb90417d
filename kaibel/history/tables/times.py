"""A time column: dates, spreadsheet serial numbers, or seconds since an epoch or a start."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kaibel.history.tables.dates import read_dates
from kaibel.history.tables.numbers import Numbers
from kaibel.history.tables.options import ReadOptions
from kaibel.history.tables.rows import Elapsed, Unreadable, quoted
from kaibel.history.tables.units import conversion, plain
from kaibel.history.tables.zones import with_offsets

_NUMERIC = re.compile(r"\s*[-+]?[0-9]*[.,]?[0-9]+([eE][-+]?[0-9]+)?\s*")
_SERIAL_ZERO = datetime(1899, 12, 30)  # noqa: DTZ001 (a spreadsheet's dates have no zone)
_UNIX_ZERO = datetime(1970, 1, 1, tzinfo=UTC)
# From about 2001 to 2045, these counts cannot be mistaken for each other.
_EPOCHS = (
    (1e9, 2.4e9, _UNIX_ZERO, 1.0),
    (3.06e9, 4.5e9, datetime(1904, 1, 1, tzinfo=UTC), 1.0),  # LabVIEW
    (1e12, 2.4e12, _UNIX_ZERO, 1e-3),
)
_SERIAL_DAYS = (36_500, 55_000)
_YEARS = range(1971, 2200)


def read_times(
    cells: Sequence[Any], lines: Sequence[int], unit: str, options: ReadOptions
) -> list[datetime]:
    """The times, each with an offset. `unit` is the column's unit in the header."""
    zone = "UTC" if plain(unit) in ("utc", "gmt") else options.timezone
    first = cells[0]
    if all(isinstance(cell, Elapsed) for cell in cells):
        if options.start:
            shift = [(cell.start - first.start).total_seconds() + cell.seconds for cell in cells]
            times = _after(_start(options, zone), shift, lines)
        else:
            starts = {s: with_offsets([s], lines, zone)[0] for s in {cell.start for cell in cells}}
            pairs = zip(cells, lines, strict=True)
            times = [_after(starts[cell.start], [cell.seconds], [line])[0] for cell, line in pairs]
    elif isinstance(first, int | float) or _NUMERIC.fullmatch(str(first)[:50]):
        # Times are not written with thousands marks, so a comma in one is a decimal comma.
        texts = [cell.replace(",", ".") if isinstance(cell, str) else cell for cell in cells]
        counts = Numbers("point").read(texts, lines, "the time")
        if np.isnan(counts).any():
            raise Unreadable("the time is missing", lines[int(np.argmax(np.isnan(counts)))])
        times = _from_counts(counts, lines, unit, zone, options)
    else:
        times = read_dates(cells, lines, options.date_order)
    for time, line in zip(times, lines, strict=True):
        if time.year not in _YEARS:
            raise Unreadable(f"the year {time.year} cannot be right", line)
    return with_offsets(times, lines, zone)


def _from_counts(
    counts: NDArray[np.float64],
    lines: Sequence[int],
    unit: str,
    zone: str | None,
    options: ReadOptions,
) -> list[datetime]:
    per_count = conversion(unit, "s") if plain(unit) else None
    if options.start is None:
        for low, high, zero, seconds in _EPOCHS:
            if low <= counts[0] <= high:
                return _after(zero, (counts * seconds).tolist(), lines)
        in_days = not per_count and _SERIAL_DAYS[0] <= counts[0] <= _SERIAL_DAYS[1]
        if in_days and (len(counts) == 1 or np.median(np.abs(np.diff(counts))) < 0.5):
            # A serial number holds no more than milliseconds.
            return _after(_SERIAL_ZERO, np.round(counts * 86_400, 3).tolist(), lines)
        raise Unreadable(
            f"the time {counts[0]:g} counts from a start that the file does not state; give "
            "--start, such as 2026-03-02T08:00:00+01:00",
            lines[0],
        )
    if plain(unit) and not per_count:
        raise Unreadable(f"elapsed time may be in ms, s, min or h, but not in {quoted(unit)}")
    seconds = per_count[0] if per_count else 1.0
    return _after(_start(options, zone), [count * seconds for count in counts.tolist()], lines)


def _start(options: ReadOptions, zone: str | None) -> datetime:
    try:
        start = datetime.fromisoformat(options.start or "")
    except ValueError:
        raise Unreadable(
            f"--start {quoted(options.start)} is not a time such as 2026-03-02T08:00:00+01:00"
        ) from None
    return with_offsets([start], [None], zone)[0]


def _after(zero: datetime, seconds: Sequence[float], lines: Sequence[int]) -> list[datetime]:
    times: list[datetime] = []
    try:
        for elapsed in seconds:
            times.append(zero + timedelta(seconds=elapsed))
    except (OverflowError, ValueError):
        raise Unreadable("the time is out of range", lines[len(times)]) from None
    return times
