"""The filter's measurement update for a lab sample, with outlier rejection."""

from collections.abc import Mapping
from datetime import datetime
from typing import Literal, NamedTuple

import numpy as np

from kaibel.estimator.kalman.filter import Filter, discrepancy
from kaibel.plant.arrays import Array
from kaibel.plant.lab_samples import LabSample
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import FEED

OUTLIER_SD = 4.0
_MAX_BELIEVED = 0.05
"""Beyond this difference in mole fraction, even a repeated result is taken for a mixed-up vial."""
_REPEAT_WITHIN = 0.4


class Sample(NamedTuple):
    key: str
    time_s: float
    """When it was drawn, on the clock of `Estimator.add`."""
    stream: str
    """A product's name, or `feed`."""
    fractions: Mapping[str, float]
    """Mole fractions by component; any may be left out."""
    sd: float

    @classmethod
    def of(cls, sample: LabSample, rig: Rig, now_s: float, now: datetime) -> "Sample":
        """`now_s` and `now` are the same moment, on the estimator's clock and as a time of day."""
        time_s = now_s - (now - sample.drawn).total_seconds()
        sd = sample.sd or rig.estimator.sample_sd
        return cls(sample.id, time_s, sample.stream, sample.fractions, sd)


class Verdict(NamedTuple):
    status: Literal["used", "outlier", "unused"]
    reason: str = ""


def assimilate(kalman: Filter, sample: Sample, refused: dict[str, dict[str, float]]) -> Verdict:
    """Correct the filter with a sample, unless it is an outlier.

    `refused` keeps each stream's last innovation if it was rejected. If the next sample repeats it,
    the filter is taken to be wrong: its covariance is widened and the sample is used.
    """
    components = kalman.model.rig.mixture.components
    names = list(sample.fractions)
    rows = [components.index(name) for name in names]
    expected, sensitivity = (part[rows] for part in _expectation(kalman, sample.stream))
    innovation = np.array(list(sample.fractions.values())) - expected
    variance = np.maximum((sensitivity @ kalman.covariance * sensitivity).sum(axis=1), 0)
    distances = np.abs(innovation) / np.sqrt(variance + discrepancy(expected) ** 2 + sample.sd**2)
    worst = int(np.argmax(distances))
    name, before, reason = names[worst], refused.pop(sample.stream, {}), ""
    if distances[worst] > OUTLIER_SD:
        is_repeat = abs(before.get(name, 0.0) / innovation[worst] - 1) < _REPEAT_WITHIN
        if not is_repeat or np.abs(innovation).max() > _MAX_BELIEVED:
            refused[sample.stream] = dict(zip(names, innovation.tolist(), strict=True))
            reason = (
                f"{name} is {sample.fractions[name]:.4f} against an estimate of "
                f"{expected[worst]:.4f}, {distances[worst]:.0f} standard deviations away"
            )
            return Verdict("outlier", reason)
        reason = "far from the estimate, but it repeats the sample before"
        along = kalman.covariance @ sensitivity[worst] * innovation[worst]
        along /= max(variance[worst], sample.sd**2)
        kalman.covariance += np.outer(along, along)
    # A complete analysis sums to one, so each of its errors appears in two of its fractions.
    counted = 2 if len(names) == len(components) else 1
    kalman.correct(sensitivity, innovation, np.full(len(names), counted * sample.sd**2))
    return Verdict("used", reason)


def _expectation(kalman: Filter, stream: str) -> tuple[Array, Array]:
    """The stream's estimated mole fractions, and their derivatives by the filter's state."""
    count = kalman.model.components
    sensitivity = np.zeros((count, len(kalman.deviation)))
    if stream == FEED:
        reference = kalman.parameters.feed(kalman.values)
        places = kalman.constants.start + kalman.parameters.of_feed
        sensitivity[:, places] = np.eye(count) - 1 / count
    else:
        stage = kalman.model.layout.product_stages[stream]
        reference = kalman.model.fractions(kalman.state)[stage]
        sensitivity[:, kalman.places[stage]] = kalman.expand
    return reference + sensitivity @ kalman.deviation, sensitivity
