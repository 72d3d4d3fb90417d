"""The liquid balance: the change in level that the flows and the heat do not explain."""

from math import isnan

import numpy as np

from kaibel.control.cross_checks.averages import Averages, share_of_lag
from kaibel.control.cross_checks.boiling_state import BoilingState
from kaibel.control.cross_checks.inventory.flow_error import FlowError
from kaibel.control.cross_checks.inventory.flows import Flows
from kaibel.plant.arrays import Array
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED, HEATER

_SIZES = 2.0 ** np.arange(-1.5, 3.1, 0.5)
"""The reboiler's moles for each percent of level, over what the rig file says."""
_SIZE_ERROR = 0.3
_FLOW_TOLERANCE = 0.005
"""Of the feed at the operating point."""
_MOST_HOLDUP = 1.5
"""What the packing may hold at the operating point, over what the rig file says."""
_WETTED_BY_FEED, _STATIC_HOLDUP = 0.4, 0.6
_SWELL_PER_K, _EXPANSION_PER_K = 0.016, 0.002
"""Of the reboiler's volume: as a boiling liquid grows heavier, and as a cold one warms."""
_KEPT_PERCENT = 1.5
"""Above this, a sum falls only by a change the other way or by the least tolerance."""
_ALLOWANCE_TIME_S, _RATE_TIME_S = 600.0, 120.0


