"""The scatter in what the funnels draw, and its correction between the filter's updates.

A funnel does not deliver its mean duty in each cycle: its device takes the duty of one moment, and
the liquid arrives unevenly. That moves a side stream's purity by about 0.001 within a minute, which
the filter's update is too slow to follow. The temperatures show it, so each step's residuals are
regressed on the profiles that such errors leave.
"""

from math import sqrt

import numpy as np

from kaibel.estimator.kalman.filter import Filter
from kaibel.plant.arrays import Array

_DRAW_SD = 0.008
"""Assumed: the relative error of what a funnel draws in one minute."""
_PREDICTIONS = 3
"""How many of the filter's predictions such an error outlasts."""
_MAX_MISFIT = 2.0
"""Residuals that these profiles do not explain are an upset's or a sensor's, and are faded out."""


def scatter_root(kalman: Filter) -> Array:
    """A square root of the covariance that the profile gains in one prediction."""
    linear, places = kalman.linear, kalman.constants.start + kalman.parameters.of_funnels
    root: Array = linear.transition[:, places] * (_DRAW_SD * sqrt(60 / linear.step_s))
    return root


class ScatterCorrection:
    """It holds for the filter's present linearisation."""

    def __init__(self, kalman: Filter, noise_k: float) -> None:
        self.linear, self._noise_k = kalman.linear, noise_k
        roots = [scatter_root(kalman)]
        for _ in range(_PREDICTIONS - 1):
            roots.append(self.linear.transition[:, kalman.profile] @ roots[-1])
        root = np.hstack(roots)
        self._profiles = kalman.expand @ root[kalman.places]
        self._shown = shown = self.linear.temperatures[:, kalman.profile] @ root / noise_k
        self._gain = np.linalg.solve(shown.T @ shown + np.eye(root.shape[1]), shown.T)

    def __call__(self, residuals_k: Array) -> Array:
        """The change in the fractions, by stage and component. NaN stands for no reading."""
        residuals = np.where(np.isnan(residuals_k), 0.0, residuals_k / self._noise_k)
        sizes = self._gain @ residuals
        misfit = residuals @ (residuals - self._shown @ sizes) / len(residuals)
        change: Array = self._profiles @ (sizes / max(misfit / _MAX_MISFIT, 1.0))
        return change
