"""Turns an online analyser's reading into samples."""

from collections.abc import Mapping
from math import inf, nan

from kaibel.estimator.lab.measurement_update import Sample
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.estimator import Analyser

_EARLY_SHARE = 0.9
_RANGE_SLACK = 0.02


class AnalyserSamples:
    """Takes a result only when the reading changes, so a held or stuck value is used once."""

    def __init__(self, rig: Rig, analyser: Analyser) -> None:
        self._analyser, self._component = analyser, rig.products[analyser.product].component
        self._reading, self._taken_s = nan, -inf

    def __call__(self, time_s: float, values: Mapping[str, float]) -> Sample | None:
        analyser = self._analyser
        purity = values.get(analyser.sensor, nan) / analyser.full_scale
        if not 0 <= purity <= 1 + _RANGE_SLACK:
            return None
        has_changed, self._reading = abs(purity - self._reading) > 0, purity
        if not has_changed or time_s - self._taken_s < _EARLY_SHARE * analyser.interval_s:
            return None
        self._taken_s, drawn_s = time_s, time_s - analyser.dead_time_s
        key = f"{analyser.sensor} at {time_s}"
        return Sample(key, drawn_s, analyser.product, {self._component: purity}, analyser.sd)
