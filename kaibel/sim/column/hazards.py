"""Detects the column's hazardous states from the true process values."""

from kaibel.plant.rig import Rig
from kaibel.plant.thermodynamics.boiling_range import BoilingRange

HAZARDS = ("dry_heating", "flooding", "vapour_release", "overheating")
DRY_PERCENT, FULL_PERCENT = 10.0, 100.0
OVERHEATING_MARGIN_K = 20.0
"""The margin above the heaviest component's boiling point."""


class HazardDetector:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._pressure_kpa = self._limit_c = 0.0

    def __call__(
        self,
        heater_kw: float,
        level_percent: float,
        reboiler_c: float,
        pressure_kpa: float,
        is_releasing: bool,
    ) -> tuple[str, ...]:
        if pressure_kpa != self._pressure_kpa:
            _, heaviest_c = BoilingRange(self._rig).range_c(pressure_kpa)
            self._pressure_kpa, self._limit_c = pressure_kpa, heaviest_c + OVERHEATING_MARGIN_K
        holding = {
            "dry_heating": heater_kw > 0 and level_percent < DRY_PERCENT,
            "flooding": level_percent > FULL_PERCENT,
            "vapour_release": is_releasing,
            "overheating": reboiler_c > self._limit_c,
        }
        return tuple(name for name, holds in holding.items() if holds)
