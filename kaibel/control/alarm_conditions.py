"""Which alarms a rig has, and whose conditions hold."""

from collections.abc import Container, Mapping

from kaibel.control.alarms import AlarmRule
from kaibel.control.interlocks import Interlocks, link_lost, output_ignored, sensor_lost
from kaibel.control.regulatory.loop import FALL_BACK_AFTER_S, LoopState
from kaibel.control.regulatory.loop_settings import control_settings
from kaibel.plant.interlocks import describe, interlocks_of
from kaibel.plant.readings import Quality, Reading
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.auxiliaries import inputs_of
from kaibel.plant.rig.schema.instruments import PRESSURE
from kaibel.plant.rig.schema.operation import Alarm
from kaibel.plant.tags import purity_tag, tags_of

HISTORY = "system.history"
SETTINGS = "system.settings"
ESTIMATOR = "system.estimator"
WEBHOOK = "system.webhook"
INTERRUPTED = "system.interrupted"
CONTROLLER = "system.controller"
EXPERIMENT = "system.experiment"
EXPERIMENT_RECORD = "system.experiment_record"
PROMPT = "system.prompt"
SAMPLE_WANTED = "system.sample_wanted"
SAMPLE_OUTLIER = "system.sample_outlier"
MODEL_MISMATCH = "system.model_mismatch"
PURITY_CONTROL = "system.purity_control"
PURITY_LIMITS = "system.purity_limits"
PURITY_OVERRULED = "system.purity_overruled"
INVENTORY_ALARM = "inventory.unexplained"

_OFF_SPEC_SLACK = 0.002
"""Without its back-off a product is held at its limit, where noise alone would raise the alarm."""
_OFF_SPEC_DELAY_S = 120.0
"""Both to raise and to clear: a side stream ripples with its funnel by more than the deadband."""

_SYSTEM_RULES = {
    HISTORY: AlarmRule("high", 5),
    SETTINGS: AlarmRule("medium"),
    ESTIMATOR: AlarmRule("medium", 60),
    WEBHOOK: AlarmRule("medium"),
    INTERRUPTED: AlarmRule("high"),
    CONTROLLER: AlarmRule("high"),
    EXPERIMENT: AlarmRule("high"),
    EXPERIMENT_RECORD: AlarmRule("medium"),
    PROMPT: AlarmRule("medium"),
    SAMPLE_WANTED: AlarmRule("low"),
    SAMPLE_OUTLIER: AlarmRule("medium"),
    MODEL_MISMATCH: AlarmRule("low", 300),
    PURITY_CONTROL: AlarmRule("medium", 15),
    PURITY_OVERRULED: AlarmRule("low"),
    PURITY_LIMITS: AlarmRule("medium", 300),
}
_DEVIATION_DELAY_S = 600.0


def sensor_drift(tag: str) -> str:
    return f"sensor_drift.{tag}"


def sensor_suspect(tag: str) -> str:
    return f"sensor_suspect.{tag}"


def no_response(output: str) -> str:
    return f"no_response.{output}"


def output_limited(tag: str) -> str:
    return f"output_limited.{tag}"


