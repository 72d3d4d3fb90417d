"""Parses dates and times in the formats that people and programs write."""

import re
from bisect import bisect
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from kaibel.history.tables.rows import Unreadable, quoted
from kaibel.history.tables.zones import ABBREVIATIONS, in_stated_zone

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "januar februar mars april mai juni juli august september oktober november desember",
)
_MONTHS = {"mrz": 3} | {
    name[:length]: number
    for names in _MONTH_NAMES
    for number, name in enumerate(names.split(), 1)
    for length in (3, 4, len(name))
}
_ISO = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d([.,]\d+)?)?|\d{8}T\d{6}([.,]\d+)?)(Z|[-+]\d\d(:?\d\d)?)?"
)
_REST = (
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?|uhr|h|s)?\s*"
    rf"(?P<zone>(?:Z|UTC|GMT)?\s*(?:[-+]\d\d?(?::?\d\d)?)?|{'|'.join(ABBREVIATIONS)})"
)
_FRACTION = r"(?:(?:[.,]|[:_-](?=\d{3}(?!\d)))(?P<fraction>\d+))?"
_CLOCKS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:^|[\s,_]|(?<=\d)[T@/-]|(?<=\d{{4}}):)(?P<h>\d{{1,2}}):(?P<m>\d\d)"
        rf"(?::(?P<s>\d\d){_FRACTION})?{_REST}(?<!\s)(?=\s|$)",
        rf"(?:^|[\s,_T]|(?<=-\d\d)-(?=\d\d\.|\d\d-\d\d-\d\d$))(?P<h>\d{{1,2}})(?P<mark>[.h_-])(?P<m>\d\d)"
        rf"(?:(?:(?P=mark)|m)(?P<s>\d\d){_FRACTION}|m|min)?{_REST}$",
        rf"(?:^(?=\d{{4}}$|\d{{6}}$)|[\s_T]|(?<=^\d{{8}})-?)(?P<h>\d\d)(?P<m>\d\d)"
        rf"(?:(?P<s>\d\d){_FRACTION})?{_REST}$",
    )
]
"""With colons; with dots, hyphens or letters; with no separator."""
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*", re.IGNORECASE)
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th)\b|\b(at|kl|um)\b|[年月日]")
_UNUSUAL = re.compile(r"[^ -~]|[#=(\[]|\d [A-Z]{3,4}$|\d \d{3}(ms)?$|^\d{17}$")
_RESPELLINGS = [
    (re.compile(pattern), usual)
    for pattern, usual in (
        (r"""^(?:="|\[|(?:DT)?#)(.*?)["\]#]?$""", r"\1"),
        (r"([-+]\d\d:?\d\d|Z) ?(?:\[[\w/]+\]|\([\w ]+\)|[A-Z]{3,4})$", r"\1"),
        (r" ?\((\w+)\)$", r" \1"),
        (r"(:\d\d) (\d{3})(?:ms)?$|^(\d{14})(\d{3})$", r"\1\3.\2\4"),
        (r"(\d+)[時时](\d+)分(\d+)秒", r" \1:\2:\3"),
        (r"(?:午前|上午|오전) ?([\d:.]+)", r" \1 AM"),
        (r"(?:午後|下午|오후) ?([\d:.]+)", r" \1 PM"),
    )
]
"""Wrappers, a zone's name after its offset, milliseconds set apart, and East Asian clocks."""
_ORDERS = ("dmy", "mdy", "ymd")
_NEAR_MIDNIGHT = timedelta(hours=6)
_EXAMPLE = "such as 2026-03-02 08:00:00"


class Stamp(NamedTuple):
    """A time as it is written, in its parts."""

    day: str
    """Empty if only a time of day is written."""
    clock: timedelta
    zone: str


def read_dates(
    cells: Sequence[object], lines: Sequence[int], order: str | None, *, bare_midnight: bool = False
) -> list[datetime]:
    """Each cell as a time, with an offset only if it states one.

    Some programs write midnight as a date alone. `bare_midnight` allows that beside other times.
    """
    bare: list[int] = []
    spelt: dict[str, int] = {}
    read: list[datetime] = []
    days_of: list[str] = []
    zones: dict[int, str] = {}
    for row, (cell, line) in enumerate(zip(cells, lines, strict=True)):
        if found := cell if isinstance(cell, datetime) else _iso(text := _cleaned(cell)):
            read.append(found)
            days_of.append("")
            continue
        if (stamp := split_stamp(text)) is None and bare_midnight and _is_day(text):
            stamp = Stamp(text, timedelta(), "")
            bare.append(row)
        day, clock, zone = _dated(stamp, text, line)
        spelt.setdefault(day, line)
        days_of.append(day)
        read.append(datetime.min + clock)  # noqa: DTZ901 (its day is added below)
        if zone:
            zones[row] = zone
    days = {text: day - date.min for text, day in read_days(spelt, order).items()}
    for row, day in enumerate(days_of):
        if day:
            read[row] += days[day]
    for row, zone in zones.items():
        read[row] = in_stated_zone(read[row], zone, lines[row])
    timed = [row for row in range(len(read)) if row not in skip] if (skip := set(bare)) else []
    for row in bare:
        place = bisect(timed, row)
        beside = [read[other] for other in timed[max(place - 1, 0) : place + 1]]
        if not any(not t.tzinfo and abs(t - read[row]) <= _NEAR_MIDNIGHT for t in beside):
            _dated(None, _cleaned(cells[row]), lines[row])
    return read


