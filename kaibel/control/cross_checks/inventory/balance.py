"""The liquid balance: the change in level that the flows and the heat do not explain."""

from math import isnan

import numpy as np

from kaibel.control.cross_checks.averages import Averages, share_of_lag
from kaibel.control.cross_checks.boiling_state import BoilingState
from kaibel.control.cross_checks.inventory.flow_error import FlowError
from kaibel.control.cross_checks.inventory.flows import Flows
from kaibel.control.cross_checks.inventory.holdups import HoldupAllowance
from kaibel.plant.arrays import Array
from kaibel.plant.rig import Rig

_SIZES = 2.0 ** np.arange(-1.5, 3.1, 0.5)
"""The reboiler's moles for each percent of level, over what the rig file says."""
_SIZE_ERROR = 0.3
_FLOW_TOLERANCE = 0.005
"""Of the feed at the operating point."""
_KEPT_PERCENT = 1.5
"""Above this, a sum falls only by a change the other way or by the least tolerance."""
_RATE_TIME_S = 120.0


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
        self._tolerance = _FLOW_TOLERANCE * self._error.usual_feed
        self._holdups = HoldupAllowance(rig, self._sizes, self.holdup_mol)
        self._gained: Array = np.zeros(len(_SIZES))
        self._lost: Array = np.zeros(len(_SIZES))
        self._ruled_out: Array = np.zeros(len(_SIZES))
        self._alarm_percent = rig.safety.inventory_alarm_percent
        self._level: float | None = None
        self._commanded = self._rise = 0.0
        """The net inflow in mol/min, and the level's rise in %/min, both smoothed."""
        self._leaning: Array = np.zeros(len(_SIZES))
        self._best = int(np.abs(_SIZES - 1).argmin())
        self.is_proven = False
        """The flows have balanced closely in production, since the run began."""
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
        self._ruled_out[:], self.is_proven = 0.0, False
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
        tolerance: Array | float = self._tolerance
        if (net := self._commanded + self.flow_error) * self._rise > 0:
            tolerance += _SIZE_ERROR * np.minimum(abs(net), abs(self._rise) * self._sizes)

        may_gain, may_lose = self._holdups.update(averages, flows, boiling, base_c, level)

        # The wide bounds of an upset must neither erase what has added up, nor stop it adding up.
        rate = self._rise * self._sizes - self._commanded - self._error.fault
        rate = np.minimum(np.maximum(rate, low), high)
        high = np.where(self._leaning > 0, rate, high)
        low = np.where(self._leaning < 0, rate, low)
        gained = self._gained + unexplained - (high + tolerance) * minutes - may_gain.granted
        lost = self._lost - unexplained + (low - tolerance) * minutes - may_lose.granted
        self._gained, self._lost = np.maximum(gained, 0.0), np.maximum(lost, 0.0)
        gained, lost = self._gained - may_gain.pending, self._lost - may_lose.pending
        percent = np.maximum(np.maximum(gained, lost), 0.0) * self._percent_per_mol
        self._leaning = np.sign(gained - lost) * (percent > _KEPT_PERCENT)
        percent += self._ruled_out
        closest = int(percent.argmin())
        least = percent.item(closest)
        if percent.item(self._best) > least + _KEPT_PERCENT / 2:
            self._best = closest
        if least < _KEPT_PERCENT:
            self._ruled_out[percent > self._alarm_percent] = np.inf
        elif least >= self._alarm_percent:  # none fits, and none may take over by chance
            self._ruled_out[np.abs(np.arange(len(_SIZES)) - self._best) > 1] = np.inf
        self.unexplained_percent = least if gained[self._best] > lost[self._best] else -least

        self.is_proven |= least < _KEPT_PERCENT / 3 and self._error.is_narrow(self._best)
        allowance = may_gain.granted + may_lose.granted
        self._error.learn(
            unexplained, allowance, averages.level_noise, bounds, self._leaning, seconds
        )