class AlarmConditions:
    def __init__(self, rig: Rig, interlocks: Interlocks) -> None:
        self._rig = rig
        self._interlocks = interlocks
        self._device_of = {tag: name for name, d in rig.devices.items() for tag in d.channels}
        self.set_purity_limits(rig.purity_limits)
        self._off_spec = {f"off_spec.{name}" for name in rig.products}
        self._beyond: dict[str, tuple[float, float]] = {}
        """The limits that are passed: for how long, and for how long the value has been back."""
        self._deviating: set[str] = set()
        self._deviations = {
            (output, source.tag): loop.deviation
            for by_output in control_settings(rig).loops.values()
            for output, loop in by_output.items()
            for source in loop.sources
        }
        loops = {output for name in rig.control.choices for output in rig.control.loops_in(name)}
        relied_on = {
            PRESSURE,
            *(limit.tag for limit in interlocks_of(rig).values()),
            *(
                loop.sensor
                for n in rig.control.choices
                for loop in rig.control.loops_in(n).values()
            ),
        }
        relied_on.update(inputs_of(list(relied_on), rig.computed))
        two_scans_s = 1.5 * rig.control.scan_s
        self.rules = {
            **{
                n: AlarmRule(a.priority, a.delay_s, tuple(a.only_in))
                for n, a in self._limits.items()
            },
            **{link_lost(name): AlarmRule("high", two_scans_s) for name in rig.devices},
            **{sensor_lost(tag): AlarmRule("medium", two_scans_s) for tag in rig.sensors},
            **{f"loop_holding.{name}": AlarmRule("high", two_scans_s) for name in loops},
            **{
                f"loop_deviation.{name}": AlarmRule("medium", _DEVIATION_DELAY_S, ("producing",))
                for name in loops
            },
            **{sensor_drift(tag): AlarmRule("medium", 120) for tag in rig.temperature_stages},
            **{
                sensor_suspect(tag): AlarmRule("high" if tag in relied_on else "medium")
                for tag in rig.sensors
            },
            **{no_response(tag): AlarmRule("high") for tag in rig.funnel_tags},
            **{output_ignored(tag): AlarmRule("high") for tag in rig.safe_outputs},
            **{output_limited(tag): AlarmRule("low") for tag in rig.safe_outputs},
            INVENTORY_ALARM: AlarmRule("high"),
            **_SYSTEM_RULES,
            **dict.fromkeys(interlocks.descriptions, AlarmRule("critical", is_trip=True)),
        }

    def set_purity_limits(self, limits: Mapping[str, float]) -> None:
        self._limits = _off_spec_alarms(self._rig, limits) | self._rig.alarms
        tags = tags_of(self._rig)
        self._messages = {name: describe(a, tags[a.tag]) for name, a in self._limits.items()}

    def holding(
        self,
        tags: Mapping[str, Reading],
        down: Mapping[str, str],
        loops: Mapping[str, LoopState],
        suspects: Container[str] = (),
    ) -> dict[str, str]:
        """A message for each condition that holds.

        A lost link hides its own consequences, and `suspects` have alarms of their own.
        """
        good = Quality.GOOD
        lost = [tag for tag in self._rig.sensors if tags[tag].quality is not good]
        found = self._losses(tags, lost, down, suspects) if lost or down else {}
        for name, trip in self._interlocks.trips.items():
            found[name] = trip.message

        for name, alarm in self._limits.items():
            value = tags[alarm.tag].good_value
            if value is not None:  # without a good value, the alarm keeps its state
                if name in self._beyond:
                    self._follow_passed_limit(name, alarm, value)
                elif alarm.excess(value) > 0:
                    self._beyond[name] = (0.0, 0.0)
            if name in self._beyond:
                found[name] = self._messages[name]

        for name, loop in loops.items():
            if loop.holding and self._device_of.get(loop.sensor) not in down:
                does = "holds its output"
                if name in self._rig.outputs:
                    does = f"goes to its safe value after {FALL_BACK_AFTER_S:g} s"
                found[f"loop_holding.{name}"] = f"The {name} loop has no sensor and {does}"
            limit = self._deviations[name, loop.sensor]
            error = 0.0 if loop.measurement is None else abs(loop.measurement - loop.setpoint)
            limit *= 0.8 if name in self._deviating else 1.0
            if loop.mode == "auto" and (error > limit or loop.is_saturated):
                self._deviating.add(name)
                found[f"loop_deviation.{name}"] = f"The {name} loop cannot hold its setpoint"
            else:
                self._deviating.discard(name)
        return found

    def _follow_passed_limit(self, name: str, alarm: Alarm, value: float) -> None:
        """The off-delay applies once the alarm is raised, so it makes no alarm of a brief dip."""
        (beyond_s, back_s), scan_s = self._beyond.pop(name), self._rig.control.scan_s
        if alarm.excess(value) > -alarm.deadband:
            self._beyond[name] = (beyond_s + scan_s, 0.0)
        elif name in self._off_spec and back_s < alarm.delay_s <= beyond_s:
            self._beyond[name] = (beyond_s, back_s + scan_s)

    def _losses(
        self,
        tags: Mapping[str, Reading],
        lost: list[str],
        down: Mapping[str, str],
        suspects: Container[str],
    ) -> dict[str, str]:
        found = {
            link_lost(name): f"The link to {name} is lost ({why})" for name, why in down.items()
        }
        for tag in lost:
            if tag not in suspects and self._device_of.get(tag) not in down:
                found[sensor_lost(tag)] = f"{tag} is {tags[tag].quality}: {tags[tag].reason}"
        # A loss that can trip is alarmed by its trip, and not for a single missed scan.
        return {n: text for n, text in found.items() if n not in self._interlocks.descriptions}


def _off_spec_alarms(rig: Rig, limits: Mapping[str, float]) -> dict[str, Alarm]:
    slack = 0.0 if rig.purity_control.back_off_cost is None else _OFF_SPEC_SLACK
    return {
        f"off_spec.{name}": Alarm(
            tag=purity_tag(name),
            below=limits[name] - slack,
            deadband=0.001,
            delay_s=_OFF_SPEC_DELAY_S,
            only_in=["producing"],
            message=f"{name} is off spec: {product.component} is below {limits[name]:g}",
        )
        for name, product in rig.products.items()
    }
