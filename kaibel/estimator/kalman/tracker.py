"""Runs the filter's predictions and corrections through one period of continuous boiling."""

import copy
from collections.abc import Collection
from math import exp, expm1, inf, sqrt
from typing import Self

import numpy as np

from kaibel.estimator.kalman.adaptive_noise import AdaptiveNoise
from kaibel.estimator.kalman.filter import Filter
from kaibel.estimator.kalman.funnel_ripple import funnel_ripple
from kaibel.estimator.kalman.funnel_scatter import ScatterCorrection, scatter_root
from kaibel.estimator.kalman.initialisation import Initialiser
from kaibel.estimator.kalman.innovations import attribute_innovation
from kaibel.estimator.lab.measurement_update import Sample, Verdict, weigh_sample
from kaibel.estimator.lab.sample_evidence import SampleEvidence
from kaibel.estimator.parameters import HOLDUP, Belief
from kaibel.estimator.resampling import Step
from kaibel.plant.arrays import Array
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.rig.schema.instruments import FEED, HEATER, LEVEL

_CORRECT_EVERY_S = 60.0
"""The interval of the covariance update. The model is far cheaper, and runs every period."""
_MODEL_ERROR_K = 0.04
"""The error that averaging does not remove. It applies until a sensor's innovations are smaller."""
_TIMING_ERROR = 0.1
"""Extra noise for errors in the stated lags, as a share of a temperature's latest change."""
_START_NOISE_K, _START_NOISE_TIME_S = 0.3, 120.0
"""Extra measurement noise after a start, fading while the fast part of the profile settles."""
_BLIND_AFTER_S, _BLIND_MIXING, _BLIND_FEED_WANDER = 150.0, 0.01, 5.0
"""A gap in the data adds process noise, since upsets and the loops' responses go unmeasured."""
_LOCAL_PER_K, _LOCAL_PER_S = 0.15, 0.04 / 3600
"""Parameters that stand in for missing physics hold only near the operating point of their fit.
They regain these shares of their prior variance as the profile moves, and as time passes."""
_TREND_TIME_S = 300.0
"""The movement that counts for this is smoothed, since noise alone moves the profile to and fro."""
_SPIKE_K = 0.5
_RIPPLE_EVERY_S = 900.0
_WIDENED_AT_ONCE_S = 1800.0
"""When samples speed up a structural error's random walk, it gains this time's variance at once."""
_FOLLOW_TIME_S = 7200.0
_MISFIT_TIME_S = 120.0
_MAX_COUNTED_MISFIT, _MAX_COUNTED_NORMALISED = 10.0, 2.0
_DRIFT_SCORE_TIME_S, _DRIFT_SCORE_LIMIT = 900.0, 6.5
"""A sensor's drift score is a fading sum of its normalised innovations, scaled to unit variance."""
_DRIFT_K_PER_ROOT_H = 0.7


