"""Runs the filter through one unbroken spell of boiling."""

import copy
from math import exp, expm1
from typing import Self

import numpy as np

from kaibel.estimator.filter import Filter
from kaibel.estimator.parameters import HOLDUP, Belief
from kaibel.estimator.samples import Sample, Verdict, assimilate
from kaibel.estimator.start import Starter
from kaibel.estimator.surprises import explain
from kaibel.estimator.window import Step
from kaibel.plant.conditions import Conditions
from kaibel.plant.rig.instruments import HEATER, LEVEL
from kaibel.plant.vle import Array

_CORRECT_EVERY_S = 30.0
"""The model runs every period; the covariance, which costs far more, this often."""
_MODEL_ERROR_K = 0.04
"""What averaging the readings does not remove."""
_TIMING_ERROR = 0.1
"""Of a temperature's movement between corrections, for lags that are not quite as stated."""
_CAUTION_K, _CAUTION_TIME_S = 0.3, 120.0
"""Extra measurement noise after a start, fading while the fast part of the profile settles."""
_FOLLOW_TIME_S = 7200.0
_MISFIT_TIME_S = 120.0
_MAX_COUNTED_MISFIT = 10.0


class Tracker:
    def __init__(
        self, starter: Starter, belief: Belief, step: Step, earlier: Filter | None = None
    ) -> None:
        model, parameters = starter.model, starter.parameters
        self._rig, self._stages, self._base = model.rig, starter.stages, starter.stated
        self.time_s = step.time_s
        self.revision = object()
        """Another object whenever the covariance or the parameters have changed."""
        self._refused: dict[str, dict[str, float]] = {}
        self._heater_kw = step.inputs[HEATER]
        self.given = self._given(step)
        if step.has_barometer:
            belief = Belief(belief.mean, belief.covariance.copy())
            belief.covariance[parameters.weather, parameters.weather] = 1e-12
        self.kalman: Filter = starter(belief, self.given, step.celsius, earlier)
        self.misfit = 0.0
        """Smoothed; 1 or less while the model explains the temperatures."""
        self._age_s = self._unspread_s = self._uncorrected_s = 0.0
        self._sensed_c: Array = model.temperatures_c(self.kalman.state)[self._stages]
        self._distances_k = [self._distance_k(step)]
        self._correct()

    def copy(self) -> Self:
        other = copy.copy(self)
        other.kalman, other._distances_k = self.kalman.copy(), list(self._distances_k)
        other._refused = dict(self._refused)
        return other

    def measure(self, sample: Sample) -> Verdict:
        self.revision = object()
        return assimilate(self.kalman, sample, self._refused)

    def take(self, step: Step) -> None:
        kalman, settings = self.kalman, self._rig.estimator
        self.time_s, period_s = step.time_s, settings.period_s
        heater_share = period_s / (period_s + settings.heater_lag_s)
        sensor_share = period_s / (period_s + settings.sensor_lag_s)
        for _ in range(step.periods):
            if self._unspread_s >= 2 * _CORRECT_EVERY_S:
                self._spread(step)
            self._heater_kw += heater_share * (step.inputs[HEATER] - self._heater_kw)
            self.given = self._given(step)
            kalman.advance(self.given, period_s)
            true_c = kalman.model.temperatures_c(kalman.state)[self._stages]
            self._sensed_c = self._sensed_c + sensor_share * (true_c - self._sensed_c)
            self._unspread_s += period_s
            self._uncorrected_s += period_s
        self._distances_k.append(self._distance_k(step))
        if self._uncorrected_s >= _CORRECT_EVERY_S:
            self._spread(step)
            self._correct()

    def _distance_k(self, step: Step) -> Array:
        """How far each reading is from the reference's."""
        return step.celsius - self._sensed_c - self.kalman.values[self.kalman.parameters.offsets]

    def _spread(self, step: Step) -> None:
        parameters = self.kalman.parameters
        variance_per_s = parameters.variance_per_s.copy()
        variance_per_s[parameters.weather] *= not step.has_barometer
        self.kalman.spread(self._unspread_s, variance_per_s)
        self._unspread_s = 0.0

    def _correct(self) -> None:
        kalman, elapsed_s, distances_k = self.kalman, self._uncorrected_s, self._distances_k
        self._age_s += elapsed_s
        self._uncorrected_s, self._distances_k = 0.0, []
        self.revision = object()
        counts = (~np.isnan(distances_k)).sum(axis=0)
        seen = np.flatnonzero(counts)
        if not len(seen):
            return
        sensitivity = kalman.linear.temperatures[seen]
        surprise = np.nansum(distances_k, axis=0)[seen] / counts[seen]
        surprise -= sensitivity @ kalman.deviation
        caution_k = _CAUTION_K * exp(-self._age_s / _CAUTION_TIME_S)
        variance = self._rig.estimator.noise_k**2 / counts[seen] + _MODEL_ERROR_K**2 + caution_k**2
        variance += (_TIMING_ERROR * sensitivity[:, kalman.profile] @ kalman.movement) ** 2
        if elapsed_s:
            misfit = min(explain(kalman, seen, surprise, variance), _MAX_COUNTED_MISFIT)
            self.misfit -= (misfit - self.misfit) * expm1(-elapsed_s / _MISFIT_TIME_S)
        kalman.correct(sensitivity, surprise, variance)
        move = kalman.follow(-expm1(-elapsed_s / _FOLLOW_TIME_S))
        offsets_k = move[kalman.constants][kalman.parameters.offsets]
        self._sensed_c = self._sensed_c + kalman.linear.temperatures @ move - offsets_k

    def _given(self, step: Step) -> Conditions:
        given = self._base.changed({tag: v for tag, v in step.inputs.items() if tag != LEVEL})
        given[HEATER] = self._heater_kw
        if LEVEL in step.inputs:
            share = step.inputs[LEVEL] / self._rig.column.reboiler.level_percent
            given[HOLDUP][-1] *= max(share, 0.1)
        return given