class Balance:
    """Two cumulative sums (Page, Biometrika 41, 100) of what lies outside the flows' tolerance.

    The reboiler's true size is not known, so each is kept for sizes from a third to eight times
    the rig file's. Only what none of them explains counts.
    """

    def __init__(self, rig: Rig) -> None:
        reboiler = rig.column.reboiler
        self.mol_per_percent = reboiler.holdup_mol / reboiler.level_percent
        self.holdup_mol = rig.column.condenser.holdup_mol + sum(
            section.stages * section.holdup_mol for section in rig.column.sections
        )
        self._sizes: Array = self.mol_per_percent * _SIZES
        self._percent_per_mol: Array = 1 / np.minimum(self._sizes, self.mol_per_percent)
        self._error = FlowError(rig, self._sizes, self.holdup_mol)
        point = rig.operating_outputs
        self.tolerance = _FLOW_TOLERANCE * (point[FEED] or rig.actuators[BOTTOMS].max / 2)
        self._usual_heat_kw = point[HEATER] or rig.actuators[HEATER].max
        self._gained: Array = np.zeros(len(_SIZES))
        self._lost: Array = np.zeros(len(_SIZES))
        self._ruled_out: Array = np.zeros(len(_SIZES))
        self._alarm_percent = rig.safety.inventory_alarm_percent
        self._level: float | None = None
        self._wetted = self._swelling = self._reboiler_c = float("nan")
        self._wetted_lagged = self._swelling_lagged = 0.0
        self._commanded = self._rise = 0.0
        """The net inflow in mol/min, and the level's rise in %/min, both smoothed."""
        self._leaning: Array = np.zeros(len(_SIZES))
        self._best = int(np.abs(_SIZES - 1).argmin())
        self.unexplained_percent = 0.0
        """Positive if the gauge shows more than the flows account for."""

    @property
    def flow_error(self) -> float:
        """The true net inflow less the commanded one, as last measured, in mol/min."""
        return self._error.middle(self._best)

    @property
    def unexplained_flow(self) -> float:
        """In mol/min, over the last few minutes."""
        return self._rise * self._sizes.item(self._best) - self._commanded - self.flow_error

    def restart(self) -> None:
        """Take the gauge's present reading as right."""
        self._gained[:] = self._lost[:] = self._leaning[:] = self.unexplained_percent = 0.0
        self._ruled_out[:] = 0.0
        self._error.restart()

    def update(
        self, averages: Averages, flows: Flows, boiling: BoilingState, celsius: Array, base_c: float
    ) -> None:
        """`celsius` has the trusted temperatures, and `base_c` is that of the reboiler."""
        seconds, level = averages.seconds, averages.level
        minutes = seconds / 60
        low, high = bounds = self._error.bounds(flows, celsius, boiling.is_established, seconds)
        before = level if self._level is None else self._level
        if isnan(before):
            return
        # While the gauge is not read, the sums go on, so that a jump across the gap counts.
        self._level = level = before if isnan(level) else level
        unexplained = self._sizes * (level - before) - flows.net * minutes

        share = share_of_lag(seconds, _RATE_TIME_S)
        self._commanded += share * (flows.net - self._commanded)
        self._rise += share * ((level - before) / minutes - self._rise)
        tolerance = self.tolerance + 0 * self._sizes
        if (net := self._commanded + self.flow_error) * self._rise > 0:
            tolerance += _SIZE_ERROR * np.minimum(abs(net), abs(self._rise) * self._sizes)

        # The packing's holdup and the liquid's volume may each take up a bounded amount. What is
        # pending counts at once, and is then taken off the sums for good, little by little.
        held_mol, swollen = self._pending(averages, boiling, base_c)
        swollen_mol = self._sizes * (swollen * level)
        may_gain = max(-held_mol, 0.0) + np.maximum(swollen_mol, 0.0)
        may_lose = max(held_mol, 0.0) + np.maximum(-swollen_mol, 0.0)
        share = share_of_lag(seconds, _ALLOWANCE_TIME_S)
        self._wetted_lagged += share * (self._wetted - self._wetted_lagged)
        self._swelling_lagged += share * (self._swelling - self._swelling_lagged)

        # The wide bounds of an upset must neither erase what has added up, nor stop it adding up.
        rate = self._rise * self._sizes - self._commanded - self._error.fault
        rate = np.minimum(np.maximum(rate, low), high)
        high = np.where(self._leaning > 0, rate, high)
        low = np.where(self._leaning < 0, rate, low)
        gained = self._gained + unexplained - (high + tolerance) * minutes - share * may_gain
        lost = self._lost - unexplained + (low - tolerance) * minutes - share * may_lose
        self._gained, self._lost = np.maximum(gained, 0.0), np.maximum(lost, 0.0)
        gained, lost = self._gained - may_gain, self._lost - may_lose
        percent = np.maximum(np.maximum(gained, lost), 0.0) * self._percent_per_mol
        self._leaning = np.sign(gained - lost) * (percent > _KEPT_PERCENT)
        percent += self._ruled_out
        least = float(percent.min())
        if percent[self._best] > least + _KEPT_PERCENT / 2:
            self._best = int(percent.argmin())
        if least < _KEPT_PERCENT:
            self._ruled_out[percent > self._alarm_percent] = np.inf
        elif least >= self._alarm_percent:  # none fits, and none may take over by chance
            self._ruled_out[np.abs(np.arange(len(_SIZES)) - self._best) > 1] = np.inf
        self.unexplained_percent = least if gained[self._best] > lost[self._best] else -least

        allowance = share * (may_gain + may_lose)
        self._error.learn(
            unexplained, allowance, averages.level_noise, bounds, self._leaning, seconds
        )

    def _pending(
        self, averages: Averages, boiling: BoilingState, base_c: float
    ) -> tuple[float, float]:
        """The moles that the packing may lately have taken up, and the liquid's relative swell."""
        heat_kw, wetted = averages.outputs[HEATER], 0.0
        if heat_kw:
            load = _STATIC_HOLDUP + (1 - _STATIC_HOLDUP) * heat_kw / self._usual_heat_kw
            wetted = load * min(boiling.hot_share + _WETTED_BY_FEED, 1.0)
        if averages.outputs[FEED]:
            wetted = max(wetted, _WETTED_BY_FEED)
        if isnan(self._wetted):
            self._wetted_lagged = wetted if boiling.is_mostly_hot else 0.0
            self._swelling = 0.0
        self._wetted = wetted
        if not isnan(base_c):
            if not isnan(self._reboiler_c):
                boils = heat_kw and base_c > boiling.floor_c
                per_k = _SWELL_PER_K if boils else _EXPANSION_PER_K
                self._swelling += per_k * (base_c - self._reboiler_c)
            self._reboiler_c = base_c
        held_mol = _MOST_HOLDUP * self.holdup_mol * (wetted - self._wetted_lagged)
        return held_mol, self._swelling - self._swelling_lagged
