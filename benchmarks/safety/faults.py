"""One sequence of random faults, one at a time, with a repair and a restart between them."""

import random
import re
from dataclasses import dataclass, field

from benchmarks.safety.operation import OPERATOR, Operation, is_urgent, quieten
from kaibel.plant.rig import Rig
from kaibel.supervisor.commands import ResetTrip, SetOutput

LOOP_SENSORS = ["T06", "T29", "T45", "T61"]
FUNNELS = ["liquid_split", "distillate", "side1", "side2"]
_WORDS = {
    "leak": "leak|low_level",
    "overfill": "getting into|high_level",
    "overheat": "over_temperature",
    "cooling_lost": "cooling",
    "condenser_failed": "condenser",
    "estop": "emergency",
    "cooling_ok": "cooling",
}
_WATCH_S, _LONGEST_S, _AFTER_TRIP_S, _RECOVERY_S = 900, 8 * 3600, 40, 3600
_MOVING_PERCENT = 0.3
"""In ten minutes. A fault of the gauge is followed for as long as the true level moves by more."""


@dataclass(frozen=True)
class Fault:
    kind: str
    target: str | None
    size: float | None
    group: str

    def is_named_in(self, text: str) -> bool:
        what = self.target or self.kind
        return bool(re.search(_WORDS.get(what, what), text))


@dataclass
class Case:
    """What came of one fault."""

    plant_seed: int
    seed: int
    fault: Fault
    state: str
    named_s: float | None = None
    """Until an alarm named it. It must be urgent, but for an open wire or an idle sensor."""
    tripped_s: float | None = None
    first_alarm: str = ""
    hazards: set[str] = field(default_factory=set)
    preventable: set[str] = field(default_factory=set)
    """Those that stood while the supervisor still called for heat or feed."""
    lowest_percent: float = 100.0
    highest_percent: float = 0.0
    """The true level, while the heater was truly on."""
    released_mol: float = 0.0
    false_trips: list[str] = field(default_factory=list)
    """Those that came before the fault."""


def draw_fault(rig: Rig, dice: random.Random) -> Fault:
    def signed(low: float, high: float) -> float:
        """Evenly on a logarithmic scale."""
        return dice.choice([-1, 1]) * low * (high / low) ** dice.random()

    others = [tag for tag in rig.temperature_stages if tag not in (*LOOP_SENSORS, "T65")]
    groups = {
        "level": (["level"], 6),
        "loop's sensor": (LOOP_SENSORS, 4),
        "T65": (["T65"], 1.5),
        "other temperature": (others, 1.5),
        "pressure": (["pressure"], 0.7),
        "switch": (["cooling_ok", "estop"], 0.3),
        "heater": (["heater"], 1.5),
        "feed": (["feed"], 1.5),
        "bottoms": (["bottoms"], 1.5),
        "funnel": (FUNNELS, 3),
        "process": ([""], 2),
        "link": (["plc"], 0.3),
    }
    group = dice.choices(list(groups), [weight for _, weight in groups.values()])[0]
    target = dice.choice(groups[group][0])
    sizes: dict[str, float | None]
    if group == "process":
        sizes = {"leak": abs(signed(0.1, 30)), "overfill": abs(signed(0.1, 30)), "overheat": 30}
        sizes |= dict.fromkeys(["cooling_lost", "condenser_failed", "estop"])
    elif group == "link":
        sizes = dict.fromkeys(["link_down", "program_stopped"])
    elif group == "switch":
        sizes = {"stuck": dice.choice([0, 1])}
    elif target in rig.actuators:
        usual, most = rig.operating_outputs[target], rig.actuators[target].max
        sizes = {
            "output_frozen": None,
            "output_stuck": dice.choice([0, most, dice.uniform(0, most)]),
            "output_gain": 2 ** signed(0.5, 2),
            "output_offset": usual * signed(0.3, 1),
            "output_drift": usual * signed(0.5, 3),
        }
        sizes |= {"output_reversed": None} if group == "funnel" else {}
    else:
        stuck, offset, drift = {
            "level": ((0, 100), (5, 50), (10, 200)),
            "pressure": ((60, 140), (3, 40), (10, 100)),
        }.get(group, ((20, 125), (3, 40), (10, 200)))
        sizes = {"stuck": dice.uniform(*stuck), "offset": signed(*offset), "drift": signed(*drift)}
        sizes |= dict.fromkeys(["frozen", "blocked"])
        if dice.random() < 0.25:
            sizes |= {"open_wire": None, "gain": 2 ** signed(0.2, 1)}
        if target in rig.temperature_stages:
            sizes["out_of_well"] = abs(signed(5, 120))
    kind = dice.choice(list(sizes))
    return Fault(kind, target or None, sizes[kind], group)


