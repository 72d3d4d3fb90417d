"""Values with units in requests, such as "2400 W"."""

import asyncio
from typing import Annotated, Any

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from kaibel.api.errors import ApiError
from kaibel.plant.rig import Rig
from kaibel.plant.tags import tags_of
from kaibel.plant.units.parsing import UnitError
from kaibel.plant.units.tag_values import tag_value

_WITH_UNIT = r"^[-+]?[0-9.]+([eE][-+]?[0-9]+)? *([^0-9eE. ]|1/).*$"


def _with_one_message(given: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(given)
    except ValidationError:
        raise ValueError(
            'should be a valid number, or a text with a number and a unit, such as "2.5 L/h"'
        ) from None


Quantity = Annotated[
    float | Annotated[str, Field(max_length=80, pattern=_WITH_UNIT)],
    WrapValidator(_with_one_message),
]
"""A number in the tag's unit, or a text with a number and a unit."""


async def number_for(rig: Rig, tag: str, given: float | str) -> float:
    """A text is read on a worker thread, since the first takes a second and Stop must not wait."""
    if not isinstance(given, str):
        return given
    if tag not in tags_of(rig):
        raise ApiError("unknown", f"there is no tag {tag!r:.60}")
    try:
        return await asyncio.to_thread(tag_value, rig, tag, given)
    except UnitError as error:
        raise ApiError("invalid", f"{tag}: {error}") from None
