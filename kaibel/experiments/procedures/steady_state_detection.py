"""A statistical test for steady state."""

from collections import deque

import numpy as np
from scipy.special import stdtrit

from kaibel.plant.arrays import Array

BATCHES = 12
_CONFIDENCE = 0.95


def drift_bound(batch_means: Array) -> Array:
    """For each column, the most that it can have drifted over the whole window.

    It is the far end of the confidence interval of a fitted line's rise. Comparing it with a
    tolerance is Schuirmann's equivalence test (J. Pharmacokinet. Biopharm. 15, 657): steadiness
    must be shown, where a test for a trend would pass any data that are noisy enough. A swing or a
    bend widens the interval, and so fails too.
    """
    count = len(batch_means)
    times = (np.arange(count) - (count - 1) / 2) / count
    centred = batch_means - batch_means.mean(axis=0)
    rise = times @ centred / (times @ times)
    variance = ((centred - np.outer(times, rise)) ** 2).sum(axis=0) / (count - 2)
    bound: Array = np.abs(rise) + stdtrit(count - 2, _CONFIDENCE) * np.sqrt(
        variance / (times @ times)
    )
    return bound


class SteadyStateDetector:
    """Keeps batch means over a sliding window. Unlike scans, they are nearly independent."""

    def __init__(self, window_s: float, start_s: float) -> None:
        self._batch_s = window_s / BATCHES
        self._due_s = start_s + self._batch_s
        self._rows: list[list[float]] = []
        self._means: deque[Array] = deque(maxlen=BATCHES)

    def add(self, time_s: float, values: list[float]) -> Array | None:
        """Gives `drift_bound` after each batch, once the window is full.

        NaN stands for a value that is not good. A column with a batch mostly of those gives NaN.
        """
        self._rows.append(values)
        if time_s < self._due_s:
            return None
        rows, self._rows, self._due_s = np.array(self._rows), [], time_s + self._batch_s
        good = (~np.isnan(rows)).sum(axis=0)
        self._means.append(np.nansum(rows, axis=0) / np.where(2 * good > len(rows), good, np.nan))
        return drift_bound(np.array(self._means)) if len(self._means) == BATCHES else None
