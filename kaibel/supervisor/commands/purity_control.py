"""The commands of purity control: what people ask of it, and its own moves."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import datetime

from pydantic import JsonValue

from kaibel.control.errors import RefusedError
from kaibel.control.purity.settings import Objective, PurityMode
from kaibel.plant.tags import setpoint_tag
from kaibel.supervisor.commands import Command, Controls


@dataclass(frozen=True)
class SetPurityControl(Command):
    """A field of None keeps the present value."""

    action = "set_purity_control"
    moves = True
    persistent = True
    mode: PurityMode | None = None
    objective: Objective | None = None
    limits: Mapping[str, float] | None = None
    heater_limit_kw: float | None = None

    @property
    def starts(self) -> bool:
        return self.mode == "on"

    @property
    def new(self) -> JsonValue:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def old(self, controls: Controls) -> JsonValue:
        present = {"mode": controls.purity.mode, **asdict(controls.purity.aim)}
        return {name: present[name] for name, value in vars(self).items() if value is not None}

    def apply(self, controls: Controls, time: datetime) -> None:
        purity = controls.purity
        aim = purity.aim.changed(purity.rig, self.objective, self.limits, self.heater_limit_kw)
        if self.mode == "on":
            controls.interlocks.require_no_trip()
            if obstacle := purity.inhibit_reason():
                raise RefusedError("conflict", f"purity control cannot start: {obstacle}")
        purity.mode, purity.aim = self.mode or purity.mode, aim


@dataclass(frozen=True)
class PurityMove(Command):
    """Says where the next period's ramp will end, for the audit trail. It moves nothing itself."""

    action = "purity_move"
    kind = "move"
    starts = True
    values: Mapping[str, float]
    """Setpoints and outputs, by tag."""

    @property
    def new(self) -> JsonValue:
        return dict(self.values)

    def old(self, controls: Controls) -> JsonValue:
        regulator = controls.regulator
        setpoints = {setpoint_tag(name): loop.setpoint for name, loop in regulator.loops.items()}
        return {tag: (regulator.outputs | setpoints).get(tag) for tag in self.values}

    def apply(self, controls: Controls, time: datetime) -> None:
        controls.interlocks.require_no_trip()
        purity = controls.purity
        if obstacle := ("it is not on" if purity.mode != "on" else purity.inhibit_reason()):
            raise RefusedError("conflict", f"purity control may not move: {obstacle}")


@dataclass(frozen=True)
class PurityRampStep(PurityMove):
    """One step of a move's ramp."""

    routine = True

    def apply(self, controls: Controls, time: datetime) -> None:
        super().apply(controls, time)
        regulator = controls.regulator
        loops = {setpoint_tag(name): loop for name, loop in regulator.loops.items()}
        for tag in self.values.keys() - loops.keys():
            regulator.check_output(tag, self.values[tag])
        for tag, value in self.values.items():
            if tag in loops:
                low, high = loops[tag].plan.setpoint_range
                regulator.set_setpoint(loops[tag], min(max(value, low), high))
            else:
                regulator.set_output(tag, value)
