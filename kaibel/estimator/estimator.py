"""Runs the filter on a stream of samples: when it starts, stops, doubts itself and restarts."""

import logging
from collections.abc import Mapping
from math import exp, expm1, hypot

import numpy as np

from kaibel.estimator.estimate import Estimate, NoEstimate, summarise
from kaibel.estimator.filter import Filter
from kaibel.estimator.parameters import Parameters
from kaibel.estimator.window import Window, required_inputs
from kaibel.plant.boiling import Boiling
from kaibel.plant.conditions import Conditions
from kaibel.plant.model import ColumnModel
from kaibel.plant.rig import Rig
from kaibel.plant.rig.instruments import HEATER, LEVEL, PRESSURE
from kaibel.plant.steady import solve_steady
from kaibel.plant.vle import Array

_log = logging.getLogger(__name__)

MAX_BLIND_S = 900.0
"""After this long with no temperatures the filter starts afresh."""
_MIN_SENSORS = 3
_START_NOISE_K = np.geomspace(5.0, 0.3, 24)
_START_STEP_S = 20.0
_START_MIXING = 30.0
_PRIOR_MIXING = 6.0
_CAUTION_K, _CAUTION_TIME_S = 3.0, 60.0
"""Extra measurement noise after a start, fading. It keeps each correction small enough for the
linearisation while the covariance is still wide."""
_MISFIT_TIME_S = 60.0
_MISFIT_LIMIT = 4.0
_RESTART_AFTER_S = 600.0


class Estimator:
    """Give it every sample in time order. It is the same live, offline and on a run file."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._model = ColumnModel(rig)
        self._base = Conditions(rig).changed({"column.level_is_held": 1.0})
        self._first_guess = solve_steady(
            self._model, self._base.changed(rig.operating_outputs)
        ).state
        self._boiling = Boiling(rig)
        self._window = Window(rig)
        self._filter: Filter | None = None
        self._stepped_to_s = self._seen_at_s = -np.inf
        self._heater_kw = self._caution_k = self._misfit = self._misfit_for_s = 0.0
        self.latest: Estimate | NoEstimate = NoEstimate("no temperatures yet")

    def add(self, time_s: float, values: Mapping[str, float]) -> Estimate | NoEstimate:
        """`values` has the good readings by tag, and the outputs that apply from now on."""
        self._window.add(time_s, values)
        if time_s - self._stepped_to_s < self._rig.estimator.period_s * 0.95:
            return self.latest
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                self.latest = self._update(time_s, *self._window.take())
        except (ArithmeticError, ValueError, RuntimeError) as error:
            _log.warning("The estimator failed and starts afresh: %s", error)
            self.latest = NoEstimate("the filter failed on these data")
        if isinstance(self.latest, NoEstimate):
            self._filter, self._stepped_to_s = None, time_s
        return self.latest

    def _update(
        self, time_s: float, inputs: dict[str, float], celsius: Array
    ) -> Estimate | NoEstimate:
        rig = self._rig
        if missing := [tag for tag in required_inputs(rig) if tag not in inputs]:
            return NoEstimate(f"{missing[0]} is not known")
        seen = {
            t: c for t, c in zip(rig.temperature_stages, celsius.tolist(), strict=True) if c == c
        }
        if not self._boiling(inputs | seen):
            return NoEstimate("the column is not boiling")
        if time_s - self._seen_at_s > MAX_BLIND_S or self._misfit_for_s > _RESTART_AFTER_S:
            self._filter = None

        is_blind = len(seen) < _MIN_SENSORS
        if self._filter is None:
            if is_blind:
                return NoEstimate("too few temperatures")
            self._heater_kw, self._stepped_to_s = inputs[HEATER], time_s
            self._filter = self._start(inputs, celsius)
        else:
            elapsed_s = self._advance(self._filter, time_s, inputs)
            if is_blind:
                return self.latest
            self._caution_k *= exp(-elapsed_s / _CAUTION_TIME_S)
            noise_k = hypot(rig.estimator.noise_k, self._caution_k)
            misfit = self._filter.correct(self._filter.innovation(celsius), noise_k)
            self._misfit -= (misfit - self._misfit) * expm1(-elapsed_s / _MISFIT_TIME_S)
            self._misfit_for_s = (self._misfit_for_s + elapsed_s) * (self._misfit > _MISFIT_LIMIT)
        self._seen_at_s = time_s
        doubt = "the model does not fit the temperatures" if self._misfit > _MISFIT_LIMIT else ""
        return summarise(self._filter, self._given(inputs), time_s, doubt)

    def _advance(self, kalman: Filter, time_s: float, inputs: Mapping[str, float]) -> float:
        """Take the whole steps that come nearest to `time_s`, and return their length."""
        period_s, lag_s = self._rig.estimator.period_s, self._rig.estimator.heater_lag_s
        steps = round((time_s - self._stepped_to_s) / period_s)
        for _ in range(steps):
            self._heater_kw += (inputs[HEATER] - self._heater_kw) * period_s / (period_s + lag_s)
            # Poorly explained data mean that something has changed which the model does not know.
            kalman.predict(self._given(inputs), period_s, mixing=min(max(self._misfit, 1.0), 30.0))
        self._stepped_to_s += steps * period_s
        return steps * period_s

    def _start(self, inputs: Mapping[str, float], celsius: Array) -> Filter:
        """Draw the profile to the temperatures gently, then forget all that this seemed to teach.

        The first guess can be tens of kelvin off, where one linear correction would go astray.
        """
        given = self._given(inputs)
        kalman = Filter(self._model, Parameters(self._rig, PRESSURE in inputs), self._first_guess)
        for noise_k in _START_NOISE_K:
            if noise_k in _START_NOISE_K[::6]:
                kalman.forget(given, _START_MIXING)
            kalman.predict(given, _START_STEP_S, _START_MIXING)
            kalman.correct(kalman.innovation(celsius), noise_k)
        feed = kalman.corrections[kalman.parameters.of_feed]
        kalman.corrections[:] = kalman.bias_k[:] = 0
        kalman.corrections[kalman.parameters.of_feed] = feed
        kalman.forget(given, _PRIOR_MIXING)
        self._misfit = self._misfit_for_s = 0.0
        self._caution_k = _CAUTION_K
        return kalman

    def _given(self, inputs: Mapping[str, float]) -> Conditions:
        given = self._base.changed({tag: v for tag, v in inputs.items() if tag != LEVEL})
        given[HEATER] = self._heater_kw
        if LEVEL in inputs:
            share = inputs[LEVEL] / self._rig.column.reboiler.level_percent
            given["stage.holdup_mol"][-1] *= max(share, 0.1)
        return given
