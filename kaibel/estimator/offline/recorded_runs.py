"""Runs the estimator over recorded data."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from math import isfinite

from kaibel.estimator.estimate import Estimate, NoEstimate
from kaibel.estimator.estimator import Estimator
from kaibel.estimator.lab.measurement_update import Sample
from kaibel.plant.arrays import Array
from kaibel.plant.lab_samples import LabSample


@dataclass(frozen=True)
class RecordedData:
    times: Sequence[datetime]
    columns: Mapping[str, Array]
    """By tag; NaN is a missing value."""
    samples: Sequence[LabSample] = ()
    """Samples that were drawn outside `times` are ignored."""

    @property
    def own_samples(self) -> list[LabSample]:
        return [s for s in self.samples if self.times[0] < s.drawn <= self.times[-1]]


def estimate_run(
    estimator: Estimator, run: RecordedData, progress: Callable[[float], None] = lambda share: None
) -> Iterator[Estimate | NoEstimate]:
    """One result for each row. A sample counts from the time when it was drawn."""
    for sample in run.own_samples:
        estimator.add_sample(Sample.of(sample, estimator.rig, 0.0, run.times[0]))
    for row, time in enumerate(run.times):
        cells = ((tag, column.item(row)) for tag, column in run.columns.items())
        values = {tag: value for tag, value in cells if isfinite(value)}
        yield estimator.add((time - run.times[0]).total_seconds(), values)
        if not row % 100:
            progress(row / len(run.times))
