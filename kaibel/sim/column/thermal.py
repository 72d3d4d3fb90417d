"""The thermal state of the stages below their boiling points: warming up and cooling down."""

import numpy as np

from kaibel.plant.arrays import Array
from kaibel.plant.rig import Rig

_WARMING_TIME_S = 3.0
_NEGLIGIBLE_K = 1e-3


class ThermalState:
    """A cold stage condenses the vapour that reaches it until it boils, so a front climbs.

    To the stage model this is one more heat loss. Once all is hot it has no effect.
    """

    def __init__(self, rig: Rig) -> None:
        settings = rig.simulator
        count = rig.column.reboiler_stage + 1
        self._ambient_c = settings.ambient_c
        self._cooling_time_s = settings.cooling_time_s
        self._capacity_kj_k: Array = np.full(count, settings.stage_heat_capacity_kj_k)
        self._capacity_kj_k[-1] = settings.reboiler_heat_capacity_kj_k
        self._cold_c = np.full(count, np.inf)
        """The temperature of each stage that is not boiling; infinite for one that is."""
        self.all_hot = True

    def make_cold(self) -> None:
        self._cold_c[:] = self._ambient_c
        self.all_hot = False

    def temperatures_c(self, boiling_c: Array) -> Array:
        return boiling_c if self.all_hot else np.minimum(self._cold_c, boiling_c)

    def demand_kw(self, boiling_c: Array) -> Array:
        """The heat that each stage would take up, given enough vapour."""
        shortfall_k: Array = boiling_c - self.temperatures_c(boiling_c)
        return shortfall_k * self._capacity_kj_k / _WARMING_TIME_S

    def advance(self, boiling_c: Array, available_kw: Array, step_s: float) -> None:
        """`available_kw` is what reaches each stage as vapour, or the reboiler from its heater."""
        heated = available_kw > 0
        celsius = self.temperatures_c(boiling_c)
        taken_kw = np.minimum(self.demand_kw(boiling_c), available_kw)
        warming = taken_kw / self._capacity_kj_k
        cooling = (self._ambient_c - celsius) / self._cooling_time_s
        celsius = celsius + step_s * np.where(heated, warming, cooling)
        boils = heated & (celsius > boiling_c - _NEGLIGIBLE_K)
        self._cold_c = np.where(boils, np.inf, celsius)
        self.all_hot = bool(boils.all())
