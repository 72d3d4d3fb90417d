"""Each loop's settings: those of the rig file, and for the rest those of the model."""

from dataclasses import dataclass
from functools import cache, lru_cache
from math import inf, log

import numpy as np

from kaibel.control.regulatory.pi import Tuning
from kaibel.control.regulatory.simc import StepModel, fit_step_model, rounded, simc_tuning
from kaibel.plant.arrays import Array
from kaibel.plant.errors import InputError
from kaibel.plant.interlocks import interlocks_of
from kaibel.plant.model.integrator import Integrator
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.operation import Loop
from kaibel.plant.steady import NoSteadyStateError, SteadyState, operating_point
from kaibel.plant.thermodynamics.boiling_range import BoilingRange

_SENSOR_LAG_S = 5.0
"""Assumed for tuning. It counts as delay, as do half a scan and half a funnel cycle."""
_STEP_SHARE = 1e-4
_RESPONSE_POINTS = 120
_RESPONSE_HORIZONS = 8
"""The response is fitted over this many closed-loop times: what matters to the loop."""
_LEAST_SPARE_SENSITIVITY = 0.1
_DEVIATION = {"temperature": 2.0, "level": 15.0}
"""K or % between measurement and setpoint, which a loop in auto should soon remove."""
_DEVIATION_SHARE = 0.1
"""The same for any other loop, as a share of its setpoint's range."""


@dataclass(frozen=True)
class Source:
    """A sensor that a loop can use."""

    tag: str
    reference: float
    """Its value at the operating point."""
    scale: float
    """How far the loop's own sensor moves when this one moves by one unit."""
    kelvin_per_ln_pressure: float


@dataclass(frozen=True)
class LoopSettings:
    output: str
    sources: tuple[Source, ...]
    """The loop's own sensor, then its spares."""
    setpoint: float
    setpoint_range: tuple[float, float]
    tuning: Tuning
    low: float
    high: float
    rate_per_s: float | None
    deviation: float = _DEVIATION["temperature"]
    """The error that is alarmed if it lasts."""
    fall_back: float | None = None
    """Where the output goes if no sensor can be trusted for long; None to hold it."""


@dataclass(frozen=True)
class ControlSettings:
    loops: dict[str | None, dict[str, LoopSettings]]
    """By set, then by output."""
    reference_c: dict[str, float]
    """What each temperature sensor reads at the operating point."""


@lru_cache(maxsize=8)
def control_settings(rig: Rig) -> ControlSettings:
    try:
        steady = operating_point(rig)
    except NoSteadyStateError as error:
        raise InputError(f"{rig.name}: control.operating_point: {error}") from None
    planner = _Planner(steady)
    loops = {
        name: {out: planner.plan(out, loop) for out, loop in rig.control.loops_in(name).items()}
        for name in rig.control.choices
    }
    return ControlSettings(loops, planner.readings_c)


