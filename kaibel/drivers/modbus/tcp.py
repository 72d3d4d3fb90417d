"""A TCP connection to a Modbus device, gateway or serial server, shared by the units behind it."""

import asyncio
import contextlib
import math
import time
from collections import Counter
from typing import NamedTuple

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

from kaibel.drivers.modbus.line import HangUpError, SharedLine
from kaibel.drivers.modbus.rtu_frames import SINGLE_WRITES, RtuFrames, is_read
from kaibel.drivers.modbus.tcp_frames import HEADER_SIZE, TransactionIds, is_from, split_reply
from kaibel.drivers.session import (
    Adaptation,
    LinkError,
    SilenceError,
    UnreachableError,
    describe,
    forbid_late_delivery,
    reset_connection,
)
from kaibel.plant.rig.schema.io_map import Framing, ModbusTcpDevice

CONNECT_PAUSES_S = (1.1, 3.1)
"""The pauses that are tried after connecting to a device that does not answer without one."""
_LONGEST_PAUSE_IN_A_SCAN_S = 1.2
_GATEWAY_TIME_OUT_S = 1.6
"""How long a gateway may keep other requests waiting, while it waits for a dead unit."""
_MAX_LENGTH = 254


class _Settings(NamedTuple):
    framing: Framing
    pause_s: float


async def read_frame(reader: asyncio.StreamReader) -> tuple[int, int, bytes]:
    """The transaction id, unit id and message of the next frame."""
    header = await reader.readexactly(HEADER_SIZE)
    size = int.from_bytes(header[4:])
    if header[2:4] != b"\0\0" or not 2 <= size <= _MAX_LENGTH:
        raise ModbusException("not a Modbus TCP frame")
    body = await reader.readexactly(size)
    return int.from_bytes(header[:2]), body[0], body[1:]


class _Connection(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self, settings: _Settings) -> None:
        self.settings = settings
        self.opened_at = time.perf_counter()
        self.received, self.undecoded = b"", b""
        self.changed = asyncio.Event()
        self.is_closed = self.has_answered = self.is_owed_a_reply = False
        self.unanswered = Counter[int]()
        """The time-outs of each unit, since any unit last answered."""

    def data_received(self, data: bytes) -> None:
        self.received = self.received[-16 * _MAX_LENGTH :] + data
        self.changed.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.is_closed = True
        self.changed.set()


