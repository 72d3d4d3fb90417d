"""Sensor coverage: how fast the measured profile moves, and where lost sensors leave a gap."""

from collections import deque

import numpy as np

from kaibel.estimator.resampling import Step
from kaibel.plant.rig import Rig

_SPAN_S, _FAST_K = 120.0, 3.0
_STEADY_S, _STEADY_K = 600.0, 0.5
_LOST_AFTER_S, _BLIND_SPOT = 300.0, 3
"""A front can lie unmeasured among this many lost neighbours, which multiplies the errors."""


class SensorCoverage:
    def __init__(self, rig: Rig) -> None:
        self._steps: deque[Step] = deque()
        self._steady_from: Step | None = None
        self._order = np.argsort(list(rig.temperature_stages.values()), kind="stable")
        self._tags = np.array(list(rig.temperature_stages))[self._order]
        self._seen_s = np.full(len(self._tags), -np.inf)

    def add(self, step: Step) -> None:
        self._steps.append(step)
        while len(self._steps) > 2 and self._steps[1].time_s <= step.time_s - _SPAN_S:
            self._steps.popleft()
        first = self._steady_from
        if first is None or (abs(step.celsius - first.celsius) > _STEADY_K).any():
            self._steady_from = step
        self._seen_s[~np.isnan(step.celsius[self._order])] = step.time_s

    @property
    def moves_fast(self) -> bool:
        """Whether the profile moves as in a start-up. Under control, an upset moves it less."""
        return bool((np.abs(self._steps[-1].celsius - self._steps[0].celsius) > _FAST_K).any())

    @property
    def is_steady(self) -> bool:
        first = self._steady_from
        return first is not None and self._steps[-1].time_s - first.time_s >= _STEADY_S

    @property
    def blind_spot(self) -> str:
        """A message that names the first gap in coverage, or empty if there is none."""
        is_lost = self._seen_s < self._steps[-1].time_s - _LOST_AFTER_S
        first = is_lost.tobytes().find(b"\1" * _BLIND_SPOT)
        if first < 0:
            return ""
        return f"the neighbours {', '.join(self._tags[first : first + _BLIND_SPOT])} are all lost"