class _Planner:
    def __init__(self, steady: SteadyState) -> None:
        self._steady = steady
        self._rig = rig = steady.model.rig
        self.readings_c = {t: c + rig.sensors[t].offset_k for t, c in steady.temperature.items()}
        horizon_s = _RESPONSE_HORIZONS * rig.control.closed_loop_time_s
        self._times_s: Array = np.linspace(0, horizon_s, _RESPONSE_POINTS + 1)[1:]
        self._response = cache(self._step_response)
        usual_c, higher_c = (
            steady.model.bubble_point(steady.fractions, ratio * rig.column.pressure_kpa)[0]
            for ratio in (1.0, 1.001)
        )
        self._per_ln_pressure = (higher_c - usual_c) / log(1.001)

    def plan(self, output: str, loop: Loop) -> LoopSettings:
        rig, limits = self._rig, self._rig.all_outputs[output]
        kind = rig.sensors[loop.sensor].kind if loop.sensor in rig.sensors else "other"
        low, high = self._setpoint_range(loop, kind if output in rig.actuators else "other")
        if loop.setpoint is not None and not low <= loop.setpoint <= high:
            raise InputError(
                f"{rig.name}: the {output} loop: its setpoint must be from {low:g} to {high:g}"
            )
        tuning = (
            Tuning(loop.gain, loop.integral_time_s) if loop.gain and loop.integral_time_s else None
        )
        if output in rig.actuators and kind in _DEVIATION:
            sources, model, time_s = self._from_the_model(output, loop, kind)
            tuning = tuning or rounded(simc_tuning(model, time_s))
        else:
            assert tuning, "the rig file's checks require it"
            assert loop.setpoint is not None
            sources = [Source(tag, loop.setpoint, 1.0, 0.0) for tag in (loop.sensor, *loop.spares)]
        least, most = loop.limits(limits.min, limits.max)
        return LoopSettings(
            output=output,
            sources=tuple(sources),
            setpoint=round(sources[0].reference, 2) if loop.setpoint is None else loop.setpoint,
            setpoint_range=(low, high),
            tuning=tuning,
            low=least,
            high=most,
            rate_per_s=loop.rate_per_s,
            deviation=loop.deviation or _DEVIATION.get(kind, _DEVIATION_SHARE * (high - low)),
            fall_back=limits.safe if output in rig.outputs else None,
        )

    def _from_the_model(
        self, output: str, loop: Loop, kind: str
    ) -> tuple[list[Source], StepModel, float]:
        """The loop's sensors, its step response and its closed-loop time."""
        control, reboiler = self._rig.control, self._rig.column.reboiler
        if kind == "level":
            percent_per_s = -reboiler.level_percent / reboiler.holdup_mol / 60
            return (
                [Source(loop.sensor, reboiler.level_percent, 1.0, 0.0)],
                StepModel(percent_per_s, inf, control.scan_s / 2),
                control.level_closed_loop_time_s,
            )
        sources = [self._source(output, loop.sensor, tag) for tag in (loop.sensor, *loop.spares)]
        return sources, self._step_model(output, loop.sensor), control.closed_loop_time_s

    def _setpoint_range(self, loop: Loop, kind: str) -> tuple[float, float]:
        """What the mixture or the gauge can reach, and no interlock or rig file forbids."""
        rig, low, high = self._rig, -inf, inf
        if kind == "level":
            low, high = 0.0, 100.0
        elif kind == "temperature":
            low, high = BoilingRange(rig).range_c(rig.column.pressure_kpa)
        for interlock in interlocks_of(rig).values():
            if interlock.tag == loop.sensor:
                low = low if interlock.below is None else max(low, interlock.below)
                high = high if interlock.above is None else min(high, interlock.above)
        if kind in _DEVIATION:
            low, high = round(low, 1), round(high, 1)
        least, most = loop.setpoint_range or (low, high)
        return max(low, least), min(high, most)

    def _source(self, output: str, sensor: str, tag: str) -> Source:
        own, other = (
            self._response(output)[:, self._rig.temperature_stages[t]] for t in (sensor, tag)
        )
        if not np.abs(own).max() > 1e-3:
            raise InputError(
                f"{self._rig.name}: the {output} loop: in the model, {sensor} does not respond to "
                f"{output}; choose another sensor"
            )
        sensitivity = float(other @ own / (own @ own))
        if sensitivity < _LEAST_SPARE_SENSITIVITY:
            raise InputError(
                f"{self._rig.name}: the {output} loop: in the model, the spare {tag} responds "
                f"{sensitivity:.2g} times as much as {sensor}; choose a nearer one"
            )
        per_ln_pressure = float(self._per_ln_pressure[self._rig.temperature_stages[tag]])
        return Source(tag, self.readings_c[tag], 1 / sensitivity, per_ln_pressure)

    def _step_model(self, output: str, sensor: str) -> StepModel:
        rig = self._rig
        response = self._response(output)[:, rig.temperature_stages[sensor]]
        model = fit_step_model(self._times_s, response)
        unmodelled_s = _SENSOR_LAG_S + (rig.control.scan_s + rig.funnels.cycle_s) / 2
        return model._replace(delay_s=model.delay_s + unmodelled_s)

    def _step_response(self, output: str) -> Array:
        """Every stage's temperature after a unit step, with the other loops open; by time."""
        steady, model = self._steady, self._steady.model
        size = _STEP_SHARE * self._rig.actuators[output].max
        stepped = steady.conditions.changed(
            {output: steady.conditions.scalar(output) + size, "column.level_is_held": 1.0}
        )
        integrator, state, rows = Integrator(model), steady.state, []
        for _ in self._times_s:
            state = integrator.step(state, stepped, float(self._times_s[0]))
            rows.append(model.temperatures_c(state))
        return (np.array(rows) - model.temperatures_c(steady.state)) / size
