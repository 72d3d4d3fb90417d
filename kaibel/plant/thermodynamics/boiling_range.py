"""Detects whether the whole column is boiling. Only then do temperatures indicate compositions."""

from collections.abc import Mapping

from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import HEATER, PRESSURE
from kaibel.plant.thermodynamics.vle import ZERO_CELSIUS_K, equilibrium_of

_MARGIN_K = 5.0
_HOT_SHARE = 0.8
"""A few sensors may read cold because they are faulty."""


class BoilingRange:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._sensors = list(rig.temperature_stages)
        self._equilibrium = equilibrium_of(rig.mixture, rig.column.pressure_kpa)
        self._coldest_c: dict[int, float] = {}

    def range_c(self, pressure_kpa: float) -> tuple[float, float]:
        """The boiling points of the lightest and the heaviest component."""
        celsius = self._equilibrium.boiling_points_k(pressure_kpa) - ZERO_CELSIUS_K
        return float(celsius.min()), float(celsius.max())

    def __call__(self, values: Mapping[str, float]) -> bool:
        """Whether it boils, given good values by tag. With no temperatures, the heater decides."""
        if values[HEATER] <= self._rig.column.heat_loss_kw:
            return False
        kpa = max(round(values.get(PRESSURE, self._rig.column.pressure_kpa)), 1)
        if kpa not in self._coldest_c:
            self._coldest_c[kpa] = self.range_c(kpa)[0] - _MARGIN_K
        coldest_c = self._coldest_c[kpa]
        hot = [values[tag] > coldest_c for tag in self._sensors if tag in values]
        return sum(hot) >= _HOT_SHARE * len(hot)
