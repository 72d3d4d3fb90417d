"""What a single cell of a time column can be: a count, a date, a time of day or a duration."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any

from kaibel.history.tables.dates import split_stamp

_NUMERIC = re.compile(
    r"\s*[-+]?([0-9]*[.,]?[0-9]+|[0-9]{1,3}([., '][0-9]{3})+([.,][0-9]+)?)([eE][-+]?[0-9]+)?\s*"
)
_DURATION = re.compile(
    r"(?:(\d{1,4}) ?(?:days?,?|d|[. ]) ?)?(\d{1,6}):(\d\d)(?::(\d\d))?([.,]\d+|:\d{3})?"
)
SERIAL_ZERO = datetime(1899, 12, 30)  # noqa: DTZ001 (a spreadsheet's dates have no zone)
YEARS = range(1971, 2200)


def is_count(cell: Any) -> bool:
    text = str(cell)[:50]
    return isinstance(cell, int | float) or bool(_NUMERIC.fullmatch(text))


def has_date_and_time(cell: Any) -> bool:
    if isinstance(cell, datetime):
        return cell.year in YEARS
    return bool((stamp := split_stamp(cell)) and stamp.day)


def day_text(cell: Any) -> str:
    """The date in a date column's cell, which a spreadsheet may have given a time or a number."""
    if isinstance(cell, date):
        return cell.isoformat()[:10]
    text = str(cell).strip()
    if re.fullmatch(r"[345][0-9]{4}(\.0+)?", text):
        return f"{SERIAL_ZERO + timedelta(float(text)):%Y-%m-%d}"
    return stamp.day if ":" in text and (stamp := split_stamp(text)) else text


def is_written_clock(cell: Any) -> bool:
    """Whether a number is a time of day such as 09.45 or 0945."""
    return isinstance(cell, str) and bool(split_stamp(cell))


def numbers_as_clocks(cells: Sequence[Any]) -> list[Any]:
    """9.45, 945 and 94500 as 9:45, though a spreadsheet has dropped their outer zeros."""
    texts = [str(cell).strip().replace(",", ".") for cell in cells]
    numbers = [float(t) if re.fullmatch(r"[0-9]{1,6}(\.[0-9]{0,2})?", t) else None for t in texts]
    largest = max(filter(None, numbers), default=0)
    has_seconds = largest > 2400 or any(len(text) == 6 and text.isdigit() for text in texts)
    factor = 1 if has_seconds else 10_000 if largest <= 24 else 100
    digits = [None if number is None else f"{round(number * factor):06}" for number in numbers]
    return [f"{d[:-4]}:{d[-4:-2]}:{d[-2:]}" if d else c for d, c in zip(digits, cells, strict=True)]


def is_rounded_off(cell: Any) -> bool:
    """Whether a count since an epoch has lost its seconds, as 1.77244E+12 has."""
    return isinstance(cell, str) and bool(re.fullmatch(r"\s*\d[.,]\d{1,6}[eE]\+?\d+\s*", cell))


def as_clock(cell: Any) -> Any:
    """A workbook has times of day on its day zero, too."""
    return cell.time() if isinstance(cell, datetime) and cell.year < YEARS[0] else cell


def workbook_day(cell: Any) -> int:
    """The whole days of a duration that a workbook's format shows as a time of day."""
    return cell.timetuple().tm_yday if isinstance(cell, datetime) and cell.year == 1900 else 0


def duration_s(cell: Any) -> float | None:
    """The length of a duration; None if the cell is none. Two fields count as h:min."""
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    if not (match := _DURATION.fullmatch(str(as_clock(cell)).strip().removeprefix("+"))):
        return None
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups()[:4])
    fraction = float(f"0.{(match[5] or '')[1:]}")
    if match[5] and match[4] is None:  # Only seconds have a fraction.
        hours, minutes, seconds = 0, hours, minutes
    elif minutes > 59:
        return None
    return None if seconds > 59 else ((days * 24 + hours) * 60 + minutes) * 60 + seconds + fraction
