"""A simulated Modbus device, and its TCP server."""

import asyncio
import collections
import contextlib
import itertools
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from kaibel.drivers.codec import from_words, to_words
from kaibel.drivers.modbus.blocks import block_of, plan_blocks
from kaibel.drivers.modbus.tcp import read_frame
from kaibel.plant.rig.schema.io_map import ModbusDevice
from kaibel.plant.rig.schema.io_points import BIT_TABLES, Point
from kaibel.sim.field import SLOW_LINK_DELAY_S
from kaibel.sim.servers.behaviours import Behaviours, of_line
from kaibel.sim.servers.listener import listen
from kaibel.sim.servers.terminals import Terminals, open_wire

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
_READ_FUNCTIONS = (1, 2, 3, 4)
_FRAME_GAP_S = 0.1
_CHUNK = 1024
_GREETING = b"serial server ready\r\n"


class Unit:
    """Answers for one unit id. Like most devices, it refuses addresses that it does not have."""

    def __init__(self, terminals: Terminals, device: ModbusDevice) -> None:
        self._terminals = terminals
        self._shown: list[tuple[str, Point]] = [*terminals.points.items()]
        self._shown += [(t, c.read_back) for t, c in device.channels.items() if c.read_back != c]
        self.behaviours = behaviours = terminals.behaviours
        self._shown = [entry for entry in self._shown if entry[0] not in behaviours.write_only]
        max_gap = 0 if behaviours.holes else device.max_gap
        blocks = plan_blocks((point for _, point in self._shown), 65536, max_gap)
        self._blank = {(b.table, address): 0 for b in blocks for address in b.addresses}
        self._max_registers = behaviours.read_limit or device.max_registers
        self._requests, self._answered_at = 0, -math.inf
        self._written: dict[int, int] = {}

    async def answer(self, message: bytes) -> ModbusPDU | None:
        """The reply to a request, or None while the link is down."""
        fault, function = self._terminals.fault, message[0]
        behaviours = self.behaviours
        is_early = time.perf_counter() < self._answered_at + behaviours.request_pause
        if fault == "link_down" or behaviours.dead or is_early:
            return None
        self._requests += 1
        reply: ModbusPDU = ExceptionResponse(function & 0x7F, ExcCodes.ILLEGAL_FUNCTION)
        if is_busy := behaviours.busy and self._requests % behaviours.busy == 0:
            reply.exception_code = behaviours.busy_code
        elif function in (*_READ_FUNCTIONS, *behaviours.write_functions):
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
        if reply.isError() and behaviours.silent_refusals:
            return None
        if reply.isError() and behaviours.refusal_code and not is_busy:
            reply.exception_code = behaviours.refusal_code
        self._answered_at = time.perf_counter()
        return reply

    async def async_getValues(
        self, _unit: int, function: int, address: int, count: int
    ) -> list[int] | list[bool] | ExcCodes:
        table = _TABLES[function]
        cells = [(table, address + n) for n in range(count)]
        if function in (5, 6):
            return [0]  # `answer` replaces the reply that this is for
        if table not in BIT_TABLES and count > self._max_registers:
            return ExcCodes.ILLEGAL_VALUE
        if table in BIT_TABLES and self.behaviours.whole_bytes:
            if address % 8 or count % 8 or self._blank.keys().isdisjoint(cells):
                return ExcCodes.ILLEGAL_ADDRESS
        elif any(cell not in self._blank for cell in cells):
            return ExcCodes.ILLEGAL_ADDRESS
        words = dict.fromkeys(cells, 0)
        raws = self._terminals.read()
        for label, point in self._shown:
            if point.table == table:
                raw = raws[label]
                shown = to_words(point, open_wire(point) if raw is None else raw)
                for at, word in enumerate(shown, point.address):
                    if (table, at) in words:
                        words[table, at] |= word
        return [bool(w) for w in words.values()] if table in BIT_TABLES else [*words.values()]

    async def async_setValues(
        self, _unit: int, function: int, address: int, values: Sequence[int]
    ) -> ExcCodes | None:
        if 0 < self.behaviours.write_limit < len(values):
            return ExcCodes.ILLEGAL_VALUE
        given = words = dict(enumerate(map(int, values), address))
        if function == 6 and 16 not in self.behaviours.write_functions:
            # Such a device takes a long value one register at a time.
            words = collections.defaultdict(int, self._written | given)
        raws, covered = {}, set[int]()
        for label, point in self._terminals.points.items():
            span = block_of(point).addresses
            writable = label in self._terminals.writable and point.table == _TABLES[function]
            is_given = [at in given for at in span]
            if writable and (all(is_given) if words is given else any(is_given)):
                raws[label] = from_words(point, [words[at] for at in span])
                covered.update(span)
        if not covered >= given.keys():
            return ExcCodes.ILLEGAL_ADDRESS
        if function == 6:
            self._written |= given
        self._terminals.write(raws)
        return None


