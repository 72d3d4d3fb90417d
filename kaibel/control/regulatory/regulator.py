"""The regulatory layer. Each output has one owner: its loop, a user's controller, or a person."""

from collections.abc import Mapping, Sequence
from math import log

from kaibel.control.errors import RefusedError, require_within
from kaibel.control.regulatory.leases import Lease, Leases
from kaibel.control.regulatory.loop import Loop, LoopState, Mode
from kaibel.control.regulatory.loop_settings import control_settings
from kaibel.control.regulatory.pi import Tuning
from kaibel.plant.readings import Reading
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import PRESSURE
from kaibel.plant.tags import tags_of

_MAX_GAIN_FACTOR = 100.0
_INTEGRAL_TIME_RANGE_S = (1.0, 1e6)


class Regulator:
    """Starts with safe outputs and every loop in manual. A refused request changes nothing."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._tags, self._limits = tags_of(rig), rig.all_outputs
        self.safe_outputs: Mapping[str, float] = rig.safe_outputs
        self._needs = {tag: own.needs for tag, own in rig.outputs.items() if own.needs}
        self._ln_pressure = 0.0
        self._readings: Mapping[str, Reading] = {}
        plan = control_settings(rig)
        self.reference_c = plan.reference_c
        self.sets = {
            name: {output: Loop(loop) for output, loop in loops.items()}
            for name, loops in plan.loops.items()
        }
        self.loop_set = rig.control.active_set
        for loops in self.sets.values():
            loops |= {output: self.loops[output] for output in rig.control.loops}
        self.outputs = rig.safe_outputs
        self.leases = Leases(rig.control.scan_s)
        self.controller_failure = ""
        """Set when a user's controller fails, for the supervisor to announce and clear."""

    @property
    def loops(self) -> dict[str, Loop]:
        return self.sets[self.loop_set]

    def measure(self, readings: Mapping[str, Reading], step_s: float) -> None:
        self._readings = readings
        # Without a barometer the compensation stays where it was; that sensor has its own alarm.
        if PRESSURE in readings and (pressure_kpa := readings[PRESSURE].good_value):
            self._ln_pressure = log(pressure_kpa / self._rig.column.pressure_kpa)
        for loop in self.loops.values():
            loop.measure(readings, self._ln_pressure, step_s)

    def distrust(self, sensor: str, believed_kpa: float) -> None:
        """Undo what a sensor that has just been found faulty has made the loops do."""
        if sensor == PRESSURE:
            self._ln_pressure = log(believed_kpa / self._rig.column.pressure_kpa)
        for output, loop in self.loops.items():
            if loop.measurement.source.tag == sensor:
                self.outputs[output] = loop.distrust(self.outputs[output])

    def step(self, step_s: float) -> None:
        for lease in self.leases.age(step_s):
            self.end_lease(lease, f"was silent for {lease.timeout_s:g} s")
        for output, loop in self.loops.items():
            self.outputs[output] = loop.step(self.outputs[output], step_s)
        for output, needed in self._needs.items():
            if not self.outputs[needed]:
                self.outputs[output] = self.safe_outputs[output]
                if output in self.loops:
                    self.loops[output].restart()

    def make_safe(self) -> None:
        self.outputs = self._rig.safe_outputs
        self.leases.by_output.clear()
        for loop in self.loops.values():
            loop.set_mode("manual")

    def states(self) -> dict[str, LoopState]:
        states = {output: loop.state(self.outputs[output]) for output, loop in self.loops.items()}
        for output in self.leases.by_output:
            if output in states:
                states[output] = states[output]._replace(mode="external")
        return states

    def grant_lease(self, holder: str, tags: Sequence[str], timeout_s: float) -> None:
        for tag in tags:
            self.check_output(tag, self.safe_outputs.get(tag, 0.0))
        self.leases.grant(holder, {tag: self.outputs[tag] for tag in tags}, timeout_s)
        for tag in self.loops.keys() & tags:
            self.loops[tag].set_mode("manual")

    def drive(self, holder: str, values: Mapping[str, float]) -> None:
        leases = self.leases.held(holder, list(values))
        for tag, value in values.items():
            self.check_output(tag, value)
        for lease in leases:
            lease.silent_s = 0.0
        self.outputs |= values

    def end_lease(self, lease: Lease, failure: str = "") -> None:
        """Loops go to auto. After a failure, an output with no loop may only have become safer."""
        self.leases.end(lease)
        for tag, before in lease.before.items():
            if tag in self.loops:
                self.loops[tag].set_mode("auto")
            elif failure:
                safe = self.safe_outputs[tag]
                self.outputs[tag] = sorted([self.outputs[tag], before, safe])[1]
        if failure:
            lost = f"it no longer drives {', '.join(lease.before)}"
            self.controller_failure = f"The controller of {lease.holder} {failure}; {lost}"

    def _overrule(self, tag: str) -> None:
        """A person who moves one of a controller's outputs ends its lease on all of them."""
        if lease := self.leases.by_output.get(tag):
            self.end_lease(lease)
            if tag in self.loops:
                self.loops[tag].set_mode("manual")

    def loop(self, name: str) -> Loop:
        if name not in self.loops:
            raise RefusedError("unknown", f"no such loop; the loops are {', '.join(self.loops)}")
        return self.loops[name]

    def check_output(self, tag: str, value: float) -> None:
        if tag not in self.outputs:
            known = ", ".join(self.outputs)
            raise RefusedError("unknown", f"no such output; the outputs are {known}")
        limits = self._limits[tag]
        if limits.kind == "switch" and value not in (0, 1):
            raise RefusedError("invalid", f"{tag} is a switch, so it must be 0 or 1, not {value:g}")
        require_within(tag, value, limits.min, limits.max, self._tags[tag].unit)

    def set_output(self, tag: str, value: float) -> None:
        self.check_output(tag, value)
        if tag in self.loops and self.loops[tag].mode != "manual":
            raise RefusedError(
                "conflict", f"{tag} belongs to its loop; switch that to manual first"
            )
        needed = self._needs.get(tag)
        if needed and not self.outputs[needed] and value != self.safe_outputs[tag]:
            raise RefusedError("conflict", f"{tag} needs {needed}, which is off; start that first")
        self._overrule(tag)
        self.outputs[tag] = float(value)

    def set_setpoint(self, loop: Loop, value: float) -> None:
        unit = self._tags[loop.plan.sources[0].tag].unit
        require_within("the setpoint", value, *loop.plan.setpoint_range, unit)
        loop.setpoint = float(value)

    def set_mode(self, loop: Loop, mode: Mode) -> None:
        if mode not in ("manual", "auto"):
            raise RefusedError("invalid", "the mode must be manual or auto")
        if mode == "auto" and loop.measurement.value is None:
            sensor = loop.measurement.source.tag
            raise RefusedError("conflict", f"{sensor} has no good reading to control")
        self._overrule(loop.plan.output)
        loop.set_mode(mode)

    def set_tuning(self, loop: Loop, tuning: Tuning) -> None:
        """The gain keeps the sign it has in the rig file or the model: the other is unstable."""
        usual = loop.plan.tuning.gain
        bounds = sorted([usual / _MAX_GAIN_FACTOR, usual * _MAX_GAIN_FACTOR])
        require_within("the gain", tuning.gain, bounds[0], bounds[1])
        require_within("the integral time", tuning.integral_time_s, *_INTEGRAL_TIME_RANGE_S, "s")
        loop.set_tuning(tuning)

    def select_set(self, name: str) -> None:
        """Outputs stay where they are, and each loop takes over its predecessor's mode."""
        if name not in self._rig.control.sets:
            known = ", ".join(self._rig.control.sets) or "none"
            raise RefusedError("unknown", f"no such set of loops; this rig has {known}")
        if name == self.loop_set:
            return
        modes = {output: loop.mode for output, loop in self.loops.items()}
        for output in self.loops.keys() - self._rig.control.loops.keys():
            self.loops[output].set_mode("manual")
        self.loop_set = name
        for output, loop in self.loops.items():
            loop.set_mode(modes.get(output, "manual"))
        if self._readings:  # these loops have not looked at their sensors since they were last used
            self.measure(self._readings, 0.0)
