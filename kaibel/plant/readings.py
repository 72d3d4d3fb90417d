"""A reading: a value with its time and its quality."""

from collections.abc import Mapping
from datetime import datetime
from enum import StrEnum
from itertools import repeat
from typing import NamedTuple


class Quality(StrEnum):
    """How far a value can be trusted, from best to worst."""

    GOOD = "good"
    UNCERTAIN = "uncertain"
    """Fresh but doubtful, such as a spike."""
    STALE = "stale"
    """The last known value of a source that has stopped answering."""
    BAD = "bad"
    """No usable value."""


_GOOD = Quality.GOOD
"""Looking up a member of an enumeration is slow, and every scan asks a hundred times."""
_RANK = {quality: rank for rank, quality in enumerate(Quality)}


def worst(*qualities: Quality) -> Quality:
    """The quality that a value derived from these inherits."""
    return max(qualities, key=_RANK.__getitem__, default=Quality.GOOD)


class Reading(NamedTuple):
    """One tag's value. A switch reads 0.0 or 1.0; a bad reading has no value."""

    value: float | None
    time: datetime
    """When the value was obtained, in UTC. A stale reading keeps its old time."""
    quality: Quality = Quality.GOOD
    reason: str = ""
    """Why the quality is not good, in an operator's words."""

    @classmethod
    def bad(cls, time: datetime, reason: str) -> "Reading":
        return cls(None, time, Quality.BAD, reason)

    @property
    def good_value(self) -> float | None:
        """The value if it may be acted on, otherwise None."""
        return self.value if self.quality is _GOOD else None

    def marked(self, quality: Quality, reason: str) -> "Reading":
        """This reading with its quality lowered to `quality`, unless it is that low already."""
        if _RANK[self.quality] >= _RANK[quality]:
            return self
        return Reading(None if quality is Quality.BAD else self.value, self.time, quality, reason)


def make_readings(
    values: Mapping[str, float], time: datetime, quality: Quality = _GOOD, reason: str = ""
) -> dict[str, Reading]:
    """A reading of each value, in half the time that calling `Reading` takes."""
    fields = zip(values.values(), repeat(time), repeat(quality), repeat(reason))
    return dict(zip(values, map(tuple.__new__, repeat(Reading), fields), strict=True))


def good_values(readings: Mapping[str, Reading]) -> dict[str, float]:
    """The values that may be acted on, by tag."""
    return {
        tag: value
        for tag, reading in readings.items()
        if reading.quality is _GOOD and (value := reading.value) is not None
    }
