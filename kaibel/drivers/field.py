"""All of a rig's devices behind the driver protocol."""

import contextlib
from collections.abc import Iterable, Mapping
from concurrent.futures import Future, wait

from kaibel.drivers.device import DeviceDriver
from kaibel.drivers.event_loop import EventLoopThread
from kaibel.drivers.protocol import Driver, Link
from kaibel.drivers.session import LinkError
from kaibel.drivers.session_factory import line_of, make_sessions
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
    return FieldDriver(rig, clock)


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


class FieldDriver:
    """Exchanges with all devices concurrently.

    While other devices answer, the scan does not wait for one that has stopped answering. That
    one is tried after the scan's writes instead, when its line is idle.
    """

    def __init__(self, rig: Rig, clock: Clock) -> None:
        self.sessions = make_sessions(rig)
        self.devices = {n: DeviceDriver(rig, n, s, clock) for n, s in self.sessions.items()}
        self._lines = {name: line_of(rig, device) for name, device in rig.devices.items()}
        self._retries: dict[str, Future[None]] = {}
        self._deferred: set[str] = set()
        self._has_written = False
        self.background = EventLoopThread("kaibel-field")
        self.background.run_all(session.prepare() for session in self.sessions.values())

    def read(self) -> Mapping[str, Reading]:
        silent = {name for name, device in self.devices.items() if device.is_silent}
        may_defer = self._has_written and len(silent) < len(self.devices)
        self._deferred, self._has_written = silent if may_defer else set(), False
        jobs = (d.read(poll=name not in self._deferred) for name, d in self.devices.items())
        return _merged(self.background.run_all(jobs))

    def write(self, outputs: Mapping[str, float]) -> None:
        self.background.run_all(
            device.write(outputs, only_a_stop=name in self._deferred)
            for name, device in self.devices.items()
        )
        self.end_scan()

    def end_scan(self) -> None:
        """Try one silent device on each line: a gateway may wait long for each that is asked."""
        deferred, self._deferred, self._has_written = self._deferred, set(), True
        for name in sorted(deferred, key=lambda name: self.devices[name].tried_at):
            line, device = self._lines[name], self.devices[name]
            if device.is_retry_due and (line not in self._retries or self._retries[line].done()):
                self._retries[line] = self.background.start(device.retry())

    def read_back(self) -> Mapping[str, Reading]:
        return _merged(self.background.run_all(d.read_back() for d in self.devices.values()))

    def links(self) -> Mapping[str, Link]:
        return {name: device.link for name, device in self.devices.items()}

    def close(self) -> None:
        if not self.background.closed:
            wait(self._retries.values())
            # All stop before any closes, since a line that is closed would connect again.
            self.background.run_all(device.stop() for device in self.devices.values())
            self.background.run_all(device.close() for device in self.devices.values())
            self.background.close()


def _merged(parts: Iterable[Mapping[str, Reading]]) -> dict[str, Reading]:
    return {tag: reading for part in parts for tag, reading in part.items()}
