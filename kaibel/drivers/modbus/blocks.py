"""Groups the addresses of points into requests."""

from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

from pymodbus.pdu import ModbusPDU
from pymodbus.pdu import bit_message as bits
from pymodbus.pdu import register_message as registers

from kaibel.plant.rig.schema.io_points import ModbusTable, Point

READS: dict[ModbusTable, type[ModbusPDU]] = {
    "coil": bits.ReadCoilsRequest,
    "discrete": bits.ReadDiscreteInputsRequest,
    "holding": registers.ReadHoldingRegistersRequest,
    "input": registers.ReadInputRegistersRequest,
}

Boundary = tuple[ModbusTable, int]
"""An address at which a new request must start."""


class Block(NamedTuple):
    """The addresses of one value, or of one request."""

    table: ModbusTable
    start: int
    size: int

    def __str__(self) -> str:
        last = f" to {self.start + self.size - 1}" if self.size > 1 else ""
        return f"{self.table} {self.start}{last}"

    @property
    def addresses(self) -> range:
        return range(self.start, self.start + self.size)


def block_of(point: Point) -> Block:
    return Block(point.table, point.address, point.size)


def covering(values: Sequence[Block]) -> Block:
    """The request for these values, which are in order."""
    table, start, _ = values[0]
    return Block(table, start, max(value.start + value.size for value in values) - start)


def plan_groups(
    points: Iterable[Point], max_size: int, max_gap: int, boundaries: Container[Boundary] = ()
) -> list[list[Block]]:
    """The values of each request. None splits a value, which could then be torn."""
    groups: list[list[Block]] = []
    stop = 0
    for value in sorted(set(map(block_of, points))):
        end = value.start + value.size
        if (
            groups
            and (first := groups[-1][0]).table == value.table
            and value.start - stop <= max_gap
            and max(end, stop) - first.start <= max_size
            and not any((value.table, at) in boundaries for at in range(stop, value.start + 1))
        ):
            groups[-1].append(value)
            stop = max(stop, end)
        else:
            groups.append([value])
            stop = end
    return groups


def plan_blocks(points: Iterable[Point], max_size: int, max_gap: int) -> list[Block]:
    """Plan few requests that cover the points."""
    return [covering(group) for group in plan_groups(points, max_size, max_gap)]


def halves(values: list[Block]) -> tuple[list[Block], list[Block]]:
    """Split at the widest gap, which a device is most likely to refuse, or else in the middle."""

    def merit(at: int) -> tuple[int, float]:
        return values[at].start - values[at - 1].addresses.stop, -abs(at - len(values) / 2)

    at = max(range(1, len(values)), key=merit)
    return values[:at], values[at:]
