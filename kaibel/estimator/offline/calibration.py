"""Fits the rig's parameters to recorded runs and their samples.

The filter's final parameter estimate is their posterior distribution given all the data. The fit is
therefore one pass of the filter over the runs, each starting from the result of the one before.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import exp
from typing import Literal, NamedTuple

import numpy as np

from kaibel.estimator.estimate import STARTING, Estimate
from kaibel.estimator.estimator import MISFIT, Estimator
from kaibel.estimator.lab.measurement_update import Verdict
from kaibel.estimator.offline.recorded_runs import RecordedData, estimate_run
from kaibel.estimator.offline.validation import Z_95
from kaibel.estimator.parameters import Belief, Parameters
from kaibel.estimator.soft_sensor.regression import FALLBACK
from kaibel.plant.arrays import Array
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.estimator import Calibration
from kaibel.plant.rig.schema.process import CONDENSER, REBOILER

Determined = Literal["yes", "partly", "no"]

_LEAST_S = 900.0
_MAX_DOUBTED_SHARE = 0.2
_AGEING_S = 4 * 3600.0
"""The rig changes after the last run, so the parameters' random walk over this time is added."""
_WELL, _PARTLY = 0.4, 0.75
"""Limits on the ratio of a parameter's posterior to its prior standard deviation."""
_CONFUSED = 0.5
_DIGITS, _DECIMALS = 4, 8
_SHARED = ("packing", "size.packing", "size.reboiler", "ideality")
TOO_SHORT = "calibration needs at least 15 minutes of a column that boils and separates its feed"


class Fitted(NamedTuple):
    name: str
    unit: str
    stated: float
    """The rig file's value: 1 for a gain, and 0 for an error term."""
    value: float
    half_width: float
    """The half-width of the 95 % interval."""
    determined: Determined
    confused_with: str
    """The parameter that is most strongly correlated with this one, or empty."""


@dataclass(frozen=True)
class Fit:
    table: Calibration
    """The table to write into the rig file."""
    parameters: list[Fitted]
    hours: float
    """The hours of data that had a good estimate."""
    verdicts: dict[str, Verdict]
    """The verdict on each sample, by its id."""
    drifted: list[str]

    @property
    def counts(self) -> Counter[str]:
        return Counter(verdict.status for verdict in self.verdicts.values())


def with_calibration(rig: Rig, table: Calibration) -> Rig:
    estimator = rig.estimator.model_copy(update={"calibration": table})
    return rig.model_copy(update={"estimator": estimator})


class FilterPass(NamedTuple):
    belief: Belief
    good_s: float
    doubted_s: float
    verdicts: dict[str, Verdict]
    drifted: list[str]

    def require_fit(self) -> None:
        if self.doubted_s > _MAX_DOUBTED_SHARE * (total_s := self.good_s + self.doubted_s):
            raise InputError(
                f"the model does not fit {self.doubted_s / total_s:.0%} of the data; check the "
                "rig file against the rig, or widen [estimator.doubt]"
            )
        if self.good_s < _LEAST_S:
            raise InputError(TOO_SHORT)


def filter_pass(
    rig: Rig,
    belief: Belief,
    runs: Sequence[RecordedData],
    progress: Callable[[float], None],
    wander: float = 1.0,
) -> FilterPass:
    """Run the estimator over the runs. `wander` is for `Parameters.hold_steady`."""
    verdicts, drifted = dict[str, Verdict](), dict[str, float]()
    good_s = doubted_s = 0.0
    for number, run in enumerate(sorted(runs, key=lambda run: run.times[0])):

        def report(share: float, number: int = number) -> None:
            progress((number + share) / len(runs))

        estimator, before = Estimator(rig, belief), None
        estimator.parameters.hold_steady(wander)
        for result in estimate_run(estimator, run, report):
            if isinstance(result, Estimate) and isinstance(before, Estimate):
                step_s = min(result.time_s - before.time_s, _LEAST_S)
                good_s += step_s * (result.doubt not in (MISFIT, FALLBACK, STARTING))
                doubted_s += step_s * (result.doubt in (MISFIT, FALLBACK))
                drifted |= result.drifts_k
            before = result
        belief = estimator.belief
        verdicts |= {sample.key: verdict for sample, verdict in estimator.verdicts}
    return FilterPass(belief, good_s, doubted_s, verdicts, list(drifted))


