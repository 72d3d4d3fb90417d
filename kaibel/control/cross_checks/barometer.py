"""The barometer against the boiling temperatures, which follow the true pressure."""

from collections import deque
from math import isnan

import numpy as np

from kaibel.control.cross_checks.averages import Averages
from kaibel.control.cross_checks.boiling_state import BoilingState
from kaibel.plant.arrays import Array
from kaibel.plant.rig import Rig

_STEP_PERIODS = 6
_STEP_K, _RANGE_K = 1.0, 2.5
"""Of boiling point: the least step that is judged, and the margin on the boiling range."""
_RANGE_DELAY_S = 60.0


class BarometerCheck:
    def __init__(self, rig: Rig) -> None:
        self._usual_kpa = rig.column.pressure_kpa
        self._past: deque[tuple[float, Array]] = deque(maxlen=_STEP_PERIODS + 1)
        self._outside_s = self._error_kpa = 0.0
        self.reason = ""
        """Why it is suspect, which it stays until it returns or the heater is switched off."""
        self.believed_kpa = self._usual_kpa
        """The pressure to use meanwhile."""

    def update(self, averages: Averages, boiling: BoilingState, celsius: Array) -> None:
        kpa = averages.pressure_kpa
        if not boiling.is_established:
            self._past.clear()
            self.reason = ""
        if isnan(kpa) or not boiling.is_established:
            return
        if self.reason:
            if abs(kpa - self.believed_kpa) < self._error_kpa / 3:
                self._past.clear()
                self.reason = ""
            return
        self._past.append((kpa, celsius))
        (then_kpa, then_c), (lightest_c, heaviest_c) = self._past[0], boiling.at(kpa)
        shift_k = lightest_c - boiling.at(then_kpa)[0]
        has_stayed = abs(kpa - self._past[min(2, len(self._past) - 1)][0]) < abs(kpa - then_kpa) / 4
        if abs(shift_k) > _STEP_K and has_stayed:
            shares = (celsius - then_c) / shift_k
            if np.count_nonzero(shares > 0.5) < np.count_nonzero(shares <= 0.5) / 3:
                step = f"it stepped by {kpa - then_kpa:+.1f} kPa, and the temperatures did not"
                self._accuse(step, kpa, then_kpa)

        usual = boiling.at(self._usual_kpa)
        is_outside = False
        if abs(lightest_c - usual[0]) > _RANGE_K:
            coldest, hottest = np.fmin.reduce(celsius), np.fmax.reduce(celsius)
            is_outside = (usual[0] - _RANGE_K < coldest < lightest_c - _RANGE_K) or (
                usual[1] + _RANGE_K > hottest > heaviest_c + _RANGE_K
            )
        self._outside_s = self._outside_s + averages.seconds if is_outside else 0.0
        if self._outside_s >= _RANGE_DELAY_S:
            self._accuse(
                f"the column could not boil as it does at {kpa:.1f} kPa", kpa, self._usual_kpa
            )

    def _accuse(self, reason: str, kpa: float, believed_kpa: float) -> None:
        self.reason, self.believed_kpa = reason, believed_kpa
        self._error_kpa, self._outside_s = abs(kpa - believed_kpa), 0.0
