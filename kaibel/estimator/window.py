"""Gathers samples, which come at any rate, into the filter's fixed steps."""

from collections.abc import Mapping
from math import nan

import numpy as np

from kaibel.plant.rig import Rig
from kaibel.plant.rig.instruments import BOTTOMS, LEVEL, PRESSURE
from kaibel.plant.vle import Array


def required_inputs(rig: Rig) -> list[str]:
    """The outputs that the estimator cannot do without."""
    return [tag for tag in rig.actuators if tag != BOTTOMS]


class Window:
    """An input holds from its sample until the next one that has it."""

    def __init__(self, rig: Rig) -> None:
        self._sensors = list(rig.temperature_stages)
        self._inputs = [*required_inputs(rig), PRESSURE, LEVEL]
        self.latest: dict[str, float] = {}
        self._time_s = self._span_s = 0.0
        self._integrals: dict[str, float] = {}
        self._temperatures: list[list[float]] = []

    def add(self, time_s: float, values: Mapping[str, float]) -> None:
        elapsed_s, self._time_s = time_s - self._time_s, time_s
        if self.latest:
            self._span_s += elapsed_s
            for tag, value in self.latest.items():
                self._integrals[tag] = self._integrals.get(tag, 0.0) + value * elapsed_s
        for tag in self._inputs:
            if tag in values:
                if tag not in self.latest:
                    self._integrals[tag] = values[tag] * self._span_s
                self.latest[tag] = values[tag]
        self._temperatures.append([values.get(tag, nan) for tag in self._sensors])

    def take(self) -> tuple[dict[str, float], Array]:
        """The mean inputs and temperatures since the last take; NaN for a sensor with none."""
        inputs = dict(self.latest)
        if self._span_s > 0:
            inputs |= {tag: total / self._span_s for tag, total in self._integrals.items()}
        rows = np.array(self._temperatures)
        counts = (~np.isnan(rows)).sum(axis=0)
        celsius = np.where(counts > 0, np.nansum(rows, axis=0) / np.maximum(counts, 1), nan)
        self._span_s, self._integrals, self._temperatures = 0.0, {}, []
        return inputs, celsius
