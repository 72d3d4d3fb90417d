"""Whether the column shows that the heater does as it is told."""

from collections import deque
from math import isnan
from typing import NamedTuple

import numpy as np

from kaibel.control.cross_checks.averages import Averages
from kaibel.control.cross_checks.boiling_state import BoilingState
from kaibel.plant.arrays import Array
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import FEED, HEATER

_SAMPLES = 16
_CLEAR_K, _SLIGHT_K, _WARMING_K = 2.0, 0.5, 5.0
_DRAINED_PERCENT = 0.3
_LARGE_STEP, _DUTY_MOVE = 0.2, 0.15
"""A share of the heater's range, and the part of that share by which a duty must follow it."""


class _Sample(NamedTuple):
    heat_kw: float
    is_heated: bool
    is_fed: bool
    is_hot: bool
    celsius: Array
    base_c: float
    level: float
    duty: float
    """The sum over the funnels that draw a product."""


class HeaterCheck:
    """Looks back over `heater_response_s` at a time."""

    def __init__(self, rig: Rig) -> None:
        self._window_s = rig.safety.heater_response_s
        self._range_kw, self._draws = rig.actuators[HEATER].max, list(rig.draw_tags)
        self._samples: deque[_Sample] = deque(maxlen=_SAMPLES + 2)
        self._sampled_s = 0.0
        self._working_level = float("nan")
        """The level when the heater was last meant to be on."""

    def restart(self) -> None:
        self._samples.clear()

    def update(
        self, averages: Averages, boiling: BoilingState, celsius: Array, base_c: float
    ) -> str:
        """How the heater disobeys, in the period in which that becomes clear."""
        outputs = averages.outputs
        if outputs[HEATER] and not isnan(averages.level):
            self._working_level = averages.level
        self._sampled_s += averages.seconds
        if self._samples and self._sampled_s < self._window_s / _SAMPLES:
            return ""
        self._sampled_s = 0.0
        duty = sum(outputs[tag] for tag in self._draws)
        state = (outputs[HEATER], boiling.is_heated, outputs[FEED] > 0, boiling.is_mostly_hot)
        self._samples.append(_Sample(*state, celsius, base_c, averages.level, duty))
        if len(self._samples) < _SAMPLES + 2 or np.isnan(celsius).all():
            return ""
        earlier, *window = self._samples
        failure = (
            self._stays_on(window, boiling)
            or self._stays_off(window, boiling)
            or self._ignores_step(earlier, window)
        )
        if failure:
            self.restart()
        return failure

    def _stays_on(self, window: list[_Sample], boiling: BoilingState) -> str:
        if any(sample.heat_kw or sample.is_fed for sample in window):
            return ""
        middle, last = window[len(window) // 2], window[-1]
        changes = last.celsius - middle.celsius
        if last.base_c - middle.base_c > _WARMING_K:
            return "it is told to be off, but the reboiler's temperature is rising"
        hot = changes[last.celsius > boiling.floor_c]
        if np.count_nonzero(hot > _CLEAR_K) > 1:
            return "it is told to be off, but the column is growing warmer"
        # When boiling ends, the packing drains into the reboiler and the whole column cools.
        cooled = (
            np.count_nonzero(changes < -_SLIGHT_K / 5) > np.count_nonzero(changes == changes) * 0.9
        )
        if not last.is_hot or cooled:
            return ""
        has_drained = last.level - self._working_level > _DRAINED_PERCENT
        if not has_drained or np.count_nonzero(hot > _SLIGHT_K) > 1:
            return "it is told to be off, but the column goes on boiling"
        return ""

    def _stays_off(self, window: list[_Sample], boiling: BoilingState) -> str:
        first, last = window[0], window[-1]
        if last.is_hot or not all(sample.is_heated for sample in window):
            return ""
        warmed_k = last.base_c - first.base_c
        if warmed_k < -_CLEAR_K and np.count_nonzero(last.celsius - first.celsius > _WARMING_K) < 2:
            return "it is told to be on, but the column is cooling"
        if last.base_c < boiling.floor_c and warmed_k < _CLEAR_K:
            return "it is told to be on, but the reboiler's temperature does not rise"
        return ""

    def _ignores_step(self, earlier: _Sample, window: list[_Sample]) -> str:
        step = (window[1].heat_kw - earlier.heat_kw) / self._range_kw
        if abs(step) < _LARGE_STEP or not (earlier.heat_kw and earlier.duty):
            return ""
        for sample in window[1:]:
            if abs(sample.heat_kw - earlier.heat_kw) < _LARGE_STEP * self._range_kw:
                return ""
            if not (sample.heat_kw and sample.is_hot):
                return ""
            if abs(sample.duty / earlier.duty - 1) > _DUTY_MOVE * abs(step):
                return ""
            if np.count_nonzero(np.abs(sample.celsius - earlier.celsius) > _SLIGHT_K) > 1:
                return ""
        return f"it was moved by {step * self._range_kw:+.1f} kW, and nothing has responded"
