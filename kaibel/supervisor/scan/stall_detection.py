"""Detects that the outputs went unwritten for so long that a watchdog will have made them safe."""

from collections.abc import Mapping

from kaibel.drivers.protocol import Link
from kaibel.plant.rig import Rig

_SCANS_WITHOUT_WATCHDOG = 5


class StallDetector:
    """Without this, the scan after a stall would switch the heater back on by itself."""

    def __init__(self, rig: Rig) -> None:
        unguarded_s = max(_SCANS_WITHOUT_WATCHDOG * rig.control.scan_s, 5.0)
        self._limits_s = {
            name: device.watchdog.timeout_s if device.watchdog else unguarded_s
            for name, device in rig.devices.items()
            if device.channels.keys() & rig.safe_outputs
        }
        self._written_s: dict[str, float] = {}

    def stalled_s(self, now_s: float) -> float:
        """The length of a stall that has just ended, or zero.

        A link that is down counts too: a stall inside a write makes it so for just one scan.
        """
        longest_s = 0.0
        for name, then_s in self._written_s.items():
            if now_s - then_s >= self._limits_s[name]:
                longest_s = max(longest_s, now_s - then_s)
        return longest_s

    def note_write(self, links: Mapping[str, Link], began_s: float) -> None:
        for name in self._limits_s:
            if links[name].up:
                self._written_s[name] = began_s

    def forget(self, device: str) -> None:
        self._written_s.pop(device, None)
