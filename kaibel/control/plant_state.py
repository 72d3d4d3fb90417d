"""What the plant is doing, as seen from its outputs and temperatures."""

from collections.abc import Mapping

from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED, HEATER
from kaibel.plant.rig.schema.operation import PlantState
from kaibel.plant.thermodynamics.boiling_range import BoilingRange

_COLD_BELOW_C = 40.0


class PlantStateClassifier:
    def __init__(self, rig: Rig) -> None:
        self._boiling = BoilingRange(rig)
        self._sensors = list(rig.temperature_stages)
        self._draws = rig.draw_tags

    def __call__(self, values: Mapping[str, float], tripped: bool) -> PlantState:
        """`values` has the good readings and the outputs."""
        if tripped:
            return "tripped"
        if values[HEATER] == 0:
            celsius = [values[tag] for tag in self._sensors if tag in values]
            return "cold" if celsius and max(celsius) < _COLD_BELOW_C else "stopping"
        if not self._boiling(values):
            return "heating"
        # Feed alone only fills the reboiler.
        draws = any(map(values.get, self._draws)) or (values[FEED] and values.get(BOTTOMS))
        return "producing" if draws else "total_reflux"
