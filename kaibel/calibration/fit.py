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
from kaibel.calibration.tracking import cold_prior, misfits, track
from kaibel.estimator.offline.calibration import (
    TOO_SHORT,
    Determined,
    Fit,
    Fitted,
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
_WANDER = 0.3
"""The share of their usual random walk that the parameters keep during the fit."""
_LAG_STEP, _LEAST_LAG_S, _NEAR_MISFIT = 1.4, 0.05, 1.04
_FIXED_VARIANCE = 1e-10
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
    lag = _liquid_lag(rig, runs)
    rig = override_rig(rig, lag_change := {"column.liquid_lag_s": lag.value})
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
    changes |= lag_change
    rig = override_rig(original, changes)
    belief.covariance[fixed, fixed] = Parameters(rig).sd[fixed] ** 2
    table, values = calibration_table(rig, belief), describe(rig, belief, original)
    fit = Fit(table, [*values, lag], found.good_s / 3600, found.verdicts, found.drifted)
    return FittedColumn(with_calibration(rig, table), changes, fit)


def _liquid_lag(rig: Rig, runs: Sequence[RecordedData]) -> Fitted:
    """A search for the least misfit, since the filter's holdups have no dynamics of their own.

    The interval is that of the trials whose misfit is near the least, and half a step more.
    """
    stated = rig.column.liquid_lag_s
    lags_s, totals = np.maximum(stated * _LAG_STEP ** np.arange(-2.0, 3.0), _LEAST_LAG_S), []
    for lag_s in lags_s.tolist():
        tried = override_rig(rig, {"column.liquid_lag_s": lag_s})
        totals.append(
            sum(misfits(track(tried, cold_prior(tried, runs), run)).sum() for run in runs)
        )
    near_s = lags_s[np.array(totals) <= _NEAR_MISFIT * min(totals)]
    value = stated if stated in near_s else round(float(lags_s[np.argmin(totals)]), 2)
    half_width = float(np.abs(near_s - value).max()) + value * (_LAG_STEP - 1) / 2
    determined: Determined = "yes" if len(near_s) <= 2 else "partly" if len(near_s) == 3 else "no"
    return Fitted("liquid_lag", "s", stated, value, half_width, determined, "")


def _prior(rig: Rig, runs: Sequence[RecordedData], reboiler_sd: float | None) -> Belief:
    prior, index = cold_prior(rig, runs), Parameters(rig).index
    sds = {"size.reboiler": reboiler_sd, "holdup.reboiler": reboiler_sd and reboiler_sd / 3}
    for name, sd in (sds | {"enthalpy": rig.estimator.doubt.enthalpy}).items():
        if sd and name in index:
            prior.covariance[index[name], index[name]] = np.square(sd)
    return prior
