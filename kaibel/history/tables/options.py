"""Reading options, for what a file does not state itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

Progress = Callable[[float], None]
"""Called now and then with the share of the work that is done, from 0 to 1."""


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """Each field is a command-line option of the same name, which error messages refer to."""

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
