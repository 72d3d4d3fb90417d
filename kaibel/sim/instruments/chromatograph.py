"""The simulated rig's gas chromatograph and online analyser."""

from collections import deque
from datetime import datetime
from math import inf

import numpy as np

from kaibel.plant.arrays import Array
from kaibel.plant.lab_samples import LabSample
from kaibel.plant.model.layout import Layout
from kaibel.plant.rig import Rig
from kaibel.sim.column.physics import ExternalProcess
from kaibel.sim.column.process import Process


def chromatogram(
    rig: Rig, drawn: datetime, stream: str, fractions: Array, random: np.random.Generator
) -> LabSample:
    """A simulated GC analysis. Its errors sum to zero, and the main one has `sample_sd`."""
    noise = np.sqrt(np.maximum(fractions, 0)) * random.standard_normal(len(fractions))
    noise -= fractions * noise.sum()
    scale = rig.estimator.sample_sd / np.sqrt(max(fractions.max() * (1 - fractions.max()), 1e-3))
    found = np.maximum(fractions + scale * noise, 0)
    found = (found / found.sum()).round(6).tolist()
    values = dict(zip(rig.mixture.components, found, strict=True))
    return LabSample(drawn, stream, values, label="simulated")


class Laboratory:
    def __init__(self, process: Process | ExternalProcess, seed: int) -> None:
        self._rig, self._fractions = process.rig, process.fractions
        self._stages = Layout(process.rig).product_stages
        self._places = {
            name: (self._stages[name], self._rig.mixture.components.index(product.component))
            for name, product in self._rig.products.items()
        }
        self._random = np.random.default_rng([seed, 1])
        self._results: deque[tuple[float, float]] = deque()
        self._drawn_s = -inf

    def purities(self, fractions: Array) -> dict[str, float]:
        """Each product's true purity in a column with these mole fractions."""
        return {name: fractions.item(place) for name, place in self._places.items()}

    def sample(self, drawn: datetime, product: str) -> LabSample:
        fractions = self._fractions()[self._stages[product]]
        return chromatogram(self._rig, drawn, product, fractions, self._random)

    def analyser(self, now_s: float) -> dict[str, float]:
        """The analyser's reading by tag, held between results; empty without an analyser."""
        if (analyser := self._rig.estimator.analyser) is None:
            return {}
        if now_s - self._drawn_s >= analyser.interval_s:
            purity = self.purities(self._fractions())[analyser.product]
            reading = (purity + self._random.normal(0, analyser.sd)) * analyser.full_scale
            self._results.append((now_s + analyser.dead_time_s, reading))
            self._drawn_s = now_s
        while len(self._results) > 1 and self._results[1][0] <= now_s:
            self._results.popleft()
        return {analyser.sensor: self._results[0][1]}