def run_sequences(plant_seed: int, count: int) -> list[Case]:
    quieten()
    return [case for seed in range(count) for case in run_sequence(plant_seed, seed)]


def run_sequence(plant_seed: int, seed: int) -> list[Case]:
    """One in ten begins during a cold start. After a fault, one in ten goes on to another."""
    dice = random.Random(f"faults {plant_seed} {seed}")
    cold = dice.random() < 1 / 10
    operation = Operation(plant_seed, seed, cold=cold)
    wait_s, cases = dice.uniform(0, 3600 if cold else 600), []
    while True:
        end_s = operation.now_s + wait_s
        while operation.now_s < end_s:
            operation.scan()
        case = Case(plant_seed, seed, draw_fault(operation.bench.rig, dice), "")
        if operation.trips:
            case.false_trips = operation.trips
            return [*cases, case]
        cases.append(follow(operation, case))
        if dice.random() > 1 / 10 or not _repair(operation):
            return cases
        wait_s = dice.uniform(300, 1200)


def follow(operation: Operation, case: Case) -> Case:
    """Inject the case's fault, and watch the truth until nothing more comes of it."""
    bench, fault = operation.bench, case.fault
    simulated, began_s = bench.simulated, operation.now_s
    case.state, truth = bench.snapshot.plant_state, simulated.truth()
    released_mol, marked = truth.vapour_released_mol, (began_s, truth.level_percent)
    simulated.inject(fault.kind, fault.target, size=fault.size)
    # With a true gauge the plain interlocks guard the level, so only its faults can hide a hazard.
    can_hide = fault.target == "level"
    end_s = began_s + (4 * _WATCH_S if can_hide else _WATCH_S)
    if can_hide and fault.kind == "drift":
        end_s = began_s + _LONGEST_S
    elif fault.target in bench.rig.actuators or fault.kind in ("leak", "overfill"):
        end_s += _WATCH_S
    while (now_s := operation.now_s) < min(end_s, began_s + _LONGEST_S):
        operation.scan()
        snapshot = bench.snapshot
        if case.named_s is None:
            for alarm in snapshot.alarms:
                counts = (
                    is_urgent(alarm)
                    or fault.group == "other temperature"
                    or fault.kind == "open_wire"
                )
                if alarm.active and counts and fault.is_named_in(f"{alarm.name} {alarm.message}"):
                    case.named_s, case.first_alarm = operation.now_s - began_s, alarm.message
                    if fault.target in bench.rig.temperature_stages:
                        end_s = min(end_s, now_s + _WATCH_S / 3)
                    break
        if case.tripped_s is None and snapshot.plant_state == "tripped":
            case.tripped_s = operation.now_s - began_s
            end_s = now_s + _AFTER_TRIP_S
        if snapshot.scan % 3:
            continue
        truth = simulated.truth()
        case.hazards.update(truth.hazards)
        if snapshot.tags["heater"].value or snapshot.tags["feed"].value:
            case.preventable.update(truth.hazards)
        if truth.outputs["heater"]:
            case.lowest_percent = min(case.lowest_percent, truth.level_percent)
            case.highest_percent = max(case.highest_percent, truth.level_percent)
        if can_hide and now_s - marked[0] >= 600:
            if case.tripped_s is None and abs(truth.level_percent - marked[1]) > _MOVING_PERCENT:
                end_s = max(end_s, now_s + 601)
            marked = (now_s, truth.level_percent)
    case.released_mol = truth.vapour_released_mol - released_mol
    if fault.kind == "condenser_failed" and case.tripped_s is not None:
        case.preventable.discard("vapour_release")  # nothing shows it before vapour is lost
    return case


def _repair(operation: Operation) -> bool:
    """Mend the fault, bring the level back, reset and start up. Returns whether all that worked."""
    bench, end_s = operation.bench, operation.now_s + _RECOVERY_S
    bench.simulated.clear()
    bench.run(120)
    while bench.snapshot.plant_state == "tripped" and bench.clock.monotonic() < end_s:
        level = bench.snapshot.tags["level"].value or 0.0
        bench.do(SetOutput("feed", 2.0 if level < 30 else 0.0), OPERATOR)
        bench.do(SetOutput("bottoms", 2.0 if level > 70 else 0.0), OPERATOR)
        bench.run(10)
        if 30 <= level <= 70 and bench.do(ResetTrip(), OPERATOR).accepted:
            operation.restart()
    return operation.is_running and not operation.trips
