"""Inspects a rig's devices with the run's own driver, and reports likely faults."""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, cast

from kaibel.drivers.codec import is_fault, to_reading, to_value
from kaibel.drivers.commissioning import device_warnings, diagnosis, scan_budget
from kaibel.drivers.commissioning.scan_budget import ScanBudget
from kaibel.drivers.field import FieldDriver
from kaibel.drivers.modbus.blocks import block_of
from kaibel.drivers.modbus.requests import REQUEST_PAUSES_S
from kaibel.drivers.modbus.session import ModbusSession
from kaibel.drivers.modbus.tcp import CONNECT_PAUSES_S
from kaibel.drivers.protocol import Link
from kaibel.drivers.session import (
    NO_ANSWER,
    Adaptation,
    LinkError,
    Raw,
    Session,
    SilenceError,
    UnreachableError,
    is_withheld,
)
from kaibel.drivers.session_factory import line_of
from kaibel.plant.clock import Clock
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.io_map import HEARTBEAT, TRIGGER, OpcUaDevice
from kaibel.plant.rig.schema.io_points import Point
from kaibel.plant.tags import tags_of

if TYPE_CHECKING:
    from kaibel.drivers.opcua.session import OpcUaSession

_SLOWEST_REPLY_S = 2.0
_TCP_ADVICE = (
    "check the unit id, the port and the unit's power, and that no other program holds its only "
    f"connection; if it needs more than {CONNECT_PAUSES_S[-1]:g} s after connecting, set "
    "connect_pause_s"
)
_SERIAL_ADVICE = (
    "check the unit id, baud, parity, wiring and power, and that it uses RTU, not ASCII"
)
_PAUSE_ADVICE = (
    "it answers a single request; check the wiring, or if it needs more than "
    f"{REQUEST_PAUSES_S[-1]:g} s between requests, set request_pause_s"
)


class Finding(NamedTuple):
    severity: Literal["trouble", "warning"]
    cause: str
    """A fixed word for scripts; docs/how-to/commissioning-io.md lists them."""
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
    adaptations: list[Adaptation] = field(default_factory=list)
    budget: ScanBudget | None = None
    verified: list[str] = field(default_factory=list)
    """The outputs that the run will read back."""
    unverified: dict[str, str] = field(default_factory=dict)
    """The others, each with the reason."""
    was_written: bool = False

    @property
    def ok(self) -> bool:
        return all(finding.severity != "trouble" for finding in self.findings)


def inspect_rig(
    rig: Rig, clock: Clock, *, scans: int = 3, write: bool = False
) -> dict[str, DeviceReport]:
    """Only reads, unless `write` asks for as many scans more that write the safe state."""
    with contextlib.closing(FieldDriver(rig, clock)) as driver:
        run_all = driver.background.run_all
        by_name = {name: _Inspection(rig, name, s, clock) for name, s in driver.sessions.items()}
        inspections = by_name.values()
        run_all(i.read_first() for i in inspections)
        if any(i.is_reachable for i in inspections):
            began_s = clock.monotonic()
            trial = list(_scan(rig, driver, clock, scans, write=False))
            clock.sleep(began_s + max(i.wait_s for i in inspections) - clock.monotonic())
            run_all(i.read_again() for i in inspections)
            _add_budgets(rig, driver, by_name)
            run_all(i.diagnose_values() for i in inspections)
            for name, inspection in by_name.items():
                inspection.judge_scans([links[name] for links in trial])
            if write and not [i for i in inspections if not i.may_write()]:
                trial = list(_scan(rig, driver, clock, scans, write=True))
                for name, inspection in by_name.items():
                    inspection.judge_scans([links[name] for links in trial], was_written=True)
                # The writes have shown which functions and lengths each device takes.
                _add_budgets(rig, driver, by_name)
        # Last, since the search for a unit keeps its line busy.
        run_all(i.diagnose_link() for i in inspections)
        for inspection in inspections:
            inspection.finish()
    return {name: inspection.report for name, inspection in by_name.items()}


def _scan(
    rig: Rig, driver: FieldDriver, clock: Clock, scans: int, *, write: bool
) -> Iterator[Mapping[str, Link]]:
    due_s = clock.monotonic()
    for count in range(scans):
        clock.sleep(due_s + count * rig.control.scan_s - clock.monotonic())
        driver.read()
        if write:
            driver.write(rig.safe_outputs)
        else:
            driver.end_scan()
        yield driver.links()


def _add_budgets(rig: Rig, driver: FieldDriver, inspections: Mapping[str, "_Inspection"]) -> None:
    lines: dict[str, list[tuple[_Inspection, ScanBudget]]] = {}
    for name, inspection in inspections.items():
        if budget := driver.background.run(inspection.measure()):
            lines.setdefault(line_of(rig, rig.devices[name]), []).append((inspection, budget))
    for members in lines.values():
        line = [budget for _, budget in members]
        line_s = sum(budget.total_s for budget in line)
        for inspection, budget in members:
            report = inspection.report
            report.budget = budget._replace(line_s=line_s)
            found = scan_budget.budget_findings(rig, inspection.device, line)
            report.findings = [f for f in report.findings if f.cause not in scan_budget.CAUSES]
            report.findings += [Finding(*finding) for finding in found]


