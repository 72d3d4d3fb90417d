"""Simulated sensors, with lag, bias, noise, quantisation and faults."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from kaibel.plant.arrays import Array
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import COOLING_OK, ESTOP, LEVEL, PRESSURE
from kaibel.sim.column.process import approach
from kaibel.sim.faults import Fault

_IMPOSSIBLE = -150.0
"""Below what any thermometer, barometer or level gauge on a column can truly read."""
_NEGLIGIBLE_K = 1e-4
_NOISE_BLOCK = 64


@dataclass
class _Slip:
    """A temperature sensor that is out of its well, or is warming up again after that."""

    lag_s: float
    error_k: float = 0.0
    is_out: bool = True


class Sensors:
    def __init__(self, rig: Rig, seed: int, temperatures_c: Array) -> None:
        self._settings = rig.simulator
        self._random = np.random.default_rng(seed)
        self._tags = list(rig.temperature_stages)
        self._stages = np.array(list(rig.temperature_stages.values()), dtype=int)
        self._in_reboiler = self._stages == rig.column.reboiler_stage
        self._bias_k = self._random.normal(0, self._settings.bias_k, len(self._tags))
        self._bias_k += list(rig.offsets_k.values())
        self._lagged_c: Array = temperatures_c[self._stages]
        self._noise = self._draw_noise()
        self._slips: dict[int, _Slip] = {}
        self._blocked: dict[str, float] = {}
        """What each blocked sensor is still exposed to."""
        self.resting = {
            tag: _resting_value(rig, tag) for tag, s in rig.sensors.items() if s.stage is None
        }
        """For each sensor that nothing simulates, a constant value at which nothing trips."""

    @property
    def bias_k(self) -> dict[str, float]:
        return dict(zip(self._tags, self._bias_k.tolist(), strict=True))

    def slip_out(self, tag: str, lag_s: float) -> None:
        slip = self._slips.setdefault(self._tags.index(tag), _Slip(lag_s))
        slip.lag_s, slip.is_out = lag_s, True

    def put_back(self, tag: str) -> None:
        self._slips[self._tags.index(tag)].is_out = False

    def block(self, tag: str, pressure_kpa: float, level_percent: float) -> bool:
        """Returns False for a sensor to which the simulator adds no noise of its own."""
        exposed = dict(zip(self._tags, self._elements_c().tolist(), strict=True))
        exposed |= {PRESSURE: pressure_kpa, LEVEL: level_percent}
        if tag in exposed:
            self._blocked.setdefault(tag, exposed[tag])
        return tag in exposed

    def unblock(self, tag: str) -> None:
        self._blocked.pop(tag, None)

    def advance(self, temperatures_c: Array, step_s: float) -> None:
        share = approach(step_s, self._settings.sensor_lag_s)
        change = share * (temperatures_c[self._stages] - self._lagged_c)
        self._lagged_c += change
        for index, slip in list(self._slips.items()) if self._slips else ():
            settles_k = 0.0
            if slip.is_out:
                slip.error_k -= change[index]
                settles_k = self._settings.ambient_c - self._lagged_c[index]
            slip.error_k += (settles_k - slip.error_k) * approach(step_s, slip.lag_s)
            if not slip.is_out and abs(slip.error_k) < _NEGLIGIBLE_K:
                del self._slips[index]

    def _elements_c(self) -> Array:
        """The temperature of each sensing element."""
        if not (self._slips or self._blocked):
            return self._lagged_c
        celsius = self._lagged_c.copy()
        for index, slip in self._slips.items():
            celsius[index] += slip.error_k
        for tag, value in self._blocked.items():
            if tag in self._tags:
                celsius[self._tags.index(tag)] = value
        return celsius

    def sample(self, pressure_kpa: float, level_percent: float) -> dict[str, float]:
        """What the sensors measure now, before any fault in their signals."""
        settings = self._settings
        pressure_kpa = self._blocked.get(PRESSURE, pressure_kpa)
        level_percent = self._blocked.get(LEVEL, level_percent)
        pressure_noise, level_noise, noise_k = next(self._noise)
        celsius = self._elements_c() + self._bias_k + noise_k
        if settings.resolution_k:
            celsius = np.rint(celsius / settings.resolution_k) * settings.resolution_k
            celsius = np.rint(celsius * 1e9) / 1e9  # as `round(9)`, which is far slower
        values = self.resting.copy()
        values.update(zip(self._tags, celsius.tolist(), strict=True))
        if PRESSURE in values:
            values[PRESSURE] = round(pressure_kpa + pressure_noise, 2)
        if LEVEL in values:
            level = level_percent + level_noise
            values[LEVEL] = 0.0 if level < 0 else 100.0 if level > 100 else round(level, 2)
        return values

    def _draw_noise(self) -> Iterator[tuple[float, float, Array]]:
        """Each sample's noise in pressure, level and temperatures. Drawing in bulk is faster."""
        settings = self._settings
        while True:
            noise = self._random.standard_normal((_NOISE_BLOCK, len(self._tags) + 2))
            yield from zip(
                (settings.pressure_noise_kpa * noise[:, 0]).tolist(),
                (settings.level_noise_percent * noise[:, 1]).tolist(),
                settings.noise_k * noise[:, 2:],
                strict=True,
            )

    def with_faults(
        self, healthy: dict[str, float], faults: Iterable[Fault], now_s: float
    ) -> dict[str, float]:
        values = dict(healthy)
        for fault in faults:
            match fault.kind:
                case "open_wire":
                    values[fault.target] = math.nan
                case "out_of_range":
                    values[fault.target] = _IMPOSSIBLE
                case "spike" | "offset":
                    values[fault.target] += fault.size
                case "gain":
                    values[fault.target] *= fault.size
                case "drift":
                    values[fault.target] += fault.size * (now_s - fault.since_s) / 3600
                case "cooling_lost":
                    values[COOLING_OK] = 0.0
                case "estop":
                    values[ESTOP] = 1.0
                case "overheat":
                    for index in np.flatnonzero(self._in_reboiler):
                        values[self._tags[index]] += fault.size
        return values


def _resting_value(rig: Rig, tag: str) -> float:
    limits = [
        limit for limit in (*rig.interlocks.values(), *rig.alarms.values()) if limit.tag == tag
    ]
    floors = [limit.below for limit in limits if limit.below is not None]
    ceilings = [limit.above for limit in limits if limit.above is not None]
    if rig.sensors[tag].kind == "switch":
        return float(tag == COOLING_OK or bool(floors))
    if floors and ceilings:
        return (max(floors) + min(ceilings)) / 2
    if floors:
        return max(floors) + max(abs(max(floors)) / 2, 1.0)
    return min(ceilings) - max(abs(min(ceilings)) / 2, 1.0) if ceilings else 0.0
