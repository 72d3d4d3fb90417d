"""Validates each reading by itself: its physical range, and its change since the last scan."""

from collections.abc import Mapping
from datetime import datetime
from math import inf
from sys import float_info

from kaibel.plant.readings import Quality, Reading
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import SensorKind

_POSSIBLE: dict[SensorKind, tuple[float, float]] = {
    "temperature": (-100.0, 500.0),
    "level": (-10.0, 110.0),
    "switch": (0.0, 1.0),
    "other": (-float_info.max, float_info.max),
}
_SPIKE: dict[SensorKind, float] = {"temperature": 10.0, "pressure": 2.0, "level": 10.0}


class SignalValidator:
    def __init__(self, rig: Rig) -> None:
        kpa = rig.column.pressure_kpa
        possible = _POSSIBLE | {"pressure": (kpa / 2, kpa * 2)}
        self._rules = [
            (tag, *possible[sensor.kind], sensor.spike or _SPIKE.get(sensor.kind, inf))
            for tag, sensor in rig.sensors.items()
        ]
        self._trusted: dict[str, float] = {}
        self._doubted: dict[str, float] = {}

    def __call__(self, raw: Mapping[str, Reading], time: datetime) -> dict[str, Reading]:
        """A reading for every sensor. A constant value is not marked."""
        validated, good, trusted, doubted = {}, Quality.GOOD, self._trusted, self._doubted
        for tag, low, high, spike in self._rules:
            reading = raw.get(tag) or Reading.bad(time, "not read")
            value = reading.value
            if value is None or reading.quality is not good:
                # The first reading after a gap is not treated as a spike.
                trusted.pop(tag, None)
            elif not low <= value <= high:
                reading = Reading.bad(reading.time, f"out of range: {value:g}")
            elif not doubted and -spike <= value - trusted.get(tag, value) <= spike:
                trusted[tag] = value
            elif self._is_spike(tag, value, spike):
                reading = reading.marked(Quality.UNCERTAIN, "a spike")
            validated[tag] = reading
        return validated

    def _is_spike(self, tag: str, value: float, limit: float) -> bool:
        """A jump is believed once the next scan stays near it, or goes on the same way."""
        trusted, doubted = self._trusted.get(tag, value), self._doubted.pop(tag, None)
        confirmed = doubted is not None and (
            abs(value - doubted) <= limit or (value - doubted) * (doubted - trusted) > 0
        )
        if abs(value - trusted) <= limit or confirmed:
            self._trusted[tag] = value
            return False
        self._doubted[tag] = value
        return True
