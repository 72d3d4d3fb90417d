"""Base classes and field types for the JSON of every route."""

import re
from datetime import datetime
from typing import Annotated

from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer
from pydantic.json_schema import WithJsonSchema


class Reply(BaseModel):
    """A response body. Each field's docstring goes into the OpenAPI description."""

    model_config = ConfigDict(
        frozen=True,
        from_attributes=True,
        use_attribute_docstrings=True,
        json_schema_serialization_defaults_required=True,
    )


class Body(BaseModel):
    """A request body: no unknown keys, and no text or boolean taken for a number."""

    model_config = ConfigDict(strict=True, extra="forbid", use_attribute_docstrings=True)


def _parse_time(text: str) -> datetime:
    try:
        # A "+" that was not escaped in a query string arrives as a space.
        return datetime.fromisoformat(re.sub(r"(?<=\d:\d\d)([.\d]*) (?=\d\d)", r"\1+", text[:60]))
    except ValueError:
        raise ValueError("give a time such as 2026-03-02T08:00:00+01:00") from None


Finite = Annotated[float, Field(allow_inf_nan=False)]
Time = Annotated[
    datetime,
    PlainSerializer(lambda time: time.isoformat(), str),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
"""Written with its offset in digits, which more readers take than a Z."""
QueryTime = Annotated[AwareDatetime, BeforeValidator(_parse_time)]
