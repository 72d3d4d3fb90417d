"""The sensors' offsets, from the time before heating when all are at room temperature."""

from collections.abc import Sequence

import numpy as np

from kaibel.calibration.run_arrays import column_of, elapsed_s, temperatures_c
from kaibel.estimator.offline.recorded_runs import RecordedData
from kaibel.estimator.parameters import Belief, Parameters
from kaibel.plant.arrays import Array
from kaibel.plant.model.layout import Layout
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import HEATER

_LEAST_S, _WARMEST_C, _MAX_SPREAD_K, _MAX_DRIFT_K = 240.0, 40.0, 1.5, 0.1
"""A column that is warmer, more uneven or changing faster than this has not yet cooled."""
_OWN_SD_K = 0.08
"""Assumed: how far a sensor's offset when hot is from its offset when cold."""
_ROOM_SD_K, _STRATIFICATION_SD_K, _CHARGE_SD_K = 100.0, 1.0, 1.0
"""The room's temperature is unknown, it rises with height, and the charge may be at another."""


def cold_prior(rig: Rig, runs: Sequence[RecordedData]) -> Belief:
    """The rig file's prior, with the offsets from the last run that begins cold, if any does."""
    parameters = Parameters(rig)
    for run in sorted(runs, key=lambda run: run.times[0], reverse=True):
        if (found_k := _differences_k(rig, run)) is not None:
            return _updated(rig, parameters, parameters.prior, found_k)
    return parameters.prior


def _differences_k(rig: Rig, run: RecordedData) -> Array | None:
    """Each sensor's cold reading less the median one; None if the run does not begin cold."""
    is_cold = np.logical_and.accumulate(~(column_of(run, HEATER) > 0))
    celsius = temperatures_c(rig, run)[is_cold]
    if not len(celsius) or elapsed_s(run)[is_cold][-1] < _LEAST_S:
        return None
    early, late = (np.ma.masked_invalid(half).mean(axis=0) for half in np.array_split(celsius, 2))
    means_c = (early + late) / 2
    if means_c.count() < 3:
        return None
    differences_k = means_c - np.ma.median(means_c)
    if (
        np.ma.median(means_c) > _WARMEST_C
        or np.ma.median(abs(differences_k)) > _MAX_SPREAD_K
        or np.ma.median(abs(late - early)) > _MAX_DRIFT_K
    ):
        return None
    return np.asarray(differences_k.filled(np.nan))


def _updated(rig: Rig, parameters: Parameters, belief: Belief, found_k: Array) -> Belief:
    """The belief after these differences, as a Kalman measurement update."""
    seen = np.flatnonzero(np.isfinite(found_k))
    places = parameters.offsets.start + seen
    stages = np.array(list(rig.temperature_stages.values()))[seen]
    heights = _heights(rig)[stages]
    noise = np.diag(np.where(stages == rig.column.reboiler_stage, _CHARGE_SD_K, _OWN_SD_K) ** 2)
    noise += _ROOM_SD_K**2 + _STRATIFICATION_SD_K**2 * np.outer(heights, heights)
    covariance = belief.covariance.copy()
    # Sensors may be much worse than the rig file expects, and one alone may be far worse.
    errors_k = found_k[seen] - belief.mean[places]
    spread = np.maximum(np.mean(errors_k**2), errors_k**2 / 4)
    covariance[places, places] = np.maximum(covariance[places, places], spread)
    cross = covariance[places]
    gain = np.linalg.solve(cross[:, places] + noise, cross).T
    covariance -= gain @ cross
    return Belief(belief.mean + gain @ errors_k, (covariance + covariance.T) / 2)


def _heights(rig: Rig) -> Array:
    """By stage, from 0 at the reboiler to 1 at the condenser."""
    layout = Layout(rig)
    heights = np.zeros(layout.count)
    for stage, streams in layout.vapour.items():
        heights[[int(stream.target) for stream in streams]] = heights[stage] + 1
    return heights / layout.height()
