"""How fast the column's temperatures are moving."""

from collections import deque

import numpy as np

from kaibel.estimator.window import Step

_SPAN_S, _FAST_K = 120.0, 3.0


class Pace:
    def __init__(self) -> None:
        self._steps: deque[Step] = deque()

    def add(self, step: Step) -> None:
        self._steps.append(step)
        while len(self._steps) > 2 and self._steps[1].time_s <= step.time_s - _SPAN_S:
            self._steps.popleft()

    @property
    def is_fast(self) -> bool:
        """As in a start-up. The loops hold the column stiller than this through an upset."""
        return bool((np.abs(self._steps[-1].celsius - self._steps[0].celsius) > _FAST_K).any())