def calibrate(
    rig: Rig, runs: Sequence[RecordedData], progress: Callable[[float], None] = lambda share: None
) -> Fit:
    """Fit the estimator's parameters in one pass, from the rig file's prior standard deviations.

    An earlier calibration is ignored, because it may rest on the same data.
    """
    rig = with_calibration(rig, Calibration())
    parameters = Parameters(rig)
    found = filter_pass(rig, parameters.prior, runs, progress)
    found.require_fit()
    table, fitted = calibration_table(rig, found.belief), describe(rig, found.belief)
    return Fit(table, fitted, found.good_s / 3600, found.verdicts, found.drifted)


def calibration_table(rig: Rig, belief: Belief) -> Calibration:
    parameters = Parameters(rig)
    lasting = np.delete(np.arange(parameters.count), parameters.passing)
    covariance = belief.covariance + np.diag(_AGEING_S * parameters.variance_per_s)
    root: Array = np.asarray(np.linalg.cholesky(covariance[np.ix_(lasting, lasting)]), dtype=float)
    names, mean = [parameters.all[index].name for index in lasting], belief.mean.copy()
    mean[parameters.offsets] -= list(rig.offsets_k.values())

    def rounded(values: Array) -> list[float]:
        return [float(f"{value:.{_DIGITS}g}") for value in values.round(_DECIMALS) + 0.0]

    return Calibration(
        corrections=dict(zip(names, rounded(mean[lasting]), strict=True)),
        covariance_root={name: rounded(root[n, : n + 1]) for n, name in enumerate(names)},
    )


def describe(rig: Rig, belief: Belief, original: Rig | None = None) -> list[Fitted]:
    """Each value as a whole: a section's efficiency includes what all sections share.

    `belief` corrects the values of `rig`, and the stated values are those of `original`.
    """
    parameters = Parameters(rig)
    stated = {parameter.name: parameter.stated for parameter in Parameters(original or rig).all}
    shown = [
        parameters.all[index]
        for index in np.delete(np.arange(parameters.count), parameters.passing)
        if parameters.all[index].name not in _SHARED
    ]
    values, slopes = [], np.zeros((len(shown), parameters.count))
    for parameter, row in zip(shown, slopes, strict=True):
        own, name = parameters.index[parameter.name], parameter.name
        shared = [parameters.index[other] for other in _shared_by(name)]
        if name.startswith("holdup."):
            size = parameter.stated * exp(belief.mean[shared].sum())
            values.append(size * (1 + belief.mean.item(own)))
            row[own], row[shared] = size, values[-1]
        else:
            row[[own, *shared]] = 1
            if name.startswith("activity."):
                ideality = parameters.index["ideality"]
                row[ideality] = np.dot(parameters.all[ideality].shape, parameter.shape)
            values.append(parameter.stated + float(row @ belief.mean))
    covariance = slopes @ belief.covariance @ slopes.T
    sd, prior_sd = np.sqrt(covariance.diagonal()), np.sqrt(slopes**2 @ parameters.sd**2)
    correlation = np.abs(covariance / np.outer(sd, sd) - np.eye(len(sd)))
    described = []
    for n, parameter in enumerate(shown):
        left, other = sd[n] / prior_sd[n], int(np.argmax(correlation[n]))
        determined: Determined = "yes" if left < _WELL else "partly" if left < _PARTLY else "no"
        is_confused = determined != "yes" and correlation[n, other] > _CONFUSED
        described.append(
            Fitted(
                parameter.name,
                parameter.unit,
                stated.get(parameter.name, parameter.stated),
                values[n],
                Z_95 * float(sd[n]),
                determined,
                shown[other].name if is_confused else "",
            )
        )
    return described


def _shared_by(name: str) -> list[str]:
    if name.startswith("efficiency."):
        return ["packing"]
    if not name.startswith("holdup.") or name == f"holdup.{CONDENSER}":
        return []
    return ["size.reboiler" if name == f"holdup.{REBOILER}" else "size.packing"]
