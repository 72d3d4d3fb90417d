"""Parses dates and times in the formats that people and programs write."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time

from kaibel.history.tables.rows import Unreadable, quoted

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, len(name))
}
_CLOCK = re.compile(
    r"(?:^|[\s,_]|(?<=\d)T)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(Z|UTC|GMT)?\s*([-+]\d\d(?::?\d\d)?)?(?=\s|$)",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*", re.IGNORECASE)
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_ORDERS = ("dmy", "mdy", "ymd")
_EXAMPLE = "such as 2026-03-02 08:00:00"


def read_dates(cells: Sequence[object], lines: Sequence[int], order: str | None) -> list[datetime]:
    """Each cell as a time, with an offset only if it states one."""
    read: list[datetime | tuple[str, time]] = []
    spelt: dict[str, int] = {}
    for cell, line in zip(cells, lines, strict=True):
        text = str(cell).strip().removeprefix("'")
        try:
            if len(text) <= len("2026-03-02"):
                raise ValueError("a date alone")
            read.append(datetime.fromisoformat(text))
        except ValueError:
            day, clock = _split(text, line)
            read.append((day, clock))
            spelt.setdefault(day, line)
    days = _days(spelt, order)
    return [datetime.combine(days[r[0]], r[1]) if isinstance(r, tuple) else r for r in read]


def _split(text: str, line: int) -> tuple[str, time]:
    if not text:
        raise Unreadable("the time is missing", line)
    match = _CLOCK.search(text[:80])
    if match is None:
        raise Unreadable(f"{quoted(text)} is not a date with a time of day, {_EXAMPLE}", line)
    day = f"{text[: match.start()]} {text[match.end() :]}".strip(" ,")
    if not day:
        raise Unreadable(f"the time {quoted(text)} has no date; add a column `date`", line)
    hours, minutes, seconds, fraction, half, utc, offset = match.groups()
    hour = int(hours)
    if half and hour <= 12:
        hour = hour % 12 + (12 if half in "pP" else 0)
    zone = offset or ("Z" if utc else "")
    try:
        return day, time.fromisoformat(
            f"{hour:02}:{minutes}:{seconds or '00'}.{fraction or 0}{zone}"
        )
    except ValueError:
        raise Unreadable(f"{quoted(text)} is not a time, {_EXAMPLE}", line) from None


def _days(spelt: dict[str, int], given: str | None) -> dict[str, date]:
    """The dates in the one order of day, month and year that suits them all."""
    readings: dict[str, dict[str, date]] = {order: {} for order in ([given] if given else _ORDERS)}
    for text, line in spelt.items():
        for order in list(readings):
            if day := _day(text, order, stated=bool(given)):
                readings[order][text] = day
            else:
                del readings[order]
        if not readings:
            how = f"with --date-order {given}" if given else "in the same order as those above"
            alone = not given and not any(_day(text, o, stated=False) for o in _ORDERS)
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


def _day(text: str, order: str, *, stated: bool) -> date | None:
    parts = re.findall(r"[0-9]+|[^\W\d_]+", _ORDINAL.sub("", _WEEKDAY.sub("", text)).casefold())
    if len(parts) != 3 or max(map(len, parts)) > 9:
        return None
    if parts[0] in _MONTHS:
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif not stated and (parts[1] in _MONTHS or text.count(".") == 2):
        order = "dmy"  # As in 02-Mar-26 and 02.03.2026, which nobody writes in another order.
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    with suppress(ValueError):
        if len(year) in (2, 4):
            century = 2000 if len(year) == 2 else 0
            return date(century + int(year), _MONTHS.get(month) or int(month), int(day))
    return None
