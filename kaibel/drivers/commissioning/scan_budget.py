"""How much of a scan a device's requests take."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, cast

from kaibel.drivers.modbus.session import ModbusSession
from kaibel.drivers.pwm.coil_switching import pulsed_channels
from kaibel.drivers.read_back import BUSY_SCANS, BUSY_SHARE
from kaibel.drivers.session import LinkError, RefusalError, Session
from kaibel.plant.clock import Clock
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.io_map import HEARTBEAT, Device
from kaibel.plant.rig.schema.io_points import Point

if TYPE_CHECKING:
    from kaibel.drivers.opcua.session import OpcUaSession

CAUSES = ("too_slow", "slow_link")
_SAMPLES = 2
_UNGUARDED_S = 5.0
_REMEDY = "try a faster line, neighbouring addresses, `max_gap` or a longer `control.scan_s`"


class ScanBudget(NamedTuple):
    """The requests of one scan, and their time."""

    reads: int
    read_s: float
    read_backs: int
    read_back_s: float
    writes: int
    write_s: float
    """Estimated, by the mean time of a read."""
    line_s: float = 0.0
    """The total for all the devices that share the line."""
    edge_s: float = 0.0
    """What the pulsed coils add to the scan in which their edges fall together, estimated."""

    @property
    def essential_s(self) -> float:
        return self.read_s + self.write_s

    @property
    def total_s(self) -> float:
        return self.essential_s + self.read_back_s


async def measure(rig: Rig, device: Device, session: Session, clock: Clock) -> ScanBudget:
    """Call it for one device at a time, so that none waits for another."""
    counted = cast("ModbusSession | OpcUaSession", session)

    async def timed(points: Mapping[str, Point]) -> tuple[int, float]:
        samples = [(0, 0.0)] * (not points)
        while len(samples) < _SAMPLES:
            count, began_s = counted.request_count, clock.monotonic()
            try:
                await session.read(points)
            except RefusalError:
                return 0, 0.0
            samples.append((counted.request_count - count, clock.monotonic() - began_s))
        return min(samples)

    polled = {k: p for k, p in device.points.items() if k in rig.sensors or k == HEARTBEAT}
    outputs = {tag: c for tag, c in device.channels.items() if tag not in rig.sensors}
    reads, read_s = await timed(polled)
    try:
        backs, back_s = await timed({tag: c.read_back for tag, c in outputs.items() if c.verify})
    except LinkError:
        backs, back_s = 0, 0.0
    coils = pulsed_channels(rig, outputs)
    batches: list[list[Point]] = [
        [c for t, c in outputs.items() if t not in coils],
        [*coils.values()],
    ]
    if device.watchdog and device.watchdog.trigger:
        batches.append([device.watchdog.trigger])
    writes = sum(map(counted.count_write_requests, batches))
    request_s = (read_s + back_s) / max(reads + backs, 1)
    # A cycle switches the coils on together and off one by one, and reads them back in between.
    edges = counted.count_write_requests(coils.values()) + len(coils) + bool(coils)
    return ScanBudget(
        reads, read_s, backs, back_s, writes, writes * request_s, edge_s=edges * request_s
    )


def stall_limit_s(rig: Rig, device: Device) -> float:
    """The run trips if the device's outputs go unwritten for this long."""
    if not device.channels.keys() & rig.safe_outputs:
        return math.inf
    unguarded_s = max(_UNGUARDED_S, 5 * rig.control.scan_s)
    return device.watchdog.timeout_s if device.watchdog else unguarded_s


def budget_findings(
    rig: Rig, device: Device, line: Sequence[ScanBudget]
) -> Iterator[tuple[Literal["trouble", "warning"], str, str]]:
    """`line` has the budgets of all the devices that share this device's line."""
    scan_s, essential_s = rig.control.scan_s, sum(budget.essential_s for budget in line)
    edge_s = sum(budget.edge_s for budget in line)
    peak_s = edge_s + sum(budget.total_s for budget in line)
    share = f"the line's reads and writes take {essential_s:.2f} s of the {scan_s:g} s scan"
    limit_s = stall_limit_s(rig, device)
    if essential_s > 0.9 * limit_s:
        yield "trouble", "too_slow", f"{share}, so the run would trip as stalled; {_REMEDY}"
    elif edge_s and peak_s > limit_s:
        peak = f"with the funnels' edges, a scan can keep the line busy for {peak_s:.1f} s"
        remedy = f"try a faster line, or a watchdog that waits for longer than {limit_s:g} s"
        yield "trouble", "too_slow", f"{peak}, so the run would trip as stalled; {remedy}"
    elif essential_s > scan_s:
        yield "warning", "slow_link", f"{share}, so scans will be missed; {_REMEDY}"
    elif essential_s > BUSY_SHARE * scan_s:
        effect = f"outputs are read back only once in {BUSY_SCANS} scans"
        yield "warning", "slow_link", f"{share}, so {effect}; {_REMEDY}"
