"""Routes that lease outputs to an external controller. The interlocks still override it."""

from typing import Annotated

from fastapi import APIRouter
from pydantic import Field

from kaibel.api.command_submission import Done
from kaibel.api.context import Caller, Submit
from kaibel.api.errors import COMMAND_PROBLEMS
from kaibel.api.quantities import Quantity
from kaibel.api.schemas.base import Body
from kaibel.supervisor.commands import external_controller

router = APIRouter(prefix="/controller", tags=["your own controller"], responses=COMMAND_PROBLEMS)

Tag = Annotated[str, Field(max_length=40)]
Outputs = Annotated[list[Tag], Field(min_length=1, max_length=50)]


class Borrowing(Body):
    outputs: Outputs
    timeout_s: float
    """The longest silence: from two scans to 600 s."""


class NewValues(Body):
    values: Annotated[dict[Tag, Quantity], Field(min_length=1, max_length=50)]


class Returning(Body):
    outputs: Outputs
    failure: Annotated[str, Field(max_length=500)] = ""
    """If given, it raises an alarm."""


@router.post("/take-over")
async def take_over(body: Borrowing, caller: Caller, submit: Submit) -> Done:
    """Operator. Their loops show the mode `external` until a hand-back, a silence or a trip."""
    return await submit(
        external_controller.TakeOver(caller.name, tuple(body.outputs), body.timeout_s)
    )


@router.put("/outputs")
async def drive(body: NewValues, caller: Caller, submit: Submit) -> Done:
    """Operator. The history has the values; the audit trail has only a refusal."""
    values = [await submit.number_for(tag, given) for tag, given in body.values.items()]
    return await submit(external_controller.Drive(caller.name, tuple(body.values), tuple(values)))


@router.post("/hand-back")
async def hand_back(body: Returning, caller: Caller, submit: Submit) -> Done:
    """Operator. Their loops go to auto without a bump."""
    return await submit(
        external_controller.HandBack(caller.name, tuple(body.outputs), body.failure)
    )