class TcpLine(SharedLine):
    """Until a unit first answers, each failed read moves on to other settings.

    Those are RTU frames, and a pause after connecting. Only reads are sent on a guess.
    """

    def __init__(self, device: ModbusTcpDevice) -> None:
        super().__init__()
        self._device = device
        self._where = f"{device.host}:{device.port}"
        self.units = {device.unit}
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._rtu = RtuFrames(self, self._where, 0.0, device.echo)
        self._connection: _Connection | None = None
        self._guesses = _guesses(device)
        self._failed_guesses = Counter[int]()
        self._found: _Settings | None = None
        self._is_garbled = False
        self._ids, self._echoes = TransactionIds(), False
        self._gateway_busy_until = -math.inf
        self._answered_read: ModbusPDU | None = None

    @property
    def adaptations(self) -> list[Adaptation]:
        found, adaptations = self._found, self._rtu.adaptations
        if found and found.framing == "rtu" and self._device.framing is None:
            message = "it answers RTU frames, as a serial server does"
            adaptations.append(Adaptation("rtu_over_tcp", message, 'framing = "rtu"'))
        if found and found.pause_s and self._device.connect_pause_s is None:
            message = "it answers only after a pause on connecting"
            setting = f"connect_pause_s = {found.pause_s:g}"
            adaptations.append(Adaptation("connect_pause", message, setting))
        return adaptations

    def forget_failures(self, unit: int) -> None:
        super().forget_failures(unit)
        self._failed_guesses[unit] = 0

    def has_more_to_try(self, unit: int) -> bool:
        failed = self._failed_guesses[unit]
        if self._found is not None or failed >= len(self._guesses):
            return False
        # No pause helps against a server that answers at once, in another protocol.
        return not (self._is_garbled and self._guesses[failed].pause_s)

    async def send(self, frame: bytes) -> None:
        assert self._connection is not None
        self._connection.received = b""
        self._connection.transport.write(frame)

    async def close(self) -> None:
        async with self.turns.take():
            self._reset()

    async def _exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        connection, timeout_left_s = await self._connect(request, timeout_s)
        waited_s = time.perf_counter() - connection.opened_at
        try:
            if connection.settings.framing == "rtu":
                reply = await self._rtu.exchange(request, timeout_s)
            else:
                await self._probe_gateway(connection, request.dev_id, timeout_s)
                reply = await self._ask(connection, request, timeout_left_s)
        except (LinkError, ModbusException) as error:
            self._failed_guesses[request.dev_id] += is_read(request)
            self._is_garbled = isinstance(error, ModbusException)
            if not (isinstance(error, SilenceError) and self._may_keep(connection, request)):
                # A late reply, or a write still waiting to be sent, goes with its connection.
                self._reset()
            raise self._explain(error, connection, timeout_s) from None
        if self._found is None:
            framing, pause_s = connection.settings
            if pause_s and waited_s > pause_s + 1 and self._device.connect_pause_s is None:
                pause_s = CONNECT_PAUSES_S[-1]  # it may have needed all the time that it got
            self._found = _Settings(framing, pause_s)
        if is_read(request) and not reply.isError():
            self._answered_read = request
        connection.has_answered = True
        connection.unanswered.clear()
        return reply

    async def _connect(self, request: ModbusPDU, timeout_s: float) -> tuple[_Connection, float]:
        """A connection that is ready for a request, and what is left of the time-out."""
        if self._connection is not None:
            is_guess = self._found is None and self._connection.settings != self._guesses[0]
            needs_usual = not (is_read(request) and self._failed_guesses[request.dev_id])
            if self._connection.is_closed or (is_guess and needs_usual):
                self._reset()
        began = time.perf_counter()
        if self._connection is None:
            settings = self._found or self._guess(request)
            try:
                async with asyncio.timeout(timeout_s):
                    transport, connection = await asyncio.get_running_loop().create_connection(
                        lambda: _Connection(settings), self._device.host, self._device.port
                    )
            except (OSError, UnicodeError) as error:
                message = f"cannot connect to {self._where}: {describe(error)}"
                raise UnreachableError(message) from None
            forbid_late_delivery(transport, timeout_s)
            connection.transport, self._connection = transport, connection
        connection, now = self._connection, time.perf_counter()
        if (wait_s := connection.opened_at + connection.settings.pause_s - now) > 0:
            is_healthy = self._found and not self._silences[request.dev_id]
            longest_s = max(timeout_s, _LONGEST_PAUSE_IN_A_SCAN_S if is_healthy else 0.0)
            if wait_s > longest_s and not self.preparing:
                state = "the connection to {} is new" if self._found else "no answer from {}"
                raise UnreachableError(f"{state.format(self._where)}; trying again after a pause")
            await asyncio.sleep(wait_s)
        return connection, max(timeout_s - (now - began), timeout_s / 2)

    def _guess(self, request: ModbusPDU) -> _Settings:
        """After one round of guesses, every other try has the usual settings."""
        failed, count = self._failed_guesses[request.dev_id], len(self._guesses)
        if not is_read(request) or (failed >= count and (failed - count) % 2 == 0):
            return self._guesses[0]
        return self._guesses[failed if failed < count else (failed - count) // 2 % count]

    def _may_keep(self, connection: _Connection, request: ModbusPDU) -> bool:
        """After a time-out, a connection is kept for the other units, or to save a pause."""
        connection.unanswered[request.dev_id] += 1
        connection.is_owed_a_reply = True
        if connection.settings != (self._found or self._guesses[0]) or not self._ids.are_returned:
            return False
        is_first = connection.unanswered.total() == 1
        has_pause = bool(self._found and self._found.pause_s)
        saves_a_pause = has_pause and is_first and is_read(request)
        others_may_answer = any(not connection.unanswered[unit] for unit in self.units)
        return saves_a_pause or (others_may_answer and len(self.units) > 1)

    async def _probe_gateway(self, connection: _Connection, unit: int, timeout_s: float) -> None:
        """After a time-out, repeat another unit's last read to see whether the gateway is free.

        Otherwise a second dead unit would look like a busy gateway, and be waited for as long.
        """
        read = self._answered_read
        if read is None or read.dev_id == unit or time.perf_counter() > self._gateway_busy_until:
            return
        if not (self._silences[unit] or self._silences[read.dev_id] or any(self.pauses_s.values())):
            with contextlib.suppress(SilenceError):
                await self._ask(connection, read, timeout_s, is_probe=True)

    async def _ask(
        self, connection: _Connection, request: ModbusPDU, timeout_s: float, is_probe: bool = False
    ) -> ModbusPDU:
        """A request that may have waited in a gateway, behind a dead unit's, is sent again."""
        unit, sent_frames = request.dev_id, dict[int, bytes]()
        is_suspect, stray = self._silences[unit] > 0, b""
        if not connection.is_owed_a_reply:
            connection.received = connection.undecoded = b""  # some devices pad their replies
        while True:
            request.transaction_id = latest = self._ids.advance()
            sent_frames[latest] = asked = self._framer.buildFrame(request)
            sent = time.perf_counter()
            connection.transport.write(asked)
            while frame := await self._next_frame(connection, asked, sent + timeout_s):
                transaction = int.from_bytes(frame[:2])
                if not connection.is_owed_a_reply and len(sent_frames) == 1:
                    transaction = self._ids.meant_by(transaction)
                if transaction not in sent_frames or not is_from(frame, unit):
                    stray = frame
                    continue
                # A serial server may echo any frame. For a single write it looks like a reply.
                may_be_echo = self._echoes or request.function_code not in SINGLE_WRITES
                if may_be_echo and frame == sent_frames[transaction]:
                    self._echoes, sent_frames[transaction] = True, b""
                    continue
                if transaction == latest:
                    self._gateway_busy_until = -math.inf
                return self._framer.decoder.decode(frame[HEADER_SIZE + 1 :])
            if not connection.is_owed_a_reply:
                if stray and self._found is None:
                    raise self._explain_stray(connection, stray, unit)
                if connection.undecoded:
                    raise ModbusException("not a Modbus TCP frame")
            if is_probe or is_suspect or sent + timeout_s / 2 > self._gateway_busy_until:
                if len(sent_frames) == 1 and not is_probe:
                    self._gateway_busy_until = sent + _GATEWAY_TIME_OUT_S
                raise SilenceError
            self._note_hold_up()

    def _explain_stray(self, connection: _Connection, frame: bytes, unit: int) -> LinkError:
        """A device that has not answered yet sent only a frame with another id."""
        self._guesses = [connection.settings]
        if not is_from(frame, unit):
            sender = frame[HEADER_SIZE]
            return LinkError(f"{self._where} answers as unit {sender}; is that its `unit`?")
        self._ids.may_be_fixed(int.from_bytes(frame[:2]))
        return LinkError(f"{self._where} answers with another transaction id than the request's")

    async def _next_frame(self, connection: _Connection, request: bytes, deadline: float) -> bytes:
        while True:
            frame, rest = split_reply(connection.undecoded, request, self._echoes)
            connection.undecoded = rest[-16 * _MAX_LENGTH :]
            if frame:
                return frame
            try:
                data = await self.listen(deadline)
            except HangUpError:
                if rest and self._found is None:
                    raise ModbusException("not a Modbus TCP frame") from None
                raise
            if not data:
                return b""
            connection.undecoded += data

    async def _receive(self, wait_s: float) -> bytes:
        connection = self._connection
        assert connection is not None
        if not (connection.received or connection.is_closed):
            connection.changed.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await connection.changed.wait()
        data, connection.received = connection.received, b""
        if connection.is_closed and not data:
            message = f"{self._where} closed the connection"
            if not connection.has_answered:
                message += "; does another program hold its only one?"
            raise HangUpError(message)
        return data

    def _explain(self, error: Exception, connection: _Connection, timeout_s: float) -> LinkError:
        if not isinstance(error, LinkError):
            return LinkError(f"the reply from {self._where} is not valid Modbus TCP")
        is_plain = self._found is None or connection.settings.framing == "tcp"
        if isinstance(error, SilenceError) and is_plain:
            return SilenceError(f"no answer from {self._where} within {timeout_s:g} s")
        return error

    def _reset(self) -> None:
        connection, self._connection = self._connection, None
        self._gateway_busy_until = -math.inf
        if connection is not None:
            reset_connection(connection.transport)


def _guesses(device: ModbusTcpDevice) -> list[_Settings]:
    """The usual settings come first, and again before the slow guesses."""
    framings: list[Framing] = [device.framing] if device.framing else ["tcp", "rtu"]
    quick = [_Settings(framing, device.connect_pause_s or 0.0) for framing in framings]
    if device.connect_pause_s is not None:
        return quick
    paused = [_Settings(framings[0], pause_s) for pause_s in CONNECT_PAUSES_S]
    return [*quick, quick[0], *paused, *(_Settings(f, CONNECT_PAUSES_S[0]) for f in framings[1:])]
