"""The demo's simulation. These routes do not exist on a real rig."""

from typing import Annotated

from fastapi import APIRouter, Depends
from pydantic import Field, JsonValue

from kaibel.api.command_submission import Done, audit
from kaibel.api.context import Caller, Running, needs
from kaibel.api.errors import COMMAND_PROBLEMS, ApiError
from kaibel.api.schemas.base import Body, Finite, Reply
from kaibel.api.simulation import MAX_SPEED, MIN_SPEED, Fault, FaultKind, Simulation, Truth, Upset

router = APIRouter(prefix="/simulation", tags=["simulation"])
_acts = APIRouter(dependencies=[needs("operator")], responses=COMMAND_PROBLEMS)


class SimulationState(Reply):
    speed: float
    """Times real time, as asked for. A slow computer manages less."""
    upsets: dict[str, Upset]
    faults: list[Fault]
    """Those in force."""
    fault_kinds: dict[str, FaultKind]
    truth: Truth


class NewSpeed(Body):
    value: Annotated[Finite, Field(ge=MIN_SPEED, le=MAX_SPEED)]


class NewUpset(Body):
    value: Finite | Annotated[list[Finite], Field(max_length=20)]


class NewFault(Body):
    kind: str
    target: str | None = None
    """It may be left out where there is one or none."""
    size: Finite | None = None
    duration_s: Finite | None = None
    """In simulated time. Without it, the fault lasts until it is cleared."""


async def _simulation(context: Running) -> Simulation:
    assert context.simulation is not None
    return context.simulation


Simulated = Annotated[Simulation, Depends(_simulation)]


@router.get("")
def simulation_state(simulation: Simulated) -> SimulationState:
    """Speed, upsets, faults and the truth."""
    return SimulationState(
        speed=simulation.speed,
        upsets=simulation.upsets(),
        faults=simulation.faults(),
        fault_kinds=simulation.fault_kinds(),
        truth=simulation.truth(),
    )


@_acts.put("/speed")
async def simulate_speed(
    body: NewSpeed, simulation: Simulated, context: Running, caller: Caller
) -> Done:
    """Operator."""
    old, simulation.speed = simulation.speed, body.value
    return await audit(context.service, caller.name, "simulate_speed", old=old, new=body.value)


@_acts.put("/upsets/{name}")
async def simulate_upset(
    name: str, body: NewUpset, simulation: Simulated, context: Running, caller: Caller
) -> Done:
    """Operator. Steps something that nobody commands on a real rig."""
    if name not in (upsets := simulation.upsets()):
        raise ApiError("unknown", f"no such upset; the upsets are {', '.join(upsets)}")
    simulation.upset(name, body.value)
    old, new = upsets[name].model_dump()["value"], body.model_dump()["value"]
    return await audit(context.service, caller.name, "simulate_upset", name, old=old, new=new)


@_acts.post("/faults")
async def simulate_fault(
    body: NewFault, simulation: Simulated, context: Running, caller: Caller
) -> Done:
    """Operator. Starts a fault."""
    simulation.inject(body.kind, body.target, body.size, body.duration_s)
    new = body.model_dump(exclude_none=True)
    return await audit(context.service, caller.name, "simulate_fault", body.kind, new=new)


@_acts.delete("/faults")
async def simulate_repair(
    simulation: Simulated,
    context: Running,
    caller: Caller,
    kind: str | None = None,
    target: str | None = None,
) -> Done:
    """Operator. Ends one fault; without a `kind`, all of them."""
    if target and not kind:
        raise ApiError("invalid", "give the fault's `kind` with its `target`")
    before = simulation.faults()
    simulation.clear(kind, target)
    after = simulation.faults()
    ended: JsonValue = [fault.model_dump() for fault in before if fault not in after]
    return await audit(context.service, caller.name, "simulate_repair", kind or "", old=ended)


router.include_router(_acts)
