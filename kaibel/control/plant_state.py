"""What the plant is doing, as seen from its outputs and temperatures."""

from collections.abc import Mapping

from kaibel.plant.boiling import Boiling
from kaibel.plant.rig import Rig
from kaibel.plant.rig.instruments import FEED, HEATER
from kaibel.plant.rig.operation import PlantState

_COLD_BELOW_C = 40.0


class PlantStateJudge:
    def __init__(self, rig: Rig) -> None:
        self._boiling = Boiling(rig)
        self._sensors = list(rig.temperature_stages)
        outlets = rig.column.liquid_outlets().values()
        self._flows = [FEED, *(o.split for o in outlets if o.split and o.split_to in rig.products)]

    def __call__(self, values: Mapping[str, float], tripped: bool) -> PlantState:
        """`values` has the good readings and the outputs."""
        if tripped:
            return "tripped"
        if values[HEATER] == 0:
            celsius = [values[tag] for tag in self._sensors if tag in values]
            return "cold" if celsius and max(celsius) < _COLD_BELOW_C else "stopping"
        if not self._boiling(values):
            return "heating"
        return "producing" if any(values[tag] for tag in self._flows) else "total_reflux"
