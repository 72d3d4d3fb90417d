"""Resamples readings, which may come at any rate, to the filter's fixed period."""

from collections.abc import Mapping
from functools import lru_cache
from math import isfinite, nan
from typing import NamedTuple

import numpy as np

from kaibel.plant.arrays import Array
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, LEVEL, PRESSURE
from kaibel.plant.thermodynamics.boiling_range import BoilingRange

MAX_BLIND_S = 900.0
"""After this long with no temperatures the filter starts afresh, on the inputs of the moment."""
_MARGIN_K = 5.0


def required_inputs(rig: Rig) -> list[str]:
    """The outputs that the estimator cannot do without."""
    return [tag for tag in rig.actuators if tag != BOTTOMS]


class Step(NamedTuple):
    """The mean inputs and temperatures over the periods that end at `time_s`."""

    time_s: float
    periods: int
    inputs: dict[str, float]
    """Means of the outputs, and of bottoms, pressure and level if they were ever known."""
    celsius: Array
    """Each sensor's mean; NaN for one with no reading."""
    has_barometer: bool


class Resampler:
    """Averages readings over each step. An input is held until its next reading."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._period_s = rig, rig.estimator.period_s
        self._range_c = lru_cache(maxsize=16)(BoilingRange(rig).range_c)
        self._sensors = list(rig.temperature_stages)
        self._inputs = [*required_inputs(rig), BOTTOMS, PRESSURE, LEVEL]
        self._latest: dict[str, float] = {}
        self._time_s = self._span_s = 0.0
        self._stepped_to_s: float | None = None
        self._integrals: dict[str, float] = {}
        self._temperatures: list[list[float]] = []
        self._has_barometer = False

    def add(self, time_s: float, values: Mapping[str, float]) -> Step | None:
        """Returns a step whenever one is complete. A value that is not finite is missing."""
        elapsed_s, self._time_s = max(time_s - self._time_s, 0.0), time_s
        if self._latest:
            self._span_s += elapsed_s
            for tag, value in self._latest.items():
                self._integrals[tag] = self._integrals.get(tag, 0.0) + value * elapsed_s
        for tag in self._inputs:
            if isfinite(value := values.get(tag, nan)):
                if tag not in self._latest:
                    self._integrals[tag] = value * self._span_s
                self._latest[tag] = value
                self._has_barometer |= tag == PRESSURE
        self._temperatures.append([values.get(tag, nan) for tag in self._sensors])

        if self._stepped_to_s is None:
            self._stepped_to_s = time_s
            return self._take(0)
        periods = (time_s - self._stepped_to_s) / self._period_s
        if periods < 0.9:
            return None
        self._stepped_to_s += round(periods) * self._period_s
        return self._take(round(periods))

    def plausible(self, step: Step) -> Step:
        """The step, without temperatures that lie outside the mixture's boiling range."""
        kpa = max(round(step.inputs.get(PRESSURE, self._rig.column.pressure_kpa)), 1)
        low_c, high_c = self._range_c(kpa)
        possible = (step.celsius > low_c - _MARGIN_K) & (step.celsius < high_c + _MARGIN_K)
        return step._replace(celsius=np.where(possible, step.celsius, nan))

    def _take(self, periods: int) -> Step:
        inputs = dict(self._latest)
        if 0 < self._span_s <= MAX_BLIND_S:
            inputs |= {tag: total / self._span_s for tag, total in self._integrals.items()}
        rows = np.array(self._temperatures)
        known = np.isfinite(rows)
        counts = known.sum(axis=0)
        celsius = np.where(counts > 0, rows.sum(axis=0, where=known) / np.maximum(counts, 1), nan)
        step = Step(self._time_s, periods, inputs, celsius, self._has_barometer)
        self._span_s, self._integrals, self._temperatures = 0.0, {}, []
        self._has_barometer = False
        return step
