"""The sensors' offsets, from the minutes before boiling when all are at room temperature."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from kaibel.estimator.parameters import Belief, Parameters
from kaibel.estimator.resampling import Step
from kaibel.plant.arrays import Array
from kaibel.plant.model.layout import Layout
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import HEATER

_LEAST_S, _MOST_S, _MAX_HEATED_S, _LEAST_SENSORS = 110.0, 600.0, 180.0, 3
_WARMEST_C, _MAX_SPREAD_K = 40.0, 1.5
"""A column that is warmer or more uneven than this has not yet cooled."""
_OWN_SD_K = 0.08
"""Assumed: how far a sensor's offset when hot is from its offset when cold."""
_ROOM_SD_K, _STRATIFICATION_SD_K, _CHARGE_SD_K = 100.0, 1.0, 1.0
"""The room's temperature is unknown, it rises with height, and the charge may be at another."""
_UNEVEN_H, _NOISE_K_PER_H = 0.4, 0.5
"""A column that still drifts is uneven by this many hours of its drift."""


class ColdOffsets:
    def __init__(self, rig: Rig) -> None:
        self._rig, self._off_at_s = rig, np.inf
        self._steps: deque[Step] = deque()

    def add(self, step: Step) -> None:
        """Keeps the latest steps of a cold column, up to soon after the heater comes on."""
        if not step.inputs.get(HEATER) or step.time_s < self._off_at_s:
            self._off_at_s = step.time_s
        known = step.celsius[~np.isnan(step.celsius)]
        is_cold = len(known) >= _LEAST_SENSORS and np.median(known) < _WARMEST_C
        if is_cold and step.time_s <= self._off_at_s + _MAX_HEATED_S:
            self._steps.append(step)
            while self._steps[0].time_s < step.time_s - _MOST_S:
                self._steps.popleft()

    def update(self, parameters: Parameters, belief: Belief) -> Belief:
        """The belief after a Kalman update with those steps, if they show a cold column."""
        times_s = np.array([step.time_s for step in self._steps])
        if len(times_s) < 4 or np.ptp(times_s) < _LEAST_S:
            return belief
        celsius = np.array([step.celsius for step in self._steps])
        if len(seen := np.flatnonzero(~np.isnan(celsius).any(axis=0))) < _LEAST_SENSORS:
            return belief
        k_per_h, means_c = np.polyfit((times_s - times_s.mean()) / 3600, celsius[:, seen], 1)
        found_k = means_c - np.median(means_c)
        if np.median(np.abs(found_k)) > _MAX_SPREAD_K:
            return belief
        places, covariance = parameters.offsets.start + seen, belief.covariance.copy()
        errors_k, noise = found_k - belief.mean[places], self._noise(seen, k_per_h)
        # The sensors may be much worse than the rig file expects.
        spread = (1.5 * np.median(np.abs(errors_k))) ** 2
        covariance[places, places] = np.maximum(covariance[places, places], spread)
        cross = covariance[places]
        gain = np.linalg.solve(cross[:, places] + noise, cross).T
        covariance -= gain @ cross
        return Belief(belief.mean + gain @ errors_k, (covariance + covariance.T) / 2)

    def _noise(self, seen: NDArray[np.intp], k_per_h: Array) -> Array:
        stages = np.array(list(self._rig.temperature_stages.values()))[seen]
        drifts = np.maximum(np.abs(k_per_h) - _NOISE_K_PER_H, abs(np.median(k_per_h)))
        own = np.where(stages == self._rig.column.reboiler_stage, _CHARGE_SD_K, _OWN_SD_K)
        heights = _heights(self._rig)[stages]
        shared = _ROOM_SD_K**2 + _STRATIFICATION_SD_K**2 * np.outer(heights, heights)
        noise: Array = np.diag(own**2 + (_UNEVEN_H * drifts) ** 2) + shared
        return noise


def _heights(rig: Rig) -> Array:
    """By stage, from 0 at the reboiler to 1 at the condenser."""
    layout = Layout(rig)
    heights = np.zeros(layout.count)
    for stage, streams in layout.vapour.items():
        heights[[int(stream.target) for stream in streams]] = heights[stage] + 1
    return heights / layout.height()
