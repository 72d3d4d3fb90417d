"""Adaptive measurement noise: each sensor's variance is estimated from its recent innovations.

Sensor offsets and equilibrium data can be told apart only by how the temperatures move, and most of
that movement is small. With the rig file's noise on every sensor, the filter would ignore it.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from kaibel.plant.arrays import Array

_MARGIN = 4.0
"""A factor on the RMS innovation, because model errors, unlike noise, last several corrections."""
_LEAST_K = 0.02
"""A reading that does not change at all is rounded or held, not exact."""
_MOST = 50.0
"""The variance may rise to this many times the stated one, where the model cannot fit a sensor."""
_NEW_SHARE = 0.2
_MAX_COUNTED = 2.0
"""Innovations are clipped to this many times the most noise, so an upset is soon forgotten."""


class AdaptiveNoise(NamedTuple):
    mean_squares: Array
    """The mean square of each sensor's recent innovations, in K²."""

    def after(self, seen: NDArray[np.intp], innovation: Array, stated: Array) -> Self:
        """`stated` is the variance that the rig file allows each of the sensors `seen`."""
        mean_squares = self.mean_squares.copy()
        counted = np.minimum(innovation**2, _MAX_COUNTED**2 * _MOST * stated)
        mean_squares[seen] += _NEW_SHARE * (counted - mean_squares[seen])
        return self._replace(mean_squares=mean_squares)

    def variance(self, seen: NDArray[np.intp], stated: Array) -> Array:
        return np.minimum(_LEAST_K**2 + _MARGIN**2 * self.mean_squares[seen], _MOST * stated)
