"""Giving local times their offset, through the changes to and from summer time."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from itertools import groupby, pairwise
from statistics import median
from zoneinfo import ZoneInfo, available_timezones

from kaibel.history.tables.rows import Unreadable, quoted

ABBREVIATIONS = {
    **dict.fromkeys(["CEST", "CET", "MESZ", "MEZ"], "Europe/Berlin"),
    **dict.fromkeys(["EEST", "EET"], "Europe/Helsinki"),
    **dict.fromkeys(["WEST", "WET"], "Europe/Lisbon"),
    **dict.fromkeys(["EDT", "EST"], "America/New_York"),
    **dict.fromkeys(["PDT", "PST"], "America/Los_Angeles"),
    "JST": "Asia/Tokyo",
}
"""Those with one usual meaning; CST, IST and BST have several."""
_GERMAN = {"MESZ": "CEST", "MEZ": "CET"}
_HOW = "such as Europe/Oslo, UTC or +01:00"
_NEIGHBOURS = 3
_fixed = cache(timezone)


@lru_cache(maxsize=32)
def time_zone(name: str) -> tzinfo:
    key = name.replace(" ", "").casefold()
    if key in ("utc", "z"):
        return UTC
    if match := re.fullmatch(r"(?:utc|gmt)?([-+])([01]?[0-9])(?::?([0-5][0-9]))?", key):
        offset = f"{match[1]}{int(match[2]):02}:{match[3] or '00'}"
        return datetime.fromisoformat(f"2000-01-01T00:00{offset}").tzinfo or UTC
    for known in available_timezones():
        if known.casefold() == key:
            return ZoneInfo(known)
    raise Unreadable(f"--timezone {quoted(name)} is unknown; give one {_HOW}")


def stated_zone(text: str) -> str | None:
    """The text, if it names a zone beyond doubt. "CET" in a header may include summer time."""
    name = text.strip(" []()")
    if re.fullmatch(r"(?i)(utc|gmt|z) ?([-+][\d:]+)?|[-+]\d\d:?\d\d|[a-z]{4,}/[a-z_/-]{3,}", name):
        try:
            time_zone(name)
        except Unreadable:
            return None
        return name
    return None


def may_be_zone(name: str, text: str, time: datetime) -> bool:
    """Whether a zone suits a text that tells only its offset in winter, as "CET" does."""
    if offset := re.match(r"\(?(?:UTC|GMT) ?([-+][01]\d:[0-5]\d)[) ]+\(?\w", text):
        stated = time_zone(offset[1])
    elif words := [word for word in re.split(r"[\W_]+", text) if word in ABBREVIATIONS]:
        stated = ZoneInfo(ABBREVIATIONS[words[0]])
    else:
        return True

    def winter(zone: tzinfo) -> timedelta:
        return min(zone.utcoffset(time.replace(month=m, day=1)) or timedelta() for m in (1, 7))

    given = time_zone(name)
    ahead_h = (winter(given) - winter(stated)) / timedelta(hours=1)
    return ahead_h == 0 or (ahead_h == 1 and isinstance(given, timezone))


def in_stated_zone(time: datetime, zone: str, line: int) -> datetime:
    """A time with the offset or the abbreviation that is written after it."""
    name = zone.upper()
    if name not in ABBREVIATIONS:
        if stated_zone(f"UTC{zone}" if zone[0] in "+-" else zone):
            return time.replace(tzinfo=_fixed(time_zone(zone).utcoffset(time) or timedelta()))
    else:
        for fold in (0, 1):
            local = time.replace(tzinfo=ZoneInfo(ABBREVIATIONS[name]), fold=fold)
            if local.tzname() == _GERMAN.get(name, name):
                return time.replace(tzinfo=_fixed(local.utcoffset() or timedelta()))
    raise Unreadable(f"{quoted(zone)} is not a zone in use on {time.date()}; write an offset", line)


def with_offsets(
    times: Sequence[datetime],
    lines: Sequence[int | None],
    zone_name: str | None,
    repeated_hour: str | None = None,
    series: Sequence[Sequence[int]] | None = None,
) -> list[datetime]:
    """Every time with a fixed offset, so that subtracting two gives the time that passed.

    Each of `series` lists rows that were logged one after another; by default all rows were.
    """
    zone = time_zone(zone_name) if zone_name else None
    placed = list(times)
    second: dict[int, datetime] = {}
    for row, time in enumerate(times):
        if time.tzinfo is not None:
            continue
        if zone is None:
            raise Unreadable(f"{time} has no time zone; give --timezone, {_HOW}", lines[row])
        early, late = zone.utcoffset(time), zone.utcoffset(time.replace(fold=1))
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
            second[row] = time.replace(tzinfo=_fixed(late))

    settled: dict[int, bool] = {}
    for rows in ([range(len(times))] if series is None else series) if second else ():
        settled = _settled_by_order(rows, placed, second) | settled
    unsettled = [row for row in second if row not in settled]
    if unsettled and not repeated_hour:
        row = min(unsettled, key=lambda row: lines[row] or 0)
        raise Unreadable(
            f"{times[row]} came twice in {zone}, as summer time ended; give --repeated-hour first "
            f"for {_spelt(placed[row])} or --repeated-hour second for {_spelt(second[row])}"
            + ("; if the file has both, write the offsets in its cells" * (len(unsettled) > 1)),
            lines[row],
        )
    is_second = repeated_hour == "second"
    if repeated_hour and not unsettled and (not is_second) in settled.values():
        raise Unreadable(f"the order of the rows contradicts --repeated-hour {repeated_hour}")
    for row, time in second.items():
        if settled.get(row, is_second):
            placed[row] = time
    return placed


def _settled_by_order(
    rows: Sequence[int], first: list[datetime], second: dict[int, datetime]
) -> dict[int, bool]:
    """Whether each row of a repeated hour is in its second pass, as far as the order tells."""
    steps = [first[b] > first[a] for a, b in pairwise(rows) if first[b] != first[a]]
    if steps.count(False) > max(steps.count(True), 1):
        rows = rows[::-1]
    settled: dict[int, bool] = {}
    places = [place for place, row in enumerate(rows) if row in second]
    for _, group in groupby(places, lambda place: first[rows[place]].date()):
        hour = list(group)
        start, stop = hour[0], hour[-1] + 1
        if stop - start != len(hour):
            continue
        inside = [first[row] for row in rows[start:stop]]
        before = [first[row] for row in rows[max(start - _NEIGHBOURS, 0) : start]]
        after = [first[row] for row in rows[stop : stop + _NEIGHBOURS]]
        later = [second[row] for row in rows[start:stop]]
        if (split := _split(before, inside, later, after)) is not None:
            settled |= {rows[place]: place - start >= split for place in hour}
    return settled


def _split(
    before: list[datetime], first: list[datetime], second: list[datetime], after: list[datetime]
) -> int | None:
    """How many rows are in the first pass: up to a step back, or so that the steps are even."""
    steps_back = [n for n in range(1, len(first)) if first[n] < first[n - 1]]
    even = []
    for split in steps_back[:2] or {0, 1, len(first)}:
        times = [*before, *first[:split], *second[split:], *after]
        steps = [(b - a).total_seconds() for a, b in pairwise(times)]
        if min(steps, default=-1) < 0:
            continue
        if steps_back or (len(steps) > 1 and max(steps) < 1.2 * median(steps) > 0 < min(steps)):
            even.append(split)
    return even[0] if len(even) == 1 else None


def _spelt(time: datetime) -> str:
    return time.isoformat()[-6:]
