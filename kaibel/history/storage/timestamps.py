"""Times are stored as whole microseconds since 1970 in UTC, which every database keeps exactly."""

from datetime import UTC, datetime, timedelta

SECOND_US = 1_000_000
HOUR_US = 3600 * SECOND_US
DAY_US = 24 * HOUR_US

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)
_BEYOND_ANY_DATE_US = 2**59


def to_micros(time: datetime) -> int:
    return (time - _EPOCH) // _TICK


def from_micros(time_us: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time_us)


def span_us(start: datetime | None, end: datetime | None) -> tuple[int, int]:
    """From `start` to `end` inclusive, as a half-open range. None leaves that side open."""
    return (
        -_BEYOND_ANY_DATE_US if start is None else to_micros(start),
        _BEYOND_ANY_DATE_US if end is None else to_micros(end) + 1,
    )
