"""Runs the filter on a stream of readings: starting, stopping, self-checks and restarts."""

import logging
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from math import inf, isnan, nan

import numpy as np

from kaibel.estimator.cold_offsets import ColdOffsets
from kaibel.estimator.estimate import STARTING, Estimate, NoEstimate
from kaibel.estimator.kalman.initialisation import Initialiser
from kaibel.estimator.kalman.replay_buffer import ReplayBuffer
from kaibel.estimator.kalman.tracker import Tracker
from kaibel.estimator.lab.measurement_update import Sample, Verdict
from kaibel.estimator.lab.online_analyser import AnalyserSamples
from kaibel.estimator.lab.sample_log import SampleLog
from kaibel.estimator.parameters import Belief, Parameters
from kaibel.estimator.reporting import EstimateBuilder
from kaibel.estimator.resampling import MAX_BLIND_S, Resampler, Step, required_inputs
from kaibel.estimator.sensor_coverage import SensorCoverage
from kaibel.estimator.soft_sensor.regression import SoftSensor
from kaibel.plant.arrays import Array
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED, PRESSURE
from kaibel.plant.tags import purity_tag
from kaibel.plant.thermodynamics.boiling_range import BoilingRange

_log = logging.getLogger(__name__)

MISFIT = "the model does not fit the temperatures"
MIN_SENSORS = 3
_MISFIT_LIMIT = 4.0
_MAX_DRIFTING_SHARE = 0.25
_MISFIT_NOTICED_AFTER_S, _HARMLESS_MISFIT_S, _RESTART_AFTER_S = 1800.0, 90.0, 600.0
_PROBATION_S = 480.0
"""After a second restart on a misfit, the model must fit this long before it is believed."""
_RETRY_AFTER_S = 60.0
_WARM_UP_S, _MAX_WARM_UP_S = 120.0, 900.0
"""No estimate is given just after boiling begins.

The glass still condenses vapour and the packing is filling, and the model describes neither.
"""
_FIRST_PROFILE_S, _SEPARATING = 780.0, 0.8
"""A first profile is provisional if there is no feed, if it moves fast within this time, or if some
purity is below this and the column has not settled. A large reboiler can look steady for hours
while it loses its light components, so a settled column must also be giving a bottom product.

Temperatures then leave it ambiguous. Once the column separates its products or has settled, the
filter is accepted, unless an error in that profile has biased a parameter. It then starts afresh.
"""
_MAX_PROVISIONAL_SHIFT = 3.5
"""In prior standard deviations."""
_REPLAY_STEPS = 60
"""The most steps that are replayed in one call."""
_MAX_VERDICTS = 100_000
_NOT_RUNNING = "the estimator has no record of the column at that time"
_FAILED = NoEstimate("the filter failed on these data")
_FAILURES = (ArithmeticError, ValueError, RuntimeError)


