"""The mixture's boiling range, and how much of the column is within it."""

from math import isnan

import numpy as np
from numpy.typing import NDArray

from kaibel.control.cross_checks.averages import Averages
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import HEATER
from kaibel.plant.thermodynamics.boiling_range import BoilingRange

_MARGIN_K = 5.0
"""For sensor bias, pressure drop and azeotropes."""
_MOSTLY = 0.8
_ESTABLISHED_AFTER_S = 60.0
_LEAST_HEAT = 0.25
"""Of the heater's range. Less may all be lost through the walls."""


class BoilingState:
    """The range covers both the barometer's pressure and the rig file's: either may be wrong."""

    def __init__(self, rig: Rig) -> None:
        self._boiling, self._usual_kpa = BoilingRange(rig), rig.column.pressure_kpa
        self._ranges: dict[float, tuple[float, float]] = {}
        self._in_packing = np.array([stage > 0 for stage in rig.temperature_stages.values()], bool)
        self._least_heat_kw = rig.column.heat_loss_kw + _LEAST_HEAT * rig.actuators[HEATER].max
        self._all_hot_s = _ESTABLISHED_AFTER_S  # for a column that is taken over running
        self.floor_c = self.ceiling_c = 0.0
        self.hot_share = 0.0
        """Of the sensors that can be trusted, those above the floor; 1 if there are none."""
        self.is_heated = False
        """The heater has been told to give more than the walls can lose."""
        self.is_established = False
        """Vapour has reached every sensor, and the heater has been on since."""

    @property
    def is_mostly_hot(self) -> bool:
        return self.hot_share >= _MOSTLY

    def at(self, pressure_kpa: float) -> tuple[float, float]:
        """The boiling points of the lightest and the heaviest component, to about 0.1 K."""
        ratio = 1.0 if isnan(pressure_kpa) else round(200 * pressure_kpa / self._usual_kpa) / 200
        if ratio not in self._ranges:
            self._ranges[ratio] = self._boiling.range_c(ratio * self._usual_kpa)
        return self._ranges[ratio]

    def update(self, averages: Averages, trusted: NDArray[np.bool_]) -> None:
        measured, usual = self.at(averages.pressure_kpa), self.at(self._usual_kpa)
        self.floor_c = min(measured[0], usual[0]) - _MARGIN_K
        self.ceiling_c = max(measured[1], usual[1]) + _MARGIN_K
        celsius = averages.celsius[trusted & self._in_packing]
        hot = int(np.count_nonzero(celsius > self.floor_c))
        cold = int(np.count_nonzero(celsius <= self.floor_c))
        self.hot_share = hot / (hot + cold) if cold else 1.0
        heat_kw = averages.outputs[HEATER]
        self.is_heated = heat_kw >= self._least_heat_kw
        self._all_hot_s = self._all_hot_s + averages.seconds if heat_kw and not cold else 0.0
        self.is_established = self._all_hot_s >= _ESTABLISHED_AFTER_S or (
            self.is_established and heat_kw > 0 and self.is_mostly_hot
        )
