"""What every table of the rig file has in common."""

from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

NAME_PATTERN = r"^[A-Za-z]([A-Za-z0-9_-]{0,38}[A-Za-z0-9_])?$"

Name = Annotated[str, StringConstraints(pattern=NAME_PATTERN)]
"""Names end up in URLs, column headers and node ids, so they are kept plain."""
Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=500)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


class Table(BaseModel):
    """A TOML table: no unknown keys, no type coercion, no NaN."""

    model_config = ConfigDict(strict=True, extra="forbid", frozen=True, allow_inf_nan=False)


class Problem(NamedTuple):
    """One thing wrong with a rig file."""

    place: str
    """The dotted path of the key, such as `sensors.T06.stage`."""
    cause: str