class _Inspection:
    def __init__(self, rig: Rig, name: str, session: Session, clock: Clock) -> None:
        self._rig = rig
        self.device = device = rig.devices[name]
        self._session = cast("ModbusSession | OpcUaSession", session)
        self._clock = clock
        self._outputs = {tag: c for tag, c in device.channels.items() if tag not in rig.sensors}
        self._counters = {k: p for k, p in device.points.items() if k in (HEARTBEAT, TRIGGER)}
        self._points: dict[str, Point] = {t: c.read_back for t, c in device.channels.items()}
        self._points |= self._counters
        written = (self._outputs.keys(), self._counters.keys() & {TRIGGER})
        polled = [k for k in self._points if not any(k in labels for labels in written)]
        self._groups = [{k: self._points[k] for k in keys} for keys in (polled, *written) if keys]
        self._raws: dict[str, Raw] = {}
        self._error: LinkError | None = None
        self.report = DeviceReport(device.endpoint)

    @property
    def is_reachable(self) -> bool:
        return self._error is None

    @property
    def wait_s(self) -> float:
        """How long to wait between two reads to see whether its counters advance."""
        heartbeat, scan_s = self.device.heartbeat, self._rig.control.scan_s
        return max(
            heartbeat.timeout_s + 0.1 if heartbeat and HEARTBEAT in self._raws else 0.0,
            1.2 * scan_s if TRIGGER in self._raws else 0.0,
        )

    async def read_first(self) -> None:
        """In the run's own groups, so that the device is not asked for what the run never asks."""
        if isinstance(self._session, ModbusSession):
            self._session.forget_failures()
        for group in self._groups:
            try:
                self._raws |= await self._read(group)
            except LinkError as error:
                if TRIGGER in group and isinstance(error, SilenceError):
                    self._raws[TRIGGER] = NO_ANSWER
                else:
                    self._error, self._raws = error, {}
                    return

    async def _read(self, group: Mapping[str, Point]) -> dict[str, Raw]:
        """One failure is passed over, as it is in the run."""
        try:
            return await diagnosis.read_each(self._session, group)
        except LinkError as error:
            try:
                return await diagnosis.read_each(self._session, group)
            except LinkError:
                raise error from None

    async def read_again(self) -> None:
        before = {k: v for k in self._counters if isinstance(v := self._raws.get(k), int | float)}
        after: dict[str, Raw] = {}
        try:
            for group in self._groups:
                if group.keys() & before.keys():
                    after |= await self._read(group)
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

    async def measure(self) -> ScanBudget | None:
        if self.is_reachable:
            with contextlib.suppress(LinkError):
                budget = await scan_budget.measure(
                    self._rig, self.device, self._session, self._clock
                )
                # The diagnosis asks for other addresses, and what it meets there does not count.
                self.report.adaptations = self._session.adaptations
                return budget
        return None

    def judge_scans(self, links: list[Link], *, was_written: bool = False) -> None:
        if was_written:
            self.report.was_written = bool(self._outputs or self.device.watchdog)
            self.report.adaptations = self._session.adaptations
        if not (self.is_reachable and self.report.ok):
            return
        if failed := [link for link in links if not link.up]:
            message = f"{len(failed)} of {len(links)} scans failed: {failed[-1].reason}"
            is_lasting = len(failed) > 1 or len(links) == 1
            cause = "write_failed" if was_written else "scan_failed"
            self._add(cause, message, "trouble" if is_lasting else "warning")
        for doubt in links[-1].doubts:
            if doubt.kind == "ignored":
                self._add("write_ignored", f"{doubt.tag}: {doubt.reason}")

    def may_write(self) -> bool:
        """Writing the safe state must move nothing, and must not compete with a supervisor."""
        ranges = self._rig.all_outputs
        moved = [
            tag
            for tag, channel in self._outputs.items()
            if isinstance(raw := self._raws.get(tag), int | float)
            and channel.verify
            and raw
            and abs(to_value(channel, raw) - ranges[tag].safe)
            > 0.03 * (ranges[tag].max - ranges[tag].min)
        ]
        if not (self.is_reachable and self.report.ok):
            return False
        if any(finding.cause == "other_master" for finding in self.report.findings):
            self._add("not_written", "nothing is written while a supervisor runs")
        elif moved:
            self._add(
                "not_written", f"nothing is written, since {diagnosis.listed(moved)} would move"
            )
        return self.report.ok

    async def diagnose_values(self) -> None:
        if not self.is_reachable:
            return
        doubts = diagnosis.mapping_problems(self._rig, self._points, self._raws)
        is_modbus = isinstance(self._session, ModbusSession)
        for tag, channel in self._outputs.items():
            if not channel.verify and is_modbus:
                doubts.pop(tag, None)
        try:
            if not isinstance(self._session, ModbusSession):
                await self._check_rights(self._session)
            elif doubts:
                points = {k: p for k, p in self._points.items() if getattr(p, "verify", True)}
                for cause, advice in await diagnosis.explain(
                    self._rig, self._session, points, doubts
                ):
                    self._add(cause, advice)
        except LinkError:
            pass  # a guess at an address may get no answer; the doubts are reported all the same
        by_problem: dict[str, list[str]] = {}
        for label, problem in doubts.items():
            if not self._is_write_only(label):
                by_problem.setdefault(problem, []).append(label)
        for problem, labels in by_problem.items():
            if problem.startswith("refused") and self._outputs.keys() >= set(labels):
                problem += "; if it can only be written, give it verify = false"
            elif problem.endswith("(exception 1)"):
                problem += "; does it have the values in another `table`?"
            self._add("bad_value", f"{diagnosis.listed(labels)}: {problem}")

    async def _check_rights(self, session: "OpcUaSession") -> None:
        points = self.device.points
        written = {k: p for k, p in points.items() if k not in self._rig.sensors and k != HEARTBEAT}
        denials = await session.write_denials(written)
        for reason in dict.fromkeys(denials.values()):
            labels = [label for label in denials if denials[label] == reason]
            self._add("not_writable", f"{diagnosis.listed(labels)}: {reason}")

    def _is_write_only(self, label: str) -> bool:
        """Only a write could tell such a point from a wrong address.

        An address is taken for wrong if it stands apart from others that can be read.
        """
        raw = self._raws.get(label)
        is_written = label in self._outputs or label == TRIGGER
        if not (is_written and is_withheld(raw)):
            return False
        if label == TRIGGER or isinstance(self.device, OpcUaDevice):
            return True
        block = block_of(self._points[label])
        others = {
            tag: block_of(self._points[tag])
            for tag in self._outputs
            if tag != label and self._points[tag].table == block.table
        }
        is_adjacent = any(
            block.start == other.addresses.stop or other.start == block.addresses.stop
            for other in others.values()
        )
        return is_adjacent or all(isinstance(self._raws[tag], str) for tag in others)

    async def diagnose_link(self) -> None:
        session, device, error = self._session, self.device, self._error
        if error is None:
            return
        if isinstance(device, OpcUaDevice) or isinstance(error, UnreachableError):
            self._add("unreachable", str(error))
        elif not (isinstance(error, SilenceError) and isinstance(session, ModbusSession)):
            self._add("bad_reply", str(error))
        elif (reply_s := await self._reply_s(session)) > 0.8 * device.timeout_s:
            needed = f"timeout_s = {math.ceil(15 * reply_s) / 10:g}"
            self._add("slow_reply", f"{error}, but it answers in {reply_s:.2f} s; set {needed}")
        elif reply_s:
            self._add("scan_failed", f"{error}, although {_PAUSE_ADVICE}")
        else:
            advice = _SERIAL_ADVICE if device.protocol == "modbus_rtu" else _TCP_ADVICE
            unit = await diagnosis.answering_unit(self._rig, device, session, self._points)
            if unit is None:
                self._add("no_answer", f"{error}; {advice}")
            else:
                self._add("wrong_unit", f"{error}, but unit {unit} answers: wrong unit id?")

    async def _reply_s(self, session: ModbusSession) -> float:
        """The time of a reply to a single request, with a long time-out; or zero."""
        if self.device.timeout_s < _SLOWEST_REPLY_S and not isinstance(self.device, OpcUaDevice):
            session.forget_failures()
            patient = session.for_unit(self.device.unit, _SLOWEST_REPLY_S)
            began = time.perf_counter()
            with contextlib.suppress(LinkError):
                await diagnosis.read_each(patient, dict([next(iter(self._points.items()))]))
                return time.perf_counter() - began
        return 0.0

    def finish(self) -> None:
        self._list_channels()
        self._list_outputs()
        # Values that are known to be misread would only give misleading warnings.
        misread = any(f.cause in diagnosis.CAUSES for f in self.report.findings)
        values = {
            tag: channel.value
            for tag, channel in self.report.channels.items()
            if channel.value is not None and tag in self._rig.sensors and not misread
        }
        for cause, message in device_warnings.device_warnings(self._rig, self.device, values):
            self._add(cause, message, "warning")

    def _list_outputs(self) -> None:
        report = self.report
        for tag, channel in self._outputs.items() if self.is_reachable else ():
            if not channel.verify:
                report.unverified[tag] = "the rig file has verify = false"
            elif isinstance(raw := self._raws[tag], str):
                report.unverified[tag] = raw
            else:
                report.verified.append(tag)
        if unreadable := [
            t for t in report.unverified if self._outputs[t].verify and self._is_write_only(t)
        ]:
            message = f"{diagnosis.listed(unreadable)}: unverified, since it cannot be read back"
            message += f" ({report.unverified[unreadable[0]]}), so an ignored write would go unseen"
            if not (isinstance(self.device, OpcUaDevice) or report.was_written):
                message += ". If the address is wrong, only `kaibel check --write` shows that"
            self._add("unverified_output", message, "warning")

    def _list_channels(self) -> None:
        tags, broken = tags_of(self._rig), []
        doubts = diagnosis.mapping_problems(self._rig, self.device.channels, self._raws)
        for tag, channel in self.device.channels.items():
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
