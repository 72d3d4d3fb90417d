"""Reading options, for what a file does not state itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

Progress = Callable[[float], None]
"""Called now and then with the share of the work that is done, from 0 to 1."""
TimeUnit = Literal["ms", "s", "min", "h", "d", "unix", "excel", "clock"]


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """Each field but `shared` is the command-line option of that name, as messages call it."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """Our name for a column, by the file's name for it. "T02[K]" gives its unit as well."""
    temperature_unit: Literal["C", "K", "F"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: str | None = None
    """For times without an offset: a name such as Europe/Oslo, UTC, or +01:00."""
    start: str | None = None
    """When elapsed time was zero, in ISO 8601."""
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: str | None = None
    date: str | None = None
    """The day of the first row, for times of day without a date."""
    time_unit: TimeUnit | None = None
    """What the numbers in the time column count."""
    repeated_hour: Literal["first", "second"] | None = None
    """For times in the hour that comes twice, where the file does not tell which is meant."""
    missing: Sequence[str] = ()
    """Further words or numbers that stand for a missing value."""
    good_quality: Sequence[str] = ()
    """The codes in a quality column that mean good."""
    impossible: Literal["refuse", "missing", "keep"] | None = None
    """What becomes of values that the rig cannot have had."""
    hold: float | None = None
    """For tags that have their own times: the seconds for which a value fills later rows."""
    drawn: Sequence[str] = ()
    """When samples were drawn, if the file does not say: one time for all, or one for each."""
    stream: str | None = None
    """The stream of samples, if the file does not say."""
    shared: bool = False
    """Whether the options serve other files too. One that this file contradicts is not used."""
