"""Views of a recorded run that the checks and the fit share."""

import numpy as np
from numpy.typing import NDArray

from kaibel.estimator.offline.recorded_runs import RecordedData
from kaibel.plant.arrays import Array
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import HEATER
from kaibel.plant.thermodynamics.boiling_range import BoilingRange

COLD_MARGIN_K = 8.0
"""A reading this far below the lowest boiling point is not that of boiling liquid."""
_HOT_SHARE = 0.8


def elapsed_s(run: RecordedData) -> Array:
    return np.array([(time - run.times[0]).total_seconds() for time in run.times])


def column_of(run: RecordedData, tag: str) -> Array:
    return run.columns[tag] if tag in run.columns else np.full(len(run.times), np.nan)


def temperatures_c(rig: Rig, run: RecordedData) -> Array:
    """By row and sensor."""
    return np.column_stack([column_of(run, tag) for tag in rig.temperature_stages])


def coldest_boiling_c(rig: Rig) -> float:
    return BoilingRange(rig).range_c(rig.column.pressure_kpa)[0] - COLD_MARGIN_K


def boiling_for_s(rig: Rig, run: RecordedData) -> Array:
    """By row, how long the whole column has been boiling."""
    celsius, times_s = temperatures_c(rig, run), elapsed_s(run)
    is_hot = (celsius > coldest_boiling_c(rig)).sum(axis=1) >= _HOT_SHARE * _known(celsius)
    is_hot &= ~(column_of(run, HEATER) <= rig.column.heat_loss_kw)
    return times_s - np.maximum.accumulate(np.where(is_hot, 0.0, times_s))


def rows_of(run: RecordedData, rows: slice) -> RecordedData:
    columns = {tag: column[rows] for tag, column in run.columns.items()}
    return RecordedData(run.times[rows], columns, run.samples)


def _known(values: Array) -> NDArray[np.intp]:
    counts: NDArray[np.intp] = np.maximum(np.isfinite(values).sum(axis=1), 1)
    return counts
