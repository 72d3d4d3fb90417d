"""A driver for a simulated rig in the same process."""

import math
from collections.abc import Mapping

from kaibel.drivers.protocol import Link
from kaibel.plant.readings import Quality, Reading, make_readings
from kaibel.sim.rig import SimulatedRig

_REASONS = {"link_down": "no answer", "program_stopped": "its program has stopped"}


class InProcessDriver:
    """Shows the simulator's faults as a fieldbus driver would, without the sockets."""

    def __init__(self, simulated: SimulatedRig) -> None:
        self._simulated = simulated
        self._clock = simulated.clock
        self._devices = simulated.rig.devices
        self._links = dict.fromkeys(self._devices, Link(up=True))
        self._last: dict[str, Reading] = {}

    def read(self) -> Mapping[str, Reading]:
        return self._readings(self._simulated.sensors())

    def read_back(self) -> Mapping[str, Reading]:
        return self._readings(self._simulated.outputs())

    def write(self, outputs: Mapping[str, float]) -> None:
        self._poll_links()
        delivered = dict(outputs)
        for name, device in self._devices.items():
            if self._simulated.device_fault(name) == "link_down":
                delivered = {t: v for t, v in delivered.items() if t not in device.channels}
            else:
                self._simulated.feed_watchdog(name)
        self._simulated.set_outputs(delivered)

    def links(self) -> Mapping[str, Link]:
        return dict(self._links)

    def close(self) -> None:
        """There is nothing to release."""

    def _poll_links(self) -> None:
        for name, link in self._links.items():
            reason = _REASONS.get(self._simulated.device_fault(name) or "", "")
            if reason or not link.up:
                self._links[name] = Link(not reason, reason, None, link.failures + bool(reason))

    def _readings(self, values: Mapping[str, float]) -> dict[str, Reading]:
        self._poll_links()
        now = self._clock.now()
        readings = make_readings(values, now)
        if math.isnan(sum(values.values())):
            open_wires = [tag for tag, value in values.items() if math.isnan(value)]
            readings |= dict.fromkeys(open_wires, Reading.bad(now, "open wire"))
        for name, link in self._links.items():
            if not link.up:
                reason = f"{name}: {link.reason}"
                for tag in readings.keys() & self._devices[name].channels:
                    last = self._last.get(tag) or Reading.bad(now, reason)
                    readings[tag] = last.marked(Quality.STALE, reason)
        self._last |= readings
        return readings
