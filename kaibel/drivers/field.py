"""All of a rig's devices behind the driver protocol."""

import contextlib
from collections.abc import Iterable, Mapping

from kaibel.drivers.device import DeviceDriver
from kaibel.drivers.event_loop import EventLoopThread
from kaibel.drivers.protocol import Driver, Link
from kaibel.drivers.session import LinkError, Session
from kaibel.drivers.session_factory import make_sessions
from kaibel.plant.clock import Clock
from kaibel.plant.readings import Reading
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.io_map import TRIGGER
from kaibel.plant.rig.schema.io_points import Point

_WATCH_SCANS = 1.5
_WATCH_LOOKS = 4


def open_driver(rig: Rig, clock: Clock) -> Driver:
    """The driver for the rig's I/O map. It writes nothing until its first `write`.

    A device that cannot be reached shows in `links`. A missing secret or certificate raises
    `InputError`.
    """
    return _FieldDriver(rig, clock)


def other_master(rig: Rig, clock: Clock) -> str | None:
    """The name of a device whose watchdog someone else is feeding, if one can be seen.

    Only reads, for a scan and a half. Call it before `open_driver`: a serial port opens once.
    """
    triggers = {n: d.points[TRIGGER] for n, d in rig.devices.items() if TRIGGER in d.points}
    if not triggers:
        return None
    sessions = make_sessions(rig)
    seen: dict[str, set[float]] = {name: set() for name in triggers}

    async def look(name: str, trigger: Point) -> None:
        with contextlib.suppress(LinkError):
            raw = (await sessions[name].read({TRIGGER: trigger}))[TRIGGER]
            if not isinstance(raw, str):
                seen[name].add(raw)

    with contextlib.closing(EventLoopThread("kaibel-other-master")) as background:
        try:
            background.run_all(sessions[name].prepare() for name in triggers)
            for count in range(_WATCH_LOOKS):
                if count:
                    clock.sleep(_WATCH_SCANS * rig.control.scan_s / (_WATCH_LOOKS - 1))
                background.run_all(look(*entry) for entry in triggers.items())
                if fed := [name for name, values in seen.items() if len(values) > 1]:
                    return fed[0]
                if count and not any(seen.values()):
                    break
        finally:
            background.run_all(session.close() for session in sessions.values())
    return None


class _FieldDriver:
    """Exchanges with all devices concurrently, so that a dead one delays no other."""

    def __init__(self, rig: Rig, clock: Clock) -> None:
        sessions: Mapping[str, Session] = make_sessions(rig)
        self._devices = {n: DeviceDriver(rig, n, s, clock) for n, s in sessions.items()}
        self._background = EventLoopThread("kaibel-field")
        self._background.run_all(session.prepare() for session in sessions.values())

    def read(self) -> Mapping[str, Reading]:
        return _merged(self._background.run_all(d.read() for d in self._devices.values()))

    def write(self, outputs: Mapping[str, float]) -> None:
        self._background.run_all(device.write(outputs) for device in self._devices.values())

    def read_back(self) -> Mapping[str, Reading]:
        return _merged(self._background.run_all(d.read_back() for d in self._devices.values()))

    def links(self) -> Mapping[str, Link]:
        return {name: device.link for name, device in self._devices.items()}

    def close(self) -> None:
        if not self._background.closed:
            self._background.run_all(device.close() for device in self._devices.values())
            self._background.close()


def _merged(parts: Iterable[Mapping[str, Reading]]) -> dict[str, Reading]:
    return {tag: reading for part in parts for tag, reading in part.items()}
