"""Fits the column to recorded runs, by iterated passes of the estimator's filter.

The filter's last belief is the parameters' distribution given all the data. Each pass is linearised
about its starting values, so the second starts from the result of the first. It has the first
one's prior covariance, so that no data count twice in the intervals.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kaibel.calibration.fitted_keys import Changes, fold, reboiler_size
from kaibel.calibration.level_balance import reboiler_holdup_mol
from kaibel.calibration.tracking import cold_prior
from kaibel.estimator.offline.calibration import (
    TOO_SHORT,
    Fit,
    calibration_table,
    describe,
    filter_pass,
    with_calibration,
)
from kaibel.estimator.offline.recorded_runs import RecordedData
from kaibel.estimator.parameters import Belief, Parameters
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig, override_rig
from kaibel.plant.rig.schema.estimator import Calibration

_PASSES = 2
_WANDER = 0.1
"""The share of their usual random walk that the parameters keep during the fit."""
_ENTHALPY_SD, _FIXED_VARIANCE = 0.5, 1e-10
_SCALE_IS_KNOWN = {"estimator.doubt.feed_rate": 0.0, "estimator.doubt.heater_kw": 0.0}
"""Temperatures stay the same if all flows and holdups grow together, and the filter would drift
that way. The feed pump and the heater therefore set the scale."""


class FittedColumn(NamedTuple):
    rig: Rig
    """With the fitted keys and the estimator's calibration, but the old loops."""
    changes: Changes
    fit: Fit


def fit_column(
    rig: Rig, runs: Sequence[RecordedData], progress: Callable[[float], None] = lambda share: None
) -> FittedColumn:
    """An earlier fit gives the starting values, but its covariance is ignored."""
    original = rig = with_calibration(rig, Calibration())
    rig = override_rig(rig, _SCALE_IS_KNOWN)
    if holdup := reboiler_holdup_mol(rig, runs):
        rig = override_rig(rig, reboiler_size(rig, holdup.value))
    belief = prior = _prior(rig, runs, holdup and holdup.sd / holdup.value)
    for number in range(_PASSES):

        def report(share: float, number: int = number) -> None:
            progress((number + share) / _PASSES)

        found = filter_pass(rig, Belief(belief.mean, prior.covariance), runs, report, _WANDER)
        if not found.good_s and not found.doubted_s:
            raise InputError(TOO_SHORT)
        rig, changes, belief = fold(rig, found.belief)
    found.require_fit()
    fixed = belief.covariance.diagonal() < _FIXED_VARIANCE
    rig = override_rig(original, changes)
    belief.covariance[fixed, fixed] = Parameters(rig).sd[fixed] ** 2
    table, values = calibration_table(rig, belief), describe(rig, belief, original)
    fit = Fit(table, values, found.good_s / 3600, found.verdicts, found.drifted)
    return FittedColumn(with_calibration(rig, table), changes, fit)


def _prior(rig: Rig, runs: Sequence[RecordedData], reboiler_sd: float | None) -> Belief:
    prior, index = cold_prior(rig, runs), Parameters(rig).index
    sds = {"size.reboiler": reboiler_sd, "holdup.reboiler": reboiler_sd and reboiler_sd / 3}
    for name, sd in (sds | {"enthalpy": _ENTHALPY_SD}).items():
        if sd and name in index:
            prior.covariance[index[name], index[name]] = np.square(sd)
    return prior