def split_stamp(cell: object) -> Stamp | None:
    """None if the cell holds no time of day."""
    text = _cleaned(cell)[:80]
    for pattern in _CLOCKS:
        if match := pattern.search(text):
            day = _same(f"{text[: match.start()]} {text[match.end() :]}".strip(" ,"))
            if pattern is _CLOCKS[0] or (
                _is_day(day) if day else not _is_day(text) or _is_clock(text)
            ):
                clock = _clock(match)
                return None if clock is None else Stamp(day, clock, match["zone"].strip())
    return None


def read_days(spelt: dict[str, int], given: str | None) -> dict[str, date]:
    """Dates, given with their lines, in the one order of day, month and year that suits all."""
    readings: dict[str, dict[str, date]] = {order: {} for order in ([given] if given else _ORDERS)}
    for text, line in spelt.items():
        for order in list(readings):
            if day := _day(text, order, stated=bool(given)):
                readings[order][text] = day
            else:
                del readings[order]
        if not readings:
            how = f"with --date-order {given}" if given else "in the same order as those above"
            alone = not given and not _is_day(text)
            raise Unreadable(
                f"{quoted(text)} is not a date{f', {_EXAMPLE}' if alone else f' {how}'}", line
            )
    for text, line in spelt.items():
        if len({days[text] for days in readings.values()}) > 1:
            choices = (
                f"--date-order {o} for {days[text]:%d %B %Y}" for o, days in readings.items()
            )
            raise Unreadable(f"{quoted(text)} is ambiguous; give {' or '.join(choices)}", line)
    return next(iter(readings.values()))


def _cleaned(cell: object) -> str:
    text = str(cell).strip().removeprefix("'")
    for pattern, usual in _RESPELLINGS if len(text) < 100 and _UNUSUAL.search(text) else ():
        text = pattern.sub(usual, text)
    return text


@lru_cache(maxsize=16)
def _same(day: str) -> str:
    """One object for equal texts, since a long file repeats each day many times."""
    return day


def _iso(text: str) -> datetime | None:
    """Only the strict form, since Python reads 09.45 as 0.45 s past nine."""
    try:
        return datetime.fromisoformat(text) if _ISO.fullmatch(text) else None
    except ValueError:
        return None


def _dated(stamp: Stamp | None, text: str, line: int) -> Stamp:
    if not text:
        raise Unreadable("the time is missing", line)
    if stamp is None:
        raise Unreadable(f"{quoted(text)} is not a date with a time of day, {_EXAMPLE}", line)
    if not stamp.day:
        raise Unreadable(f"the time {quoted(text)} has no date, though others have one", line)
    return stamp


def _clock(match: re.Match[str]) -> timedelta | None:
    hour, minute, second = int(match["h"]), int(match["m"]), int(match["s"] or 0)
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"] in "pP" else 0)
    clock = timedelta(0, 3600 * hour + 60 * minute + second + float(f".{match['fraction'] or 0}"))
    return clock if minute < 60 and second < 60 and clock <= timedelta(1) else None


def _is_clock(text: str) -> bool:
    """09.10.11 could be a date too, but a time column holds no dates alone."""
    return bool(re.fullmatch(r"\d\d?\.\d\d\.\d\d", text))


@lru_cache(maxsize=64)
def _is_day(text: str) -> bool:
    return any(_day(text, order, stated=False) for order in _ORDERS)


def _day(text: str, order: str, *, stated: bool) -> date | None:
    parts = re.findall(r"[0-9]+|[^\W\d_]+", _FILLER.sub(" ", _WEEKDAY.sub("", text)).casefold())
    if re.fullmatch(r"(19|2[01])[0-9]{6}", text):
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3 or max(map(len, parts)) > 9:
        return None
    if parts[0] in _MONTHS:
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif parts[1] in _MONTHS and order == "mdy":
        order = "dmy"
    elif not stated and (parts[1] in _MONTHS or text.count(".") == 2):
        order = "dmy"  # As in 02-Mar-26 and 02.03.2026, which nobody writes in another order.
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    with suppress(ValueError):
        if len(year) == 2 or (len(year) == 4 and int(year) < 9999):
            century = 2000 if len(year) == 2 else 0
            return date(century + int(year), _MONTHS.get(month) or int(month), int(day))
    return None
