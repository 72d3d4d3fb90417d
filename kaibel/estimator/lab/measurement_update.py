"""The filter's measurement update for a lab sample, with outlier rejection."""

from collections.abc import Mapping
from datetime import datetime
from typing import Literal, NamedTuple

import numpy as np

from kaibel.estimator.kalman.filter import Filter, discrepancy
from kaibel.estimator.kalman.products import Products
from kaibel.estimator.lab.sample_evidence import SampleEvidence
from kaibel.plant.arrays import Array
from kaibel.plant.lab_samples import LabSample
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import FEED

OUTLIER_SD, _DISAGREES_SD = 3.5, 2.5
_MAX_BELIEVED = 0.25
"""Beyond this difference in mole fraction, even a repeated result is taken for a mixed-up vial."""
_LEAST_SD_SHARE = 0.3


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


def weigh_sample(
    kalman: Filter, fractions: Array, products: Products, sample: Sample, evidence: SampleEvidence
) -> tuple[Verdict, SampleEvidence]:
    """Correct the filter with a sample, unless it is an outlier.

    If it repeats an outlier, the filter is taken to be wrong: its covariance is widened and the
    sample is used. `fractions` is the present estimate. `evidence` is that of the sample's stream,
    and is returned with this one added.
    """
    components = kalman.model.rig.mixture.components
    names = list(sample.fractions)
    rows = [components.index(name) for name in names]
    expected, sensitivity = (
        part[rows] for part in _expectation(kalman, fractions, products, sample.stream)
    )
    found = np.array(list(sample.fractions.values()))
    innovation = found - expected
    variance = np.maximum((sensitivity @ kalman.covariance * sensitivity).sum(axis=1), 0)
    distances = np.abs(innovation) / np.sqrt(variance + discrepancy(expected) ** 2 + sample.sd**2)
    worst = int(np.argmax(distances))
    name, is_far = names[worst], bool(distances[worst] > OUTLIER_SD)
    by_name = dict(zip(names, innovation.tolist(), strict=True))
    is_wrong_vial = is_far and np.abs(innovation).max() > _MAX_BELIEVED
    if is_wrong_vial or (is_far and not evidence.is_repeated_by(name, innovation[worst])):
        reason = (
            f"{name} is {sample.fractions[name]:.4f} against an estimate of "
            f"{expected[worst]:.4f}, {distances[worst]:.0f} standard deviations away"
        )
        if not is_wrong_vial:
            evidence = evidence._replace(refused=by_name)
        return Verdict("outlier", reason), evidence
    if is_far:
        along = kalman.covariance @ sensitivity[worst] * innovation[worst]
        along /= max(variance[worst], (_LEAST_SD_SHARE * sample.sd) ** 2)
        kalman.covariance += np.outer(along, along)
    # A complete analysis sums to one, so each of its errors appears in two of its fractions.
    counted = 2 if len(names) == len(components) else 1
    kalman.correct(sensitivity, innovation, np.full(len(names), counted * sample.sd**2))
    reason = "far from the estimate, but it repeats the sample before" if is_far else ""
    main = worst if is_far else int(np.argmax(found))
    evidence = evidence.after_use(float(distances[main]), is_far)
    if distances[worst] > _DISAGREES_SD:  # a trend of such samples must not be rejected in turn
        evidence = evidence._replace(refused=by_name)
    return Verdict("used", reason), evidence


def assimilate(kalman: Filter, sample: Sample, refused: dict[str, dict[str, float]]) -> Verdict:
    """`weigh_sample`, for a caller that keeps only each stream's last rejected innovations."""
    evidence = SampleEvidence(refused.get(sample.stream, {}))
    verdict, evidence = weigh_sample(
        kalman, kalman.fractions(), Products(kalman.model), sample, evidence
    )
    refused[sample.stream] = evidence.refused
    return verdict


def _expectation(
    kalman: Filter, fractions: Array, products: Products, stream: str
) -> tuple[Array, Array]:
    """The stream's estimated mole fractions, and their derivatives by the filter's state."""
    if stream != FEED:
        number = list(kalman.model.purity_places).index(stream)
        added, by_state = products.correction(kalman, fractions)
        return fractions[products.stages[number]] + added[number], by_state[number]
    count = kalman.model.components
    sensitivity = np.zeros((count, len(kalman.deviation)))
    sensitivity[:, kalman.constants.start + kalman.parameters.of_feed] = np.eye(count) - 1 / count
    return kalman.parameters.feed(kalman.values) + sensitivity @ kalman.deviation, sensitivity