class Estimator:
    """Estimates the compositions from readings, which must be added in time order.

    It behaves the same live, offline and on a run file.

    One thread at a time may use it. `belief` replaces the rig file's prior uncertainties and
    calibration.
    """

    def __init__(self, rig: Rig, belief: Belief | None = None) -> None:
        self.rig = rig
        model = ColumnModel(rig, full_physics=True)
        model.prepare_derivatives()
        self.parameters = Parameters(rig)
        self._belief = belief or self.parameters.prior
        is_fitted = belief is not None or rig.estimator.calibration.corrections
        self._cold = None if is_fitted else ColdOffsets(rig)
        """Used once: a later cold start would only repeat the same errors."""
        self._initialiser = Initialiser(model, self.parameters)
        self._summary = EstimateBuilder(model, self.parameters)
        self.verdicts: deque[tuple[Sample, Verdict]] = deque(maxlen=_MAX_VERDICTS)
        """A verdict for each sample, and another if it changes. Any thread may remove them."""
        self._sample_log = SampleLog(self.verdicts.append)
        self._boiling, self._window = BoilingRange(rig), Resampler(rig)
        self._analyser = rig.estimator.analyser and AnalyserSamples(rig, rig.estimator.analyser)
        self._required, self._sensors = required_inputs(rig), list(rig.temperature_stages)
        self._buffer: ReplayBuffer | None = None
        """Kept after boiling ends, for the samples that are still at the laboratory."""
        self._is_running = self._is_misfit = self._is_provisional = False
        self._seen_at_s, self._retry_at_s, self._misfit_since_s = -inf, -inf, inf
        self._fed_until_s = -inf
        self._misfit_restarts_s = deque([-inf, -inf], maxlen=2)
        self._cold_at_s, self._coverage = -inf, SensorCoverage(rig)
        self.latest: Estimate | NoEstimate = NoEstimate("no temperatures yet")

    @property
    def belief(self) -> Belief:
        """The parameter distribution from which the filter starts the next time.

        It leaves out a shutdown, when the column drains and cools in ways that the model lacks.
        """
        until_s = min(self._misfit_since_s - _MISFIT_NOTICED_AFTER_S, self._fed_until_s)
        trusted = self._buffer and self._buffer.before(until_s)
        if not trusted or self._is_provisional:
            return self._belief
        return self.parameters.persistent(trusted.kalman.belief)

    def add(self, time_s: float, values: Mapping[str, float]) -> Estimate | NoEstimate:
        """`values` has the good readings by tag, and the outputs that apply from now on."""
        if self._analyser and (sample := self._analyser(time_s, values)):
            self.add_sample(sample)
        step = self._window.add(time_s, values)
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                if self._buffer:
                    self._buffer.catch_up(_REPLAY_STEPS)
                if step:
                    self.latest = self._update(step)
        except _FAILURES as error:
            _log.warning("The estimator failed and will start afresh: %s", error)
            self._buffer, self._retry_at_s = None, time_s + _RETRY_AFTER_S
            self.latest = self._fallback(self._window.plausible(step)) if step else _FAILED
        if step:
            self._is_running &= self._buffer is not None and isinstance(self.latest, Estimate)
            self._sample_log.close(self._buffer.since_s if self._buffer else time_s, _NOT_RUNNING)
            if self._buffer and not self._is_running:
                for sample in self._sample_log.between(self._buffer.tracker.time_s, time_s):
                    self._sample_log.record_verdict(sample, Verdict("unused", _NOT_RUNNING))
        return self.latest

    def add_sample(self, sample: Sample) -> None:
        """Add a lab sample. It is applied at the time when it was drawn, past or future."""
        self._sample_log.add(sample)
        if self._buffer:
            self._buffer.revise(sample.time_s)

    def withdraw_sample(self, key: str) -> None:
        if (sample := self._sample_log.remove(key)) and self._buffer:
            self._buffer.revise(sample.time_s)

    def static_estimate(
        self, time_s: float, celsius: Array, pressure_kpa: float
    ) -> Estimate | NoEstimate:
        """The static soft sensor's estimate. NaN is a missing value.

        The soft sensor is trained at the first call.
        """
        if self._soft_sensor is None:
            return NoEstimate("the soft sensor could not be trained")
        kpa = pressure_kpa if pressure_kpa > 0 else self.rig.column.pressure_kpa
        return self._soft_sensor(time_s, celsius, kpa)

    def _update(self, step: Step) -> Estimate | NoEstimate:
        if self._cold:
            self._cold.add(step)
        if missing := [tag for tag in self._required if tag not in step.inputs]:
            return NoEstimate(f"{missing[0]} is not known")
        readings = zip(self._sensors, step.celsius.tolist(), strict=True)
        seen = {tag: celsius for tag, celsius in readings if not isnan(celsius)}
        step = self._window.plausible(step)
        self._coverage.add(step)
        if not self._boiling(step.inputs | seen):
            self._cold_at_s = step.time_s
            return NoEstimate("the column is not boiling")
        hot_s = step.time_s - self._cold_at_s
        if hot_s < _WARM_UP_S or (hot_s < _MAX_WARM_UP_S and self._coverage.moves_fast):
            return NoEstimate("the column has only just begun to boil")
        self._cold_at_s = -inf
        now_s, is_blind = step.time_s, np.count_nonzero(~np.isnan(step.celsius)) < MIN_SENSORS
        # Parameters that were estimated while the model did not fit are discarded.
        misfit_limit_s = _RESTART_AFTER_S if self._is_misfit else _HARMLESS_MISFIT_S
        if now_s - self._seen_at_s > MAX_BLIND_S or now_s - self._misfit_since_s > misfit_limit_s:
            self._is_running = False
        if self._is_provisional and self._is_determined(self.latest, step):
            self._is_running &= self._has_kept_to_its_prior()
            self._is_provisional = not self._is_running

        if self._buffer and self._is_running:
            self._fed_until_s = now_s if step.inputs[FEED] else self._fed_until_s
            self._misfit_since_s = self._misfit_since_s if self._is_misfit else inf
            self._buffer.take(step)
        elif is_blind:
            return NoEstimate("too few temperatures")
        elif now_s < self._retry_at_s:
            return self._fallback(step)
        else:
            if self._misfit_since_s < inf:
                self._misfit_restarts_s.append(now_s)
            self._belief, memory_s = self.belief, 3600 * self.rig.estimator.max_sample_age_h
            if self._is_on_probation(now_s):  # the belief itself may be what does not fit
                self._belief = self.parameters.loosened(self._belief)
            if self._cold:
                self._belief, self._cold = self._cold.update(self.parameters, self._belief), None
            self._buffer = ReplayBuffer(
                partial(Tracker, self._initialiser, self._belief, step), self._sample_log, memory_s
            )
            self._is_running, self._misfit_since_s, self._is_provisional = True, inf, False
        if not is_blind:
            self._seen_at_s = now_s
        return self._checked_estimate(self._buffer, step)

    def _is_determined(self, estimate: Estimate | NoEstimate, step: Step) -> bool:
        """Whether a filter that starts now can be trusted. See `_FIRST_PROFILE_S`."""
        if isinstance(estimate, NoEstimate) or not step.inputs[FEED] or self._coverage.moves_fast:
            return False
        least = min(estimate.values[purity_tag(name)] for name in self.rig.products)
        # The margin keeps a filter that has just started afresh from being provisional again.
        is_settled = self._coverage.is_steady and step.inputs.get(BOTTOMS, 1.0) > 0
        return is_settled or least > _SEPARATING + 0.05 * self._is_provisional

    def _is_on_probation(self, now_s: float) -> bool:
        before_s, last_s = self._misfit_restarts_s
        return now_s < last_s + _PROBATION_S and last_s < before_s + 3 * _RESTART_AFTER_S

    def _has_kept_to_its_prior(self) -> bool:
        if not self._buffer or self._misfit_since_s < inf:
            return False
        moved = (self._buffer.tracker.kalman.belief.mean - self._belief.mean) / self.parameters.sd
        free = [*self.parameters.passing, *self.parameters.of_holdup]
        return bool(np.abs(np.delete(moved, free)).max() < _MAX_PROVISIONAL_SHIFT)

    def _checked_estimate(self, buffer: ReplayBuffer, step: Step) -> Estimate:
        """The estimate, marked uncertain if the model does not fit or sensor coverage has a gap."""
        estimate, now_s = self._summary(buffer.tracker), step.time_s
        if now_s == buffer.began_s:
            self._is_provisional = not self._is_determined(estimate, step)
        elif now_s - buffer.began_s < _FIRST_PROFILE_S:
            self._is_provisional |= self._coverage.moves_fast
        if self._is_provisional:
            buffer.keep_first_profile()
        self._is_misfit = buffer.tracker.misfit > _MISFIT_LIMIT or len(estimate.drifts_k) > max(
            _MAX_DRIFTING_SHARE * len(self._sensors), 1
        )
        if self._is_misfit:
            self._misfit_since_s = min(self._misfit_since_s, now_s)
        if self._misfit_since_s < inf or self._is_on_probation(now_s):
            return replace(estimate, doubt=MISFIT, drifts_k={})
        if self._is_provisional:
            return replace(estimate, doubt=STARTING, drifts_k={}, mismatch="")
        blind_spot = self._coverage.blind_spot
        return replace(estimate, doubt=blind_spot) if blind_spot else estimate

    def _fallback(self, step: Step) -> Estimate | NoEstimate:
        result = self.static_estimate(step.time_s, step.celsius, step.inputs.get(PRESSURE, nan))
        return result if isinstance(result, Estimate) else _FAILED

    @cached_property
    def _soft_sensor(self) -> SoftSensor | None:
        try:
            return SoftSensor(self.rig)
        except _FAILURES as error:
            _log.warning("There is no soft sensor: %s", error)
            return None
