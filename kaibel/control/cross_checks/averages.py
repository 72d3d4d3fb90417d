"""The scans of a few seconds, averaged: what every cross-check works on."""

from collections.abc import Mapping
from itertools import repeat
from math import nan
from typing import NamedTuple

import numpy as np

from kaibel.plant.arrays import Array
from kaibel.plant.readings import Reading, good_values
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import LEVEL, PRESSURE

PERIOD_S = 5.0


class Averages(NamedTuple):
    """A sensor that was not good in every scan of the period is NaN, as is one that is absent."""

    seconds: float
    celsius: Array
    """In the order of the rig's temperature sensors."""
    celsius_steps: Array
    """The size of each temperature's change from scan to scan, by scan and sensor."""
    level: float
    level_noise: float
    """The standard deviation of the level's noise in one scan."""
    pressure_kpa: float
    outputs: dict[str, float]
    """As they were commanded."""


class Averager:
    def __init__(self, rig: Rig) -> None:
        self._temperatures = len(rig.temperature_stages)
        self._sensors = [*rig.temperature_stages, LEVEL, PRESSURE]
        self._outputs = list(rig.actuators)
        self._rows: list[list[float]] = []
        self._seconds = 0.0

    def add(
        self, readings: Mapping[str, Reading], outputs: Mapping[str, float], step_s: float
    ) -> Averages | None:
        return self.add_values(good_values(readings), outputs, step_s)

    def add_values(
        self, values: Mapping[str, float], outputs: Mapping[str, float], step_s: float
    ) -> Averages | None:
        """The averages of a period, in the scan that completes it. The first has one scan."""
        row = [
            *map(values.get, self._sensors, repeat(nan)),
            *map(outputs.__getitem__, self._outputs),
        ]
        # The first row is the last of the period before, for the first of the steps.
        is_first = not self._rows
        self._rows += [row, row] if is_first else [row]
        self._seconds += step_s
        if self._seconds < PERIOD_S - step_s / 2 and not is_first:
            return None
        rows, seconds, count = np.array(self._rows), self._seconds, self._temperatures
        self._rows, self._seconds = [row], 0.0
        means = np.add.reduce(rows[1:]) / (len(rows) - 1)
        steps = np.abs(rows[1:] - rows[:-1])
        level, pressure_kpa, *commands = means[count:].tolist()
        # The mean absolute difference of two normal draws is 1.13 standard deviations.
        level_noise = float(np.add.reduce(steps[:, count])) / len(steps) / 1.13
        commanded = dict(zip(self._outputs, commands, strict=True))
        return Averages(
            seconds, means[:count], steps[:, :count], level, level_noise, pressure_kpa, commanded
        )


def share_of_lag(seconds: float, time_constant_s: float) -> float:
    """The share of the remaining distance that a first-order filter covers in `seconds`."""
    return seconds / (time_constant_s + seconds)
