"""One simulated device's raw values, whatever protocol serves them."""

import math
from collections.abc import Mapping

from kaibel.drivers.codec import as_held, to_raw, to_value
from kaibel.drivers.pwm.coil_switching import pulsed_channels
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.io_map import HEARTBEAT, TRIGGER
from kaibel.plant.rig.schema.io_points import ArmingWrite, Channel, Point
from kaibel.sim.field import DeviceFault, Field
from kaibel.sim.servers.behaviours import USUAL, Behaviours


class Terminals:
    """Values are keyed by the labels of `Device.points`."""

    def __init__(self, rig: Rig, name: str, field: Field, behaviours: Behaviours = USUAL) -> None:
        self.name, self.behaviours = name, behaviours
        self.device = rig.devices[name]
        self.points = self.device.points
        self.writable = {
            label for label in self.points if label not in rig.sensors and label != HEARTBEAT
        }
        self._field = field
        self._outputs, self._pulsed = rig.all_outputs, pulsed_channels(rig, self.device.channels)
        self._stored = dict.fromkeys(self.writable, 0.0)
        self.writable -= set(behaviours.read_only)
        self._unarmed = {k: p for k, p in self.points.items() if isinstance(p, ArmingWrite)}

    @property
    def fault(self) -> DeviceFault | None:
        return self._field.device_fault(self.name)

    def read(self) -> dict[str, float | None]:
        """Every raw value. A sensor with an open wire has None, and so has an output at fault."""
        outputs = self._field.outputs()
        values = {**self._field.sensors(), **outputs}
        raws: dict[str, float | None] = dict(self._stored)
        for tag, channel in self.device.channels.items():
            if tag in self.behaviours.output_fault:
                raws[tag] = None
            elif tag in self._pulsed:
                raws[tag] = self._stored[tag] if outputs[tag] else 0
            else:
                raws[tag] = None if math.isnan(values[tag]) else to_raw(channel, values[tag])
        if heartbeat := self.device.heartbeat:
            span = min(int(heartbeat.raw_limits[1]) + 1, 1 << 24)
            raws[HEARTBEAT] = self._field.heartbeat(self.name) % span
        return raws

    def write(self, raws: Mapping[str, float]) -> None:
        """Take one request's values."""
        for label in raws.keys() & self._unarmed.keys():
            if raws[label] == as_held(self._unarmed[label], self._unarmed[label].value):
                del self._unarmed[label]
        if (watchdog := self.device.watchdog) and not self._unarmed:
            triggered = TRIGGER in raws and raws[TRIGGER] != self._stored[TRIGGER]
            if triggered or watchdog.style == "any_write":
                self._field.feed_watchdog(self.name)
        ignored = (*self.behaviours.ignores_writes, *self.behaviours.output_fault)
        raws = {k: raw for k, raw in raws.items() if k not in ignored}
        self._stored.update(raws)
        for tag, raw in raws.items():
            if channel := self.device.channels.get(tag):
                self._set(tag, channel, to_value(channel, raw))

    def _set(self, tag: str, channel: Channel, value: float) -> None:
        if channel.type == "bool":
            self._field.set_coil(tag, bool(value))
            return
        low, high = self._outputs[tag].min, self._outputs[tag].max
        if step := self.behaviours.rounds * (high - low):
            value = step * round(value / step) if math.isfinite(value) else value
        if 0 < self.behaviours.clamps < 1:
            high = low + self.behaviours.clamps * (high - low)
        value = self._outputs[tag].safe if math.isnan(value) else min(max(value, low), high)
        self._field.set_output(tag, value)


def open_wire(point: Point) -> float:
    """The raw value of a broken sensor, where there is no status to tell it by."""
    if isinstance(point, Channel) and point.faults:
        return point.faults[0]
    if point.type == "bool":
        return 0
    return math.nan if point.is_float else point.raw_limits[1]
