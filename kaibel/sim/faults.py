"""The faults that can be injected into the simulated rig."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.rig.error_messages import suggestion
from kaibel.plant.rig.schema.instruments import COOLING_OK, ESTOP

MAX_SIZE = 1000.0


Target = Literal["sensor", "analogue sensor", "temperature sensor", "device", "actuator", "funnel"]


class FaultKind(NamedTuple):
    target: Target | None
    description: str
    default_size: float | None = None
    unit: str = ""


FAULT_KINDS = {
    "open_wire": FaultKind("analogue sensor", "The sensor's wire breaks"),
    "out_of_range": FaultKind("analogue sensor", "The sensor reads an impossible value"),
    "spike": FaultKind("analogue sensor", "The sensor jumps for one scan", 40.0, "sensor's unit"),
    "offset": FaultKind("analogue sensor", "The sensor reads off", 2.0, "sensor's unit"),
    "drift": FaultKind("analogue sensor", "The sensor drifts", 1.0, "sensor's unit per hour"),
    "frozen": FaultKind("sensor", "The sensor keeps its value"),
    "stuck": FaultKind("sensor", "The sensor sticks at a given value", 0.0, "sensor's unit"),
    "blocked": FaultKind("analogue sensor", "The sensor is blocked, but keeps its noise"),
    "gain": FaultKind("analogue sensor", "The sensor reads a multiple of the value", 0.8, "times"),
    "out_of_well": FaultKind("temperature sensor", "The sensor slips out of its well", 20.0, "s"),
    "link_down": FaultKind("device", "The device stops answering"),
    "slow_link": FaultKind("device", "The device answers slowly"),
    "program_stopped": FaultKind("device", "The device's program stops, but it still answers"),
    "funnel_stuck": FaultKind("funnel", "The funnel stays de-energised"),
    "output_frozen": FaultKind("actuator", "The actuator stays where it is"),
    "output_stuck": FaultKind(
        "actuator", "The actuator sticks at a given value", 0.0, "actuator's unit"
    ),
    "output_gain": FaultKind(
        "actuator", "The actuator delivers a multiple of its command", 0.5, "times"
    ),
    "output_offset": FaultKind(
        "actuator", "The actuator delivers more or less than its command", 0.1, "actuator's unit"
    ),
    "output_drift": FaultKind("actuator", "The actuator drifts", 0.1, "actuator's unit per hour"),
    "output_reversed": FaultKind("funnel", "The funnel swings the wrong way"),
    "cooling_lost": FaultKind(None, "The condenser water stops"),
    "condenser_failed": FaultKind(None, "The condenser fails, but its switch still reads on"),
    "estop": FaultKind(None, "The emergency stop is pressed"),
    "leak": FaultKind(None, "The reboiler leaks", 20.0, "mol/min"),
    "overfill": FaultKind(None, "Liquid floods the reboiler", 20.0, "mol/min"),
    "overheat": FaultKind(None, "The reboiler overheats", 30.0, "K"),
}
_SWITCH_OF = {"cooling_lost": COOLING_OK, "estop": ESTOP}
_NEVER_NEGATIVE = ("out_of_well", "output_gain")


@dataclass(frozen=True)
class Fault:
    kind: str
    target: str
    """A sensor, actuator or device; empty for a fault of the process."""
    size: float
    """For `output_frozen`, the value at which the actuator stays."""
    since_s: float
    until_s: float


def fault_targets(rig: Rig, kind: str) -> list[str]:
    """What a fault of this kind can affect; empty if it takes no target."""
    return {
        "sensor": list(rig.sensors),
        "analogue sensor": [tag for tag, s in rig.sensors.items() if s.kind != "switch"],
        "temperature sensor": list(rig.temperature_stages),
        "device": list(rig.devices),
        "actuator": list(rig.safe_outputs),
        "funnel": rig.funnel_tags,
        None: [],
    }[FAULT_KINDS[kind].target]


def resolve_target(rig: Rig, kind: str, target: str | None) -> str:
    """The checked target of a fault. It may be left out where there is only one."""
    if kind not in FAULT_KINDS:
        raise InputError(f"there is no fault {kind!r}; choose from {', '.join(FAULT_KINDS)}")
    what, targets = FAULT_KINDS[kind].target, fault_targets(rig, kind)
    if kind in _SWITCH_OF and _SWITCH_OF[kind] not in rig.sensors:
        raise InputError(f"the fault {kind} needs a rig with the switch `{_SWITCH_OF[kind]}`")
    if what is None:
        if target:
            raise InputError(f"the fault {kind} takes no target")
        return ""
    if not target and len(targets) == 1:
        return targets[0]
    if target not in targets:
        hint = suggestion(target or "", targets)
        raise InputError(f"the fault {kind} needs one {what} as its target, not {target!r}{hint}")
    return target


def make_fault(
    rig: Rig,
    kind: str,
    target: str | None,
    size: float | None,
    duration_s: float | None,
    now_s: float,
) -> Fault:
    target = resolve_target(rig, kind, target)
    if size is None:
        size = FAULT_KINDS[kind].default_size or 0.0
    lowest = -MAX_SIZE if FAULT_KINDS[kind].target and kind not in _NEVER_NEGATIVE else 0.0
    if not lowest <= size <= MAX_SIZE:
        raise InputError(f"the size of {kind} must be from {lowest:g} to {MAX_SIZE:g}, not {size}")
    if kind == "stuck" and rig.sensors[target].kind == "switch" and size not in (0, 1):
        raise InputError(f"{target} is a switch, so it can be stuck at 0 or 1, not at {size:g}")
    if duration_s is None:
        duration_s = rig.control.scan_s if kind == "spike" else math.inf
    if not duration_s > 0:
        raise InputError(f"a fault's duration must be positive, not {duration_s}")
    return Fault(kind, target, size, now_s, now_s + duration_s)