class Tracker:
    def __init__(
        self, initialiser: Initialiser, belief: Belief, step: Step, earlier: Filter | None = None
    ) -> None:
        model, parameters = initialiser.model, initialiser.parameters
        self._rig, self._stages, self._base = model.rig, initialiser.stages, initialiser.stated
        self.time_s = self._corrected_s = step.time_s
        self.revision = object()
        """Replaced by a new object whenever the covariance or the parameters change."""
        self.products = initialiser.products
        self.evidence = dict.fromkeys([*model.rig.products, FEED], SampleEvidence())
        self._inflation: Array = np.ones(len(self.products.of_errors))
        self._heater_kw, self._liquid_share = step.inputs[HEATER], 1.0
        self.given = self._given(step)
        if step.has_barometer:
            belief = Belief(belief.mean, belief.covariance.copy())
            belief.covariance[parameters.weather, parameters.weather] = 1e-12
        self.kalman: Filter = initialiser(belief, self.given, step.celsius, earlier)
        self.drifting: Collection[int] = ()
        """The sensors whose offsets are left free to move."""
        self._drift_score: Array = np.zeros(len(self._stages))
        self._noise = AdaptiveNoise(np.full(len(self._stages), _MODEL_ERROR_K**2))
        self.misfit = 0.0
        """The smoothed chi-squared per sensor: 1 or less while the model fits the temperatures."""
        self._moved_k = self._age_s = self._unpredicted_s = self._uncorrected_s = 0.0
        self._trend_k: Array = np.zeros(len(self._stages))
        self._sensed_c: Array = model.temperatures_c(self.kalman.state)[self._stages]
        self._distances_k = [self._distance_k(step)]
        self._step, self._rippled_s = step, -inf
        self._scatter: ScatterCorrection | None = None
        self.innovations_k: Array = np.full(len(self._stages), np.nan)
        """Each reading minus its prediction at the last correction; NaN where there was none."""
        self._correct()

    def copy(self) -> Self:
        other = copy.copy(self)
        other.kalman, other._distances_k = self.kalman.copy(), list(self._distances_k)
        other.evidence = dict(self.evidence)
        return other

    def suspect(self) -> int | None:
        """The sensor whose innovations have had one sign for some time, if there is one."""
        worst = int(np.argmax(np.abs(self._drift_score)))
        is_drifting = abs(self._drift_score[worst]) > _DRIFT_SCORE_LIMIT
        return worst if is_drifting and self.kalman.parameters.sensors_may_fail else None

    def fractions(self) -> Array:
        """The filter's, with what the latest temperatures say of the funnels' scatter."""
        kalman = self.kalman
        if self._scatter is None or self._scatter.linear is not kalman.linear:
            noise_k = max(self._rig.estimator.noise_k, _MODEL_ERROR_K)
            self._scatter = ScatterCorrection(kalman, noise_k)
        residuals_k = self._distance_k(self._step) - kalman.linear.temperatures @ kalman.deviation
        settled = -expm1(-self._age_s / _START_NOISE_TIME_S)
        return kalman.fractions() + settled * self._scatter(residuals_k)

    def measure(self, sample: Sample) -> Verdict:
        self.revision = object()
        kalman, stream, before = self.kalman, sample.stream, self._inflation
        verdict, self.evidence[stream] = weigh_sample(
            kalman, self.fractions(), self.products, sample, self.evidence[stream]
        )
        inflations = np.array([evidence.inflation for evidence in self.evidence.values()])
        self._inflation, errors = inflations[self.products.of_errors], kalman.parameters.impurities
        places = kalman.constants.start + np.arange(errors.start, errors.stop)
        more = np.maximum(self._inflation - before, 0) * kalman.parameters.variance_per_s[errors]
        kalman.covariance[places, places] += _WIDENED_AT_ONCE_S * more
        return verdict

    def take(self, step: Step) -> None:
        kalman, settings = self.kalman, self._rig.estimator
        self._step, self.time_s, period_s = step, step.time_s, settings.period_s
        heater_share = period_s / (period_s + settings.heater_lag_s)
        sensor_share = period_s / (period_s + settings.sensor_lag_s)
        for _ in range(step.periods):
            if self._unpredicted_s >= 2 * _CORRECT_EVERY_S:
                self._predict_covariance(step)
            self._heater_kw += heater_share * (step.inputs[HEATER] - self._heater_kw)
            self.given = self._given(step)
            kalman.advance(self.given, period_s)
            true_c = kalman.model.temperatures_c(kalman.state)[self._stages]
            self._sensed_c = self._sensed_c + sensor_share * (true_c - self._sensed_c)
            self._unpredicted_s += period_s
            self._uncorrected_s += period_s
        self._distances_k.append(self._distance_k(step))
        if self._uncorrected_s >= _CORRECT_EVERY_S:
            self._predict_covariance(step)
            self._correct()

    def _distance_k(self, step: Step) -> Array:
        """Each reading minus the value that the reference trajectory predicts for it."""
        return step.celsius - self._sensed_c - self.kalman.values[self.kalman.parameters.offsets]

    def _predict_covariance(self, step: Step) -> None:
        parameters = self.kalman.parameters
        variance_per_s = parameters.variance_per_s.copy()
        gained = _LOCAL_PER_K * self._moved_k / self._unpredicted_s + _LOCAL_PER_S
        variance_per_s[parameters.of_operating_point] += gained * parameters.local_variance
        variance_per_s[parameters.impurities] *= self._inflation
        variance_per_s[parameters.weather] *= not step.has_barometer
        variance_per_s[parameters.offsets][list(self.drifting)] = _DRIFT_K_PER_ROOT_H**2 / 3600
        if self.time_s - self._corrected_s > _BLIND_AFTER_S:
            variance_per_s[parameters.of_feed] *= _BLIND_FEED_WANDER**2
            self.kalman.add_mixing_noise(_BLIND_MIXING**2 * self._unpredicted_s)
        self.kalman.predict_covariance(self._unpredicted_s, variance_per_s)
        root, profile = scatter_root(self.kalman), self.kalman.profile
        self.kalman.covariance[profile, profile] += root @ root.T
        self._unpredicted_s = 0.0
        if self._rig.column.reboiler.volume_l:
            model, reboiler = self.kalman.model, self._rig.column.reboiler
            held = float(model.moles(self.kalman.state)[-1].sum()) / reboiler.holdup_mol
            self._liquid_share = (
                held * reboiler.level_percent / model.level_percent(self.kalman.state)
            )

    def _correct(self) -> None:
        kalman, elapsed_s = self.kalman, self._uncorrected_s
        distances_k = _without_spikes(np.array(self._distances_k))
        self._age_s += elapsed_s
        self._uncorrected_s, self._distances_k = 0.0, []
        self.revision = object()
        counts = (~np.isnan(distances_k)).sum(axis=0)
        seen = np.flatnonzero(counts)
        if not len(seen):
            return
        self._corrected_s = self.time_s
        if self.time_s - self._rippled_s >= _RIPPLE_EVERY_S:
            self._rippled_s = self.time_s
            kalman.ripple = funnel_ripple(kalman.model, kalman.state, kalman.conditions)
        sensitivity = kalman.linear.temperatures[seen]
        innovation = np.nansum(distances_k, axis=0)[seen] / counts[seen]
        innovation -= sensitivity @ kalman.deviation
        self.innovations_k = np.full(len(counts), np.nan)
        self.innovations_k[seen] = innovation
        start_noise_k = _START_NOISE_K * exp(-self._age_s / _START_NOISE_TIME_S)
        moved_k = sensitivity[:, kalman.profile] @ kalman.movement
        trend_k = self._trend_k = self._trend_k.copy()
        trend_k[seen] -= (moved_k - trend_k[seen]) * expm1(-elapsed_s / _TREND_TIME_S)
        self._moved_k = sqrt(float(np.mean(trend_k[seen] ** 2)))
        transient = start_noise_k**2 + (_TIMING_ERROR * moved_k) ** 2
        stated = self._rig.estimator.noise_k**2 / counts[seen] + _MODEL_ERROR_K**2
        if elapsed_s:
            self._noise = self._noise.after(seen, innovation, stated)
            # This uses the stated noise, so that a quiet sensor does not raise an alarm sooner.
            misfit, normalised = attribute_innovation(kalman, seen, innovation, stated + transient)
            misfit = min(misfit, _MAX_COUNTED_MISFIT)
            self._drift_score = self._drift_score * exp(-elapsed_s / _DRIFT_SCORE_TIME_S)
            weight = sqrt(2 * min(elapsed_s, _BLIND_AFTER_S) / _DRIFT_SCORE_TIME_S)
            self._drift_score[seen] += weight * np.clip(
                normalised, -_MAX_COUNTED_NORMALISED, _MAX_COUNTED_NORMALISED
            )
            self.misfit -= (misfit - self.misfit) * expm1(-elapsed_s / _MISFIT_TIME_S)
        kalman.correct(sensitivity, innovation, self._noise.variance(seen, stated) + transient)
        move = kalman.move_reference(-expm1(-elapsed_s / _FOLLOW_TIME_S))
        offsets_k = move[kalman.constants][kalman.parameters.offsets]
        self._sensed_c = self._sensed_c + kalman.linear.temperatures @ move - offsets_k

    def _given(self, step: Step) -> Conditions:
        given = self._base.changed({tag: v for tag, v in step.inputs.items() if tag != LEVEL})
        given[HEATER] = self._heater_kw
        if LEVEL in step.inputs:
            share = (
                step.inputs[LEVEL] * self._liquid_share / self._rig.column.reboiler.level_percent
            )
            given[HOLDUP][-1] *= max(share, 0.1)
        return given


def _without_spikes(distances_k: Array) -> Array:
    """The residuals by step and sensor, with NaN for those far from their sensor's median."""
    counts = np.count_nonzero(~np.isnan(distances_k), axis=0)
    medians_k = np.sort(distances_k, axis=0)[counts // 2, np.arange(len(counts))]
    return np.where(
        (np.abs(distances_k - medians_k) > _SPIKE_K) & (counts > 2), np.nan, distances_k
    )
