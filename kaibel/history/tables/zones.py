"""Giving local times their offset, through the changes to and from summer time."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timezone, tzinfo
from functools import cache
from itertools import groupby, pairwise
from zoneinfo import ZoneInfo, available_timezones

from kaibel.history.tables.rows import Unreadable, quoted

_HOW = "such as Europe/Oslo, UTC or +01:00"
_fixed = cache(timezone)


def time_zone(name: str) -> tzinfo:
    key = name.strip().casefold()
    if key in ("utc", "z"):
        return UTC
    if match := re.fullmatch(r"(?:utc|gmt)?([-+])([01]?[0-9])(?::?([0-5][0-9]))?", key):
        offset = f"{match[1]}{int(match[2]):02}:{match[3] or '00'}"
        return datetime.fromisoformat(f"2000-01-01T00:00{offset}").tzinfo or UTC
    for known in available_timezones():
        if known.casefold() == key:
            return ZoneInfo(known)
    raise Unreadable(f"--timezone {quoted(name)} is unknown; give one {_HOW}")


def with_offsets(
    times: Sequence[datetime], lines: Sequence[int | None], zone_name: str | None
) -> list[datetime]:
    """Every time with a fixed offset, so that subtracting two gives the time that passed."""
    zone = time_zone(zone_name) if zone_name else None
    placed = list(times)
    repeated: dict[int, datetime] = {}
    for row, time in enumerate(times):
        if time.tzinfo is not None:
            continue
        if zone is None:
            raise Unreadable(f"{time} has no time zone; give --timezone, {_HOW}", lines[row])
        early, late = (zone.utcoffset(time.replace(fold=fold)) for fold in (0, 1))
        assert early is not None
        assert late is not None
        if early < late:
            raise Unreadable(
                f"{time} does not exist in {zone}, where summer time began then; if the clock "
                f"ignored that, give --timezone {_spelt(time.replace(tzinfo=_fixed(early)))}",
                lines[row],
            )
        placed[row] = time.replace(tzinfo=_fixed(early))
        if early > late:
            repeated[row] = time.replace(tzinfo=_fixed(late))

    # When summer time ends an hour comes twice, and the step back in the file shows where.
    for _, group in groupby(repeated, lambda row: times[row].date()):
        rows = list(group)
        steps_back = [row for before, row in pairwise(rows) if times[row] < times[before]]
        if len(steps_back) != 1:
            first = rows[0]
            raise Unreadable(
                f"{times[first]} came twice in {zone}, as summer time ended; give --timezone "
                f"{_spelt(placed[first])} for the first or {_spelt(repeated[first])} for the last",
                lines[first],
            )
        for row in rows[rows.index(steps_back[0]) :]:
            placed[row] = repeated[row]
    return placed


def _spelt(time: datetime) -> str:
    return time.isoformat()[-6:]
