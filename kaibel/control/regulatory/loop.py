"""One control loop: its mode, setpoint and tuning."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple

from kaibel.control.regulatory.measurement import Measurement
from kaibel.control.regulatory.pi import PI, Tuning
from kaibel.plant.readings import Quality, Reading

if TYPE_CHECKING:
    from kaibel.control.regulatory.loop_settings import LoopSettings


Mode = Literal["manual", "auto"]
ShownMode = Literal["manual", "auto", "external"]
"""`external`: a user's own controller has the output."""

_AT_LIMIT_SHARE = 0.01
"""Of an output's range. Noise lifts a saturated output off its limit now and then."""
_SETTLED_ERROR, _SETTLED_TIME_S = 1.0, 300.0
FALL_BACK_AFTER_S = 30.0


class LoopState(NamedTuple):
    mode: ShownMode
    sensor: str
    """The sensor in use, which may be a spare."""
    on_spare: bool
    holding: bool
    """In auto, but keeping its output because no sensor can be trusted."""
    measurement: float | None
    quality: Quality
    setpoint: float
    setpoint_min: float
    setpoint_max: float
    output: float
    output_min: float
    output_max: float
    gain: float
    integral_time_s: float

    @property
    def is_saturated(self) -> bool:
        noise = _AT_LIMIT_SHARE * (self.output_max - self.output_min)
        return not self.output_min + noise < self.output < self.output_max - noise

    @property
    def is_regulating(self) -> bool:
        return self.mode == "auto" and not self.holding and not self.is_saturated


class Loop:
    def __init__(self, plan: "LoopSettings") -> None:
        self.plan = plan
        self.mode: Mode = "manual"
        self.setpoint = plan.setpoint
        self.tuning = plan.tuning
        self.measurement = Measurement(plan.sources)
        self._pi = PI(plan.low, plan.high, plan.rate_per_s)
        self._settled_output: float | None = None
        self._unmeasured_s = 0.0

    def set_mode(self, mode: Mode) -> None:
        if mode != self.mode:
            self.mode, self._settled_output = mode, None
            self._pi.restart()

    def restart(self) -> None:
        """Continue from the present output, which something else has set."""
        self._settled_output = None
        self._pi.restart()

    def set_tuning(self, tuning: Tuning) -> None:
        self.tuning = tuning
        self._pi.restart()

    def measure(self, readings: Mapping[str, Reading], ln_pressure: float, step_s: float) -> None:
        before = self.measurement.source
        self.measurement.update(readings, ln_pressure, step_s)
        if self.measurement.source is not before or self.measurement.value is None:
            self._pi.restart()

    def step(self, output: float, step_s: float) -> float:
        """The next output, given the present one."""
        if self.mode == "manual":
            return output
        if self.measurement.value is None:
            self._unmeasured_s += step_s
            fall_back = self.plan.fall_back if self._unmeasured_s >= FALL_BACK_AFTER_S else None
            return output if fall_back is None else fall_back
        self._unmeasured_s = 0.0
        error = self.setpoint - self.measurement.value
        if self._settled_output is None:
            self._settled_output = output
        elif abs(error) < _SETTLED_ERROR:
            share = step_s / (_SETTLED_TIME_S + step_s)
            self._settled_output += share * (output - self._settled_output)
            self.measurement.note_settled(step_s)
        return self._pi.step(self.tuning, error, output, step_s)

    def distrust(self, output: float) -> float:
        """The sensor in use has been misleading the loop. Returns the output to go on from."""
        self.measurement.forget_recent()
        self._pi.restart()
        return output if self._settled_output is None else self._settled_output

    def state(self, output: float) -> LoopState:
        measured = self.measurement
        return LoopState(
            self.mode,
            measured.source.tag,
            measured.on_spare,
            self.mode == "auto" and measured.value is None,
            measured.value,
            measured.quality,
            self.setpoint,
            *self.plan.setpoint_range,
            output,
            self.plan.low,
            self.plan.high,
            self.tuning.gain,
            self.tuning.integral_time_s,
        )
