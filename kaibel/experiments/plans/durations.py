"""Durations as people write them: "90 s", "10 min", "1 h 30 min"."""

import re
from typing import Annotated

from pydantic import BeforeValidator

MAX_DURATION_S = 30 * 86400.0

_SECONDS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 60),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600),
    **dict.fromkeys(["d", "day", "days"], 86400),
}
_PART = r"(\d{1,9}(?:\.\d{1,9})?)\s?([a-z]{1,7})"


def parse_duration(given: object) -> float:
    """The duration in seconds. A bare number is refused, since it could as well mean minutes."""
    text = " ".join(given.lower().split()) if isinstance(given, str) else ""
    parts = re.findall(_PART, text) if re.fullmatch(rf"(?:{_PART} ?){{1,4}}", text) else []
    if not parts or any(unit not in _SECONDS for _, unit in parts):
        raise ValueError(f'write a time with its unit, such as "90 s" or "2 h", not {given!r:.40}')
    seconds = sum(float(number) * _SECONDS[unit] for number, unit in parts)
    if seconds > MAX_DURATION_S:
        raise ValueError(f"is longer than the limit of {format_duration(MAX_DURATION_S)}")
    return seconds


def format_duration(seconds: float) -> str:
    """Format a duration: to the second below two minutes, and otherwise to the minute."""
    if seconds < 120 and seconds != 60:
        return f"{round(seconds, 1):g} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return " ".join(f"{n} {unit}" for n, unit in ((hours, "h"), (minutes, "min")) if n)


Duration = Annotated[float, BeforeValidator(parse_duration)]
