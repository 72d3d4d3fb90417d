"""Fits the rig's parameters to recorded runs and their samples.

The filter's final parameter estimate is their posterior distribution given all the data. The fit is
therefore one pass of the filter over the runs, each starting from the result of the one before.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from kaibel.estimator.estimate import Estimate
from kaibel.estimator.estimator import MISFIT, Estimator
from kaibel.estimator.lab.measurement_update import Verdict
from kaibel.estimator.offline.recorded_runs import RecordedData, estimate_run
from kaibel.estimator.offline.validation import Z_95
from kaibel.estimator.parameters import Belief, Parameters
from kaibel.estimator.soft_sensor.regression import FALLBACK
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.estimator import Calibration

Determined = Literal["yes", "partly", "no"]

_LEAST_S = 900.0
_MAX_DOUBTED_SHARE = 0.2
_AGEING_S = 4 * 3600.0
"""The rig changes after the last run, so the parameters' random walk over this time is added."""
_WELL, _PARTLY = 0.4, 0.75
"""Limits on the ratio of a parameter's posterior to its prior standard deviation."""
_CONFUSED = 0.5
_DIGITS = 6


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


def calibrate(
    rig: Rig, runs: Sequence[RecordedData], progress: Callable[[float], None] = lambda share: None
) -> Fit:
    """Fit the parameters, starting from the rig file's prior standard deviations.

    An earlier calibration is ignored, because it may rest on the same data.
    """
    rig = with_calibration(rig, Calibration())
    parameters = Parameters(rig)
    belief, verdicts, drifted = parameters.prior, dict[str, Verdict](), dict[str, float]()
    good_s = doubted_s = 0.0
    for number, run in enumerate(sorted(runs, key=lambda run: run.times[0])):

        def report(share: float, number: int = number) -> None:
            progress((number + share) / len(runs))

        estimator, before = Estimator(rig, belief), None
        for result in estimate_run(estimator, run, report):
            if isinstance(result, Estimate) and isinstance(before, Estimate):
                step_s = min(result.time_s - before.time_s, _LEAST_S)
                fits = result.doubt not in (MISFIT, FALLBACK)
                good_s += step_s * fits
                doubted_s += step_s * (not fits)
                drifted |= result.drifts_k
            before = result
        belief = estimator.belief
        verdicts |= {sample.key: verdict for sample, verdict in estimator.verdicts}
    if doubted_s > _MAX_DOUBTED_SHARE * (good_s + doubted_s):
        raise InputError(
            f"the model does not fit {doubted_s / (good_s + doubted_s):.0%} of the data; check the "
            "rig file against the rig, or widen [estimator.doubt]"
        )
    if good_s < _LEAST_S or belief is parameters.prior:
        raise InputError("calibration needs at least 15 minutes of a boiling column")
    fitted = _describe(parameters, belief)
    return Fit(_table(parameters, belief), fitted, good_s / 3600, verdicts, list(drifted))


def _table(parameters: Parameters, belief: Belief) -> Calibration:
    lasting = np.delete(np.arange(parameters.count), parameters.passing)
    covariance = belief.covariance + np.diag(_AGEING_S * parameters.variance_per_s)
    root = np.linalg.cholesky(covariance[np.ix_(lasting, lasting)])
    names = [parameters.all[index].name for index in lasting]

    def rounded(values: Sequence[float]) -> list[float]:
        return [float(f"{value:.{_DIGITS}g}") for value in values]

    return Calibration(
        corrections=dict(zip(names, rounded(belief.mean[lasting].tolist()), strict=True)),
        covariance_root={name: rounded(root[n, : n + 1].tolist()) for n, name in enumerate(names)},
    )


def _describe(parameters: Parameters, belief: Belief) -> list[Fitted]:
    sd = np.sqrt(belief.covariance.diagonal())
    correlation = np.abs(belief.covariance / np.outer(sd, sd) - np.eye(len(sd)))
    described = []
    for index in np.delete(np.arange(parameters.count), parameters.passing):
        parameter, left = parameters.all[index], sd[index] / parameters.sd[index]
        determined: Determined = "yes" if left < _WELL else "partly" if left < _PARTLY else "no"
        other = int(np.argmax(correlation[index]))
        is_confused = determined != "yes" and correlation[index, other] > _CONFUSED
        scale = parameter.stated if parameter.relative else 1.0
        described.append(
            Fitted(
                parameter.name,
                parameter.unit,
                parameter.stated,
                parameter.stated + scale * float(belief.mean[index]),
                Z_95 * scale * float(sd[index]),
                determined,
                parameters.all[other].name if is_confused else "",
            )
        )
    return described
