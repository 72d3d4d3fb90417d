"""A simulated Modbus device, and its TCP server."""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator, Mapping, Sequence
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from kaibel.drivers.codec import from_words, to_words
from kaibel.drivers.modbus.session import plan_blocks
from kaibel.drivers.modbus.tcp import read_frame
from kaibel.plant.rig.schema.io_map import ModbusDevice
from kaibel.plant.rig.schema.io_points import BIT_TABLES, Channel, Point
from kaibel.sim.field import SLOW_LINK_DELAY_S
from kaibel.sim.servers.listener import listen
from kaibel.sim.servers.terminals import Terminals

_TABLES = {
    1: "coil",
    2: "discrete",
    3: "holding",
    4: "input",
    5: "coil",
    6: "holding",
    15: "coil",
    16: "holding",
}
_DECODER = DecodePDU(is_server=True)


class Unit:
    """Answers for one unit id. Like most devices, it refuses addresses that it does not have."""

    def __init__(self, terminals: Terminals, device: ModbusDevice) -> None:
        self._terminals = terminals
        self._shown: list[tuple[str, Point]] = [*terminals.points.items()]
        self._shown += [(t, c.read_back) for t, c in device.channels.items() if c.read_back != c]
        blocks = plan_blocks((point for _, point in self._shown), 65536, device.max_gap)
        self._blank = {(b.table, address): 0 for b in blocks for address in b.addresses}
        self._max_registers = device.max_registers

    async def answer(self, message: bytes) -> ModbusPDU | None:
        """The reply to a request, or None while the link is down."""
        fault, function = self._terminals.fault, message[0]
        if fault == "link_down":
            return None
        reply: ModbusPDU = ExceptionResponse(function & 0x7F, ExcCodes.ILLEGAL_FUNCTION)
        if function in _TABLES:
            try:
                request = _DECODER.decode(message)
                # pymodbus asks its datastore for nothing but the two methods below.
                reply = await request.datastore_update(cast(Any, self), 0)
            except ModbusException:
                reply = ExceptionResponse(function, ExcCodes.ILLEGAL_VALUE)
            if function in (5, 6) and not reply.isError():
                # The reply is an echo, even where the device limits or overrides the value.
                reply = request
        if fault == "slow_link":
            await asyncio.sleep(SLOW_LINK_DELAY_S)
        return reply

    async def async_getValues(
        self, _unit: int, function: int, address: int, count: int
    ) -> list[int] | list[bool] | ExcCodes:
        table = _TABLES[function]
        cells = [(table, address + n) for n in range(count)]
        if table not in BIT_TABLES and count > self._max_registers:
            return ExcCodes.ILLEGAL_VALUE
        if any(cell not in self._blank for cell in cells):
            return ExcCodes.ILLEGAL_ADDRESS
        if function in (5, 6):
            return [0]  # `answer` replaces the reply that this is for
        words = dict.fromkeys(cells, 0)
        raws = self._terminals.read()
        for label, point in self._shown:
            if point.table == table:
                raw = raws[label]
                shown = to_words(point, _open_wire(point) if raw is None else raw)
                for at, word in enumerate(shown, point.address):
                    if (table, at) in words:
                        words[table, at] |= word
        return [bool(w) for w in words.values()] if table in BIT_TABLES else [*words.values()]

    async def async_setValues(
        self, _unit: int, function: int, address: int, values: Sequence[int]
    ) -> ExcCodes | None:
        words = dict(enumerate(map(int, values), address))
        raws, covered = {}, set[int]()
        for label, point in self._terminals.points.items():
            span = range(point.address, point.address + point.size)
            writable = label in self._terminals.writable and point.table == _TABLES[function]
            if writable and all(at in words for at in span):
                raws[label] = from_words(point, [words[at] for at in span])
                covered.update(span)
        if covered != words.keys():
            return ExcCodes.ILLEGAL_ADDRESS
        self._terminals.write(raws)
        return None


def _open_wire(point: Point) -> float:
    if isinstance(point, Channel) and point.faults:
        return point.faults[0]
    if point.type == "bool":
        return 0
    return math.nan if point.is_float else point.raw_limits[1]


@contextlib.asynccontextmanager
async def serve_tcp(host: str, port: int, units: Mapping[int, Unit]) -> AsyncIterator[None]:
    framer = FramerSocket(_DECODER)

    async def handle_connection(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(ModbusException):
            while True:
                transaction, unit, message = await read_frame(reader)
                reply: ModbusPDU | None
                if unit in units:
                    reply = await units[unit].answer(message)
                else:
                    reply = ExceptionResponse(message[0] & 0x7F, ExcCodes.GATEWAY_NO_RESPONSE)
                if reply is not None:
                    reply.dev_id, reply.transaction_id = unit, transaction
                    writer.write(framer.buildFrame(reply))
                    await writer.drain()

    async with listen(host, port, handle_connection):
        yield
