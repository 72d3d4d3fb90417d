"""Purity control: its settings, its predictions and its advice."""

from typing import Annotated

from fastapi import APIRouter
from pydantic import Field

from kaibel.api.command_submission import Done
from kaibel.api.context import Running, Submit
from kaibel.api.errors import COMMAND_PROBLEMS
from kaibel.api.quantities import Quantity
from kaibel.api.schemas.base import Body
from kaibel.api.schemas.purity import PurityControl, purity_control_of
from kaibel.control.purity.settings import Objective, PurityMode
from kaibel.plant.rig.schema.instruments import HEATER
from kaibel.plant.tags import purity_tag
from kaibel.supervisor.commands.purity_control import SetPurityControl

router = APIRouter(prefix="/purity-control", tags=["purity control"])


class PuritySettings(Body):
    """What is left out stays as it is."""

    mode: PurityMode | None = None
    objective: Objective | None = None
    limits: Annotated[dict[str, Quantity], Field(max_length=20)] | None = None
    heater_limit_kw: Quantity | None = None


@router.get("")
async def purity_control(context: Running) -> PurityControl:
    """The settings, and the advice of the last period."""
    service = context.service
    return purity_control_of(service.rig, service.supervisor.snapshot, service.pacer.is_fresh)


@router.put("", responses=COMMAND_PROBLEMS)
async def set_purity_control(body: PuritySettings, submit: Submit) -> Done:
    """Operator. `on` needs a producing column with its temperature loops in auto."""
    settings = dict(body)
    if body.limits:
        limits = body.limits.items()
        settings["limits"] = {n: await submit.number_for(purity_tag(n), v) for n, v in limits}
    if body.heater_limit_kw is not None:
        settings["heater_limit_kw"] = await submit.number_for(HEATER, body.heater_limit_kw)
    return await submit(SetPurityControl(**settings))