async def answer_rtu_frames(
    receive: Callable[[], Awaitable[bytes]],
    send: Callable[[bytes], object],
    units: Mapping[int, Unit],
) -> AsyncIterator[None]:
    """Be the units of an RTU bus until `receive` gives nothing. Yields after each reply."""
    framer, pending = FramerRTU(_DECODER), b""
    line, replies = of_line(unit.behaviours for unit in units.values()), itertools.count(1)
    while True:
        used, unit, _, message = framer.decode(pending)
        pending = pending[used:]
        if not used:
            try:
                async with asyncio.timeout(_FRAME_GAP_S if pending else None):
                    data = await receive()
            except TimeoutError:
                pending = b""  # silence ends a frame, so this one was broken
                continue
            if not data:
                return
            pending += data
            if line.echo:
                send(data)
        elif message and unit in units and (reply := await units[unit].answer(message)):
            reply.dev_id = unit
            frame = framer.buildFrame(reply)
            is_spoilt = line.noise and next(replies) % line.noise == 0
            send(frame[:-1] + bytes([frame[-1] ^ 1]) if is_spoilt else frame)
            yield


async def _answer_tcp_frames(
    reader: asyncio.StreamReader,
    send: Callable[[bytes], object],
    units: Mapping[int, Unit],
    line: Behaviours,
) -> AsyncIterator[None]:
    framer = FramerSocket(_DECODER)
    while True:
        transaction, unit, message = await read_frame(reader)
        reply: ModbusPDU | None = ExceptionResponse(message[0] & 0x7F, ExcCodes.GATEWAY_NO_RESPONSE)
        if unit in units:
            if 0 < (wait_s := units[unit].behaviours.dead) < math.inf:
                await asyncio.sleep(wait_s)
            else:
                reply = await units[unit].answer(message)
        if reply is not None:
            ids = (0, 0) if line.blank_header else (unit, line.fixed_id or transaction)
            reply.dev_id, reply.transaction_id = ids
            frame = framer.buildFrame(reply)
            send(frame[:5] + bytes([len(message) + 1]) + frame[6:] if line.wrong_length else frame)
            yield


@contextlib.asynccontextmanager
async def serve_tcp(host: str, port: int, units: Mapping[int, Unit]) -> AsyncIterator[None]:
    line = of_line(unit.behaviours for unit in units.values())
    only_connection = asyncio.Lock()

    async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if line.greeting:
            writer.write(_GREETING)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(line.connect_pause):
                while line.connect_pause and await reader.read(_CHUNK):
                    pass
        if line.rtu_over_tcp or line.echo or line.noise:
            replies = answer_rtu_frames(lambda: reader.read(_CHUNK), writer.write, units)
        else:
            replies = _answer_tcp_frames(reader, writer.write, units, line)
        with contextlib.suppress(ModbusException, StopAsyncIteration, TimeoutError):
            for _ in range(line.hangs_up) or itertools.count():
                async with asyncio.timeout(line.idle_timeout or None):
                    await anext(replies)
                await writer.drain()

    async def admit(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if not line.one_connection:
            await converse(reader, writer)
        elif not only_connection.locked():
            async with only_connection:
                await converse(reader, writer)

    async with listen(host, port, admit):
        yield
