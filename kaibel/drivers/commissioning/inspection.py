"""Inspects a rig's devices without writing to them, and reports likely faults."""

import contextlib
import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from kaibel.drivers.codec import is_fault, to_reading, to_value
from kaibel.drivers.commissioning import device_warnings, diagnosis
from kaibel.drivers.event_loop import EventLoopThread
from kaibel.drivers.modbus.session import ModbusSession
from kaibel.drivers.session import LinkError, Raw, Session, SilenceError, UnreachableError
from kaibel.drivers.session_factory import make_sessions
from kaibel.plant.clock import Clock
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.io_map import HEARTBEAT, TRIGGER, OpcUaDevice
from kaibel.plant.rig.schema.io_points import Point
from kaibel.plant.tags import tags_of


class Finding(NamedTuple):
    severity: Literal["trouble", "warning"]
    cause: str
    """A fixed word for scripts; docs/fieldbus.md lists them."""
    message: str


class ChannelReport(NamedTuple):
    place: str
    raw: float | None
    value: float | None
    unit: str
    problem: str


@dataclass
class DeviceReport:
    endpoint: str
    channels: dict[str, ChannelReport] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return all(finding.severity != "trouble" for finding in self.findings)


def inspect_rig(rig: Rig, clock: Clock) -> dict[str, DeviceReport]:
    sessions = make_sessions(rig)
    inspections = {name: _Inspection(rig, name, s, clock) for name, s in sessions.items()}
    with contextlib.closing(EventLoopThread("kaibel-check")) as background:
        try:
            background.run_all(i.inspect() for i in inspections.values())
            clock.sleep(max(i.wait_s for i in inspections.values()))
            background.run_all(i.inspect_again() for i in inspections.values())
        finally:
            background.run_all(session.close() for session in sessions.values())
    return {name: inspection.report for name, inspection in inspections.items()}


class _Inspection:
    def __init__(self, rig: Rig, name: str, session: Session, clock: Clock) -> None:
        self._rig = rig
        self._device = device = rig.devices[name]
        self._session = session
        self._clock = clock
        self._counters = {k: p for k, p in device.points.items() if k in (HEARTBEAT, TRIGGER)}
        self._raws: dict[str, Raw] = {}
        self._read_s = 0.0
        self.report = DeviceReport(device.endpoint)

    @property
    def wait_s(self) -> float:
        """How long to wait between two reads to see whether its counters advance."""
        heartbeat, scan_s = self._device.heartbeat, self._rig.control.scan_s
        return max(
            heartbeat.timeout_s + 0.1 if heartbeat and HEARTBEAT in self._raws else 0.0,
            1.2 * scan_s if TRIGGER in self._raws else 0.0,
        )

    async def inspect(self) -> None:
        device = self._device
        points: dict[str, Point] = {t: c.read_back for t, c in device.channels.items()}
        points |= self._counters
        await self._session.prepare()
        try:
            began_s = self._clock.monotonic()
            self._raws = await diagnosis.read_each(self._session, points)
            if not any(isinstance(raw, str) for raw in self._raws.values()):
                self._read_s = self._clock.monotonic() - began_s
            await self._diagnose_values(points)
        except LinkError as error:
            await self._diagnose_link(error, points)
        self._list_channels()
        # Values that are known to be misread would only give misleading warnings.
        misread = any(f.cause in diagnosis.CAUSES for f in self.report.findings)
        values = {
            tag: channel.value
            for tag, channel in self.report.channels.items()
            if channel.value is not None and tag in self._rig.sensors and not misread
        }
        for cause, message in device_warnings.device_warnings(
            self._rig, device, values, self._read_s
        ):
            self._add(cause, message, "warning")

    async def inspect_again(self) -> None:
        before = {k: v for k in self._counters if isinstance(v := self._raws.get(k), int | float)}
        if not before:
            return
        try:
            after = await self._session.read({label: self._counters[label] for label in before})
        except LinkError as error:
            self._add("unreachable", f"it answered at first, and then: {error}")
            return
        if HEARTBEAT in before and after[HEARTBEAT] == before[HEARTBEAT]:
            self._add(
                "program_stopped",
                f"the heartbeat stands still at {after[HEARTBEAT]}: the device's program has "
                f"stopped, or {self._counters[HEARTBEAT].place} is not its counter",
            )
        if TRIGGER in before and after[TRIGGER] != before[TRIGGER]:
            self._add("other_master", "a running supervisor is feeding the watchdog", "warning")

    async def _diagnose_link(self, error: LinkError, points: dict[str, Point]) -> None:
        session, device = self._session, self._device
        if isinstance(device, OpcUaDevice) or isinstance(error, UnreachableError):
            self._add("unreachable", str(error))
        elif isinstance(error, SilenceError) and isinstance(session, ModbusSession):
            unit = await diagnosis.answering_unit(self._rig, device, session, points)
            if unit is not None:
                self._add("wrong_unit", f"{error}, but unit {unit} answers: wrong unit id?")
            else:
                serial = device.protocol == "modbus_rtu"
                others = ", baud, parity, wiring and power" if serial else " and the port"
                self._add("no_answer", f"{error}; check the unit id{others}")
        else:
            self._add("bad_reply", str(error))

    async def _diagnose_values(self, points: dict[str, Point]) -> None:
        doubts = diagnosis.mapping_problems(self._rig, points, self._raws)
        if not doubts:
            return
        if not isinstance(self._device, OpcUaDevice):
            for cause, message in await diagnosis.explain(self._rig, self._session, points, doubts):
                self._add(cause, message)
        by_problem: dict[str, list[str]] = {}
        for label, problem in doubts.items():
            by_problem.setdefault(problem, []).append(label)
        for problem, labels in by_problem.items():
            # Some devices let their watchdog's trigger be written, but not read.
            severity: Literal["warning", "trouble"] = (
                "warning" if labels == [TRIGGER] else "trouble"
            )
            self._add("bad_value", f"{diagnosis.listed(labels)}: {problem}", severity)

    def _list_channels(self) -> None:
        tags, broken = tags_of(self._rig), []
        doubts = diagnosis.mapping_problems(self._rig, self._device.channels, self._raws)
        for tag, channel in self._device.channels.items():
            raw = self._raws.get(tag, "not read")
            number = None if isinstance(raw, str) else raw
            problem = to_reading(channel, raw, self._clock.now()).reason or doubts.get(tag, "")
            faulty = number is not None and (is_fault(channel, number) or math.isnan(number))
            value = None if number is None or faulty else to_value(channel, number)
            self.report.channels[tag] = ChannelReport(
                channel.place, number, value, tags[tag].unit, problem
            )
            if faulty:
                broken.append(tag)
        if broken:
            message = f"{diagnosis.listed(broken)}: the device reports a fault; open wire or short?"
            self._add("sensor_fault", message)

    def _add(
        self, cause: str, message: str, severity: Literal["trouble", "warning"] = "trouble"
    ) -> None:
        self.report.findings.append(Finding(severity, cause, message))
