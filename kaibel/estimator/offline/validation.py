"""Compares the estimate with lab samples that it had not yet used."""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import timedelta
from math import hypot, sqrt
from statistics import fmean
from typing import NamedTuple

import numpy as np

from kaibel.estimator.estimate import Estimate, NoEstimate
from kaibel.estimator.estimator import Estimator
from kaibel.estimator.offline.recorded_runs import RecordedData, estimate_run
from kaibel.plant.lab_samples import LabSample, Status
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import PRESSURE
from kaibel.plant.tags import purity_tag, sd_tag

Z_95 = 1.96
_MAX_AGE = timedelta(minutes=5)


@dataclass(frozen=True)
class Comparison:
    sample: LabSample
    status: Status
    measured: float
    estimated: float
    half_width: float
    """The half-width of the residual's 95 % interval, from the errors of estimate and analysis."""
    static: float | None = None
    """The soft sensor's estimate from the same temperatures."""

    @property
    def residual(self) -> float:
        return self.estimated - self.measured

    @property
    def held(self) -> bool:
        return abs(self.residual) <= self.half_width


class Score(NamedTuple):
    product: str
    samples: int
    rms: float
    bias: float
    held: int
    """How many samples lay within the 95 % interval."""
    static_rms: float | None


def measured_purity(rig: Rig, sample: LabSample) -> float | None:
    product = rig.products.get(sample.stream)
    return sample.fractions.get(product.component) if product else None


def compare(
    rig: Rig,
    sample: LabSample,
    status: Status,
    estimated: float,
    sd: float,
    static: float | None = None,
) -> Comparison | None:
    """Returns None for a sample that does not give a product's purity."""
    if (measured := measured_purity(rig, sample)) is None:
        return None
    half_width = Z_95 * hypot(sd, sample.sd or rig.estimator.sample_sd)
    return Comparison(sample, status, measured, estimated, half_width, static)


def scores(rig: Rig, comparisons: Iterable[Comparison]) -> list[Score]:
    """Outliers count too: only a person can say that a sample was wrong, by withdrawing it."""
    by_product: dict[str, list[Comparison]] = {product: [] for product in rig.products}
    for comparison in comparisons:
        by_product[comparison.sample.stream].append(comparison)
    found = []
    for product, own in by_product.items():
        if own:
            residuals = [c.residual for c in own]
            static = [c.static - c.measured for c in own if c.static is not None]
            held, static_rms = sum(c.held for c in own), _rms(static) if static else None
            found.append(
                Score(product, len(own), _rms(residuals), fmean(residuals), held, static_rms)
            )
    return found


def validate_run(
    rig: Rig, run: RecordedData, progress: Callable[[float], None] = lambda share: None
) -> list[Comparison]:
    """Compare each sample with the estimate at the last row before it was drawn."""
    estimator = Estimator(rig)
    samples = sorted(run.own_samples, key=lambda sample: sample.drawn)
    rows = [bisect_left(run.times, sample.drawn) - 1 for sample in samples]
    wanted = set(rows)
    results = {n: r for n, r in enumerate(estimate_run(estimator, run, progress)) if n in wanted}
    statuses = {sample.key: verdict.status for sample, verdict in estimator.verdicts}
    comparisons = []
    for sample, row in zip(samples, rows, strict=True):
        result, tag = results[row], purity_tag(sample.stream)
        if not isinstance(result, Estimate) or result.doubt or tag not in result.values:
            continue
        if sample.drawn - run.times[row] <= _MAX_AGE:
            second = _static_estimate(estimator, run, row)
            static = second.values[tag] if isinstance(second, Estimate) else None
            value, sd = result.values[tag], result.values[sd_tag(tag)]
            comparisons.append(
                compare(rig, sample, statuses.get(sample.id, "stored"), value, sd, static)
            )
    return [comparison for comparison in comparisons if comparison]


def _static_estimate(estimator: Estimator, run: RecordedData, row: int) -> Estimate | NoEstimate:
    values = {tag: column.item(row) for tag, column in run.columns.items()}
    celsius = np.array([values.get(tag, np.nan) for tag in estimator.rig.temperature_stages])
    return estimator.static_estimate(0.0, celsius, values.get(PRESSURE, np.nan))


def _rms(values: list[float]) -> float:
    return sqrt(fmean(value**2 for value in values))
