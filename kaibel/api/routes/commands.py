"""A route for each of the supervisor's commands.

A route is named after its command's action, which is how the audit trail lists a malformed one.
Numbers are not range-checked here: the supervisor does it, and audits the old value too.
"""

from typing import Annotated

from fastapi import APIRouter
from pydantic import Field

from kaibel.api.command_submission import Done
from kaibel.api.context import Submit
from kaibel.api.errors import COMMAND_PROBLEMS
from kaibel.api.quantities import Quantity
from kaibel.api.schemas.base import Body
from kaibel.control.regulatory.loop import Mode
from kaibel.plant.tags import setpoint_tag
from kaibel.supervisor import commands

router = APIRouter(tags=["commands"], responses=COMMAND_PROBLEMS)

Text = Annotated[str, Field(max_length=commands.MAX_TEXT)]


class NewValue(Body):
    value: Quantity
    """In the tag's unit, or a text with its own, such as "2400 W"."""


class NewMode(Body):
    mode: Mode


class NewTuning(Body):
    gain: float
    """Output per unit of (setpoint - measurement). It must keep its sign."""
    integral_time_s: float


class NewLoopSet(Body):
    name: Annotated[str, Field(max_length=100)]


class Shelving(Body):
    duration_s: float
    """From 1 s to 12 hours."""
    reason: Text = ""


class Note(Body):
    text: Text


@router.put("/outputs/{tag}")
async def set_output(tag: str, body: NewValue, submit: Submit) -> Done:
    """Operator. Refused while the output's loop is in auto, or a trip forbids it."""
    value = await submit.number_for(tag, body.value)
    return await submit(commands.SetOutput(tag, value))


@router.put("/loops/{loop}/setpoint")
async def set_setpoint(loop: str, body: NewValue, submit: Submit) -> Done:
    """Operator."""
    value = await submit.number_for(setpoint_tag(loop), body.value)
    return await submit(commands.SetSetpoint(loop, value))


@router.put("/loops/{loop}/mode")
async def set_mode(loop: str, body: NewMode, submit: Submit) -> Done:
    """Operator. The transfer is bumpless."""
    return await submit(commands.SetMode(loop, body.mode))


@router.put("/loops/{loop}/tuning")
async def set_tuning(loop: str, body: NewTuning, submit: Submit) -> Done:
    """Engineer."""
    return await submit(commands.SetTuning(loop, body.gain, body.integral_time_s))


@router.put("/loop-set")
async def select_loop_set(body: NewLoopSet, submit: Submit) -> Done:
    """Engineer. Outputs stay where they are, and each loop takes its predecessor's mode."""
    return await submit(commands.SelectLoopSet(body.name))


@router.post("/stop")
async def stop(submit: Submit) -> Done:
    """Operator. Every output to zero and every loop to manual. Never throttled."""
    return await submit(commands.Stop())


@router.post("/interlocks/reset")
async def reset_trip(submit: Submit) -> Done:
    """Operator. Resets every trip once the causes have gone. It starts nothing."""
    return await submit(commands.ResetTrip())


@router.post("/alarms/{alarm}/acknowledge")
async def acknowledge_alarm(alarm: str, submit: Submit) -> Done:
    """Operator."""
    return await submit(commands.AcknowledgeAlarm(alarm))


@router.post("/alarms/{alarm}/shelve")
async def shelve_alarm(alarm: str, body: Shelving, submit: Submit) -> Done:
    """Operator. An interlock's alarm cannot be shelved."""
    return await submit(commands.ShelveAlarm(alarm, body.duration_s, body.reason))


@router.post("/alarms/{alarm}/unshelve")
async def unshelve_alarm(alarm: str, submit: Submit) -> Done:
    """Operator."""
    return await submit(commands.UnshelveAlarm(alarm))


@router.post("/notes")
async def add_note(body: Note, submit: Submit) -> Done:
    """Operator. The note goes into the audit trail."""
    return await submit(commands.AddNote(body.text))
