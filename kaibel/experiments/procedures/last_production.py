"""How the column last ran in steady production, for a hot restart to return to."""

from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import PRESSURE
from kaibel.supervisor.snapshot import Snapshot

_SMOOTHING_S, _EVERY_S = 120.0, 5.0
_AT_SETPOINT_K = 1.0


class LastProduction:
    def __init__(self, rig: Rig) -> None:
        self._temperatures = rig.temperature_stages
        self._tags = [*rig.actuators, *rig.temperature_stages, *{PRESSURE} & rig.sensors.keys()]
        self._every = max(round(_EVERY_S / rig.control.scan_s), 1)
        self._full_count = _SMOOTHING_S / (self._every * rig.control.scan_s)
        self._count, self._means = 0, dict[str, float]()
        self.values: dict[str, float] = {}
        """Smoothed outputs and readings, by tag; empty until the loops have held for a while."""

    def follow(self, snapshot: Snapshot) -> None:
        if snapshot.scan % self._every:
            return
        if not self._is_held(snapshot):
            self._count, self._means = 0, {}
            return
        self._count += 1
        share, means = 1 / min(self._count, self._full_count), self._means
        self._means = {
            tag: value + (1 - share) * (means.get(tag, value) - value)
            for tag in self._tags
            if (value := snapshot.tags[tag].good_value) is not None
        }
        if self._count >= self._full_count / 2:
            self.values = self._means

    def _is_held(self, snapshot: Snapshot) -> bool:
        return snapshot.plant_state == "producing" and all(
            loop.mode == "auto"
            and loop.measurement is not None
            and abs(loop.measurement - loop.setpoint) < _AT_SETPOINT_K
            for output, loop in snapshot.loops.items()
            if output in self._tags and loop.sensor in self._temperatures
        )
