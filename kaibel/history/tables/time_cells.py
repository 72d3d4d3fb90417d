"""What a single cell of a time column can be: a count, a date, a time of day or a duration."""

import re
from datetime import date, datetime, timedelta
from typing import Any

from kaibel.history.tables.dates import split_stamp

_NUMERIC = re.compile(
    r"\s*[-+]?([0-9]*[.,]?[0-9]+|[0-9]{1,3}([., '][0-9]{3})+([.,][0-9]+)?)([eE][-+]?[0-9]+)?\s*"
)
_DURATION = re.compile(
    r"(?:(\d{1,4}) ?(?:days?,?|d|[. ]) ?)?(\d{1,6}):(\d\d)(?::(\d\d))?([.,]\d+)?"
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


def as_clock(cell: Any) -> Any:
    """A workbook has times of day on its day zero, too."""
    return cell.time() if isinstance(cell, datetime) and cell.year < YEARS[0] else cell


def duration_s(cell: Any) -> float | None:
    """The length of a duration; None if the cell is none. Two fields count as h:min."""
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    if not (match := _DURATION.fullmatch(str(as_clock(cell)).strip())):
        return None
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups()[:4])
    fraction = float((match[5] or "0").replace(",", "."))
    if match[5] and match[4] is None:  # Only seconds have a fraction.
        hours, minutes, seconds = 0, hours, minutes
    elif minutes > 59:
        return None
    return None if seconds > 59 else ((days * 24 + hours) * 60 + minutes) * 60 + seconds + fraction
