"""Modbus on any line: batching, and the checks on replies that pymodbus leaves out."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Protocol

from pymodbus.pdu import ModbusPDU
from pymodbus.pdu import bit_message as bits
from pymodbus.pdu import register_message as registers

from kaibel.drivers.codec import from_words, to_words
from kaibel.drivers.session import LinkError, Raw, RefusalError, SilenceError, Writes
from kaibel.plant.rig.schema.io_map import ModbusDevice
from kaibel.plant.rig.schema.io_points import BIT_TABLES, ModbusTable, Point

READS: dict[ModbusTable, type[ModbusPDU]] = {
    "coil": bits.ReadCoilsRequest,
    "discrete": bits.ReadDiscreteInputsRequest,
    "holding": registers.ReadHoldingRegistersRequest,
    "input": registers.ReadInputRegistersRequest,
}
_REFUSALS = {
    1: "it does not have that function",
    2: "it has no such address",
    3: "it does not accept that value or length",
    4: "it reports a failure, such as an expired watchdog",
    6: "it is busy",
}
_GATEWAY_CODES = (10, 11)
_ACKNOWLEDGE_CODE = 5


class Line(Protocol):
    """Carries one request and the reply that belongs to it, or raises `LinkError`."""

    async def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU: ...

    async def close(self) -> None: ...


class Block(NamedTuple):
    """The addresses of one request."""

    table: ModbusTable
    start: int
    size: int

    def __str__(self) -> str:
        last = f" to {self.start + self.size - 1}" if self.size > 1 else ""
        return f"{self.table} {self.start}{last}"

    @property
    def addresses(self) -> range:
        return range(self.start, self.start + self.size)


def plan_blocks(points: Iterable[Point], max_size: int, max_gap: int) -> list[Block]:
    """Plan few requests that cover the points. None splits a value, which could then be torn."""
    blocks: list[Block] = []
    for table, start, size in sorted((p.table, p.address, p.size) for p in points):
        if blocks and (last := blocks[-1]).table == table:
            joined = max(last.size, start + size - last.start)
            if start - last.addresses.stop <= max_gap and joined <= max_size:
                blocks[-1] = last._replace(size=joined)
                continue
        blocks.append(Block(table, start, size))
    return blocks


class ModbusSession:
    def __init__(self, device: ModbusDevice, line: Line) -> None:
        self._device = device
        self._line = line

    def for_unit(self, unit: int) -> "ModbusSession":
        """The same line, for asking another unit id. It needs no closing."""
        return ModbusSession(self._device.model_copy(update={"unit": unit}), self._line)

    async def prepare(self) -> None:
        """Connecting is quick enough to be part of the first request."""

    async def read(self, points: Mapping[str, Point]) -> dict[str, Raw]:
        words: dict[tuple[str, int], int] = {}
        for block in plan_blocks(points.values(), self._device.max_registers, self._device.max_gap):
            for address, word in zip(block.addresses, await self._read(block), strict=True):
                words[block.table, address] = word
        return {
            label: from_words(p, [words[p.table, p.address + n] for n in range(p.size)])
            for label, p in points.items()
        }

    async def write(self, writes: Writes) -> None:
        words = {
            (point.table, address): word
            for point, raw in writes
            for address, word in enumerate(to_words(point, raw), point.address)
        }
        refusals = []
        for block in plan_blocks((point for point, _ in writes), self._device.max_registers, 0):
            try:
                await self._write(block, [words[block.table, a] for a in block.addresses])
            except RefusalError as refusal:
                refusals.append(refusal)
        if refusals:
            raise refusals[0]

    async def close(self) -> None:
        await self._line.close()

    async def _read(self, block: Block) -> list[int]:
        request = READS[block.table](address=block.start, count=block.size)
        reply = await self._ask(request, f"read {block}")
        if block.table in BIT_TABLES:
            values, expected = [int(bit) for bit in reply.bits], -(-block.size // 8) * 8
        else:
            values, expected = list(reply.registers), block.size
        if len(values) != expected:
            raise LinkError(f"the reply to a read of {block} has {len(values)} values")
        return values[: block.size]

    async def _write(self, block: Block, words: list[int]) -> None:
        request = _write_request(block, words)
        reply = await self._ask(request, f"write {block}")
        # Every write is confirmed by an echo of its address, and its count or its one value.
        if reply.x_encode() != request.x_encode()[:4]:
            raise LinkError(f"the device confirmed something else than the write to {block}")

    async def _ask(self, request: ModbusPDU, purpose: str) -> ModbusPDU:
        request.dev_id = unit = self._device.unit
        reply = await self._line.exchange(request, self._device.timeout_s)
        if reply.function_code & 0x7F != request.function_code:
            raise LinkError(f"the request to {purpose} got the reply to another function")
        if not reply.isError():
            return reply
        code = reply.exception_code
        if code in _GATEWAY_CODES:
            raise SilenceError(f"the gateway gets no answer from unit {unit}")
        if code == _ACKNOWLEDGE_CODE:
            raise LinkError(f"the device has put off the request to {purpose} (exception {code})")
        cause = _REFUSALS.get(code, "it gives no known reason")
        raise RefusalError(f"the device refuses to {purpose}: {cause} (exception {code})")


def _write_request(block: Block, words: list[int]) -> ModbusPDU:
    if block.table == "coil":
        states = [bool(word) for word in words]
        if block.size == 1:
            return bits.WriteSingleCoilRequest(address=block.start, bits=states)
        return bits.WriteMultipleCoilsRequest(address=block.start, bits=states)
    if block.size == 1:
        return registers.WriteSingleRegisterRequest(address=block.start, registers=words)
    return registers.WriteMultipleRegistersRequest(address=block.start, registers=words)
