"""The estimator over a recorded run."""

from collections.abc import Iterator, Mapping
from math import isfinite

from kaibel.estimator.estimate import Estimate, NoEstimate
from kaibel.estimator.estimator import Estimator
from kaibel.plant.vle import Array


def estimate_run(
    estimator: Estimator, times_s: Array, columns: Mapping[str, Array]
) -> Iterator[Estimate | NoEstimate]:
    """One result for each row. NaN is a missing value."""
    for row, time_s in enumerate(times_s.tolist()):
        cells = ((tag, column.item(row)) for tag, column in columns.items())
        yield estimator.add(time_s, {tag: value for tag, value in cells if isfinite(value)})
