"""RTU frames, on a serial port or through a serial server: echoes, noise and late replies."""

import asyncio
import contextlib
import re
import time
from collections import defaultdict
from collections.abc import Iterator
from itertools import count

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU, ModbusPDU

from kaibel.drivers.modbus.blocks import READS
from kaibel.drivers.modbus.line import GarbledError, SharedLine
from kaibel.drivers.session import Adaptation, LinkError, SilenceError

_QUIET_AFTER_TIME_OUT_S = 0.05
_AFTER_MARKER_S = 0.25
_LATEST_REPLY_S = 30.0
_BIT_READS, _REGISTER_READS = (1, 2), (3, 4)
_COIL_WRITES, SINGLE_WRITES = (5, 15), (5, 6)

_Shape = tuple[int, int]
"""A read's function and the size of its data, which is all that its reply says about it."""


def is_read(request: ModbusPDU) -> bool:
    return request.function_code in _BIT_READS + _REGISTER_READS


class RtuFrames:
    def __init__(self, line: SharedLine, where: str, character_s: float, echo: bool | None) -> None:
        """`echo` says whether the adapter returns what it sends. None is to find that out."""
        self._line, self._where, self._character_s = line, where, character_s
        self._echo_setting = self._echoes = echo
        self._framer = FramerRTU(DecodePDU(is_server=False))
        self._free_at = 0.0
        self._overdue_until: dict[int, float] = {}
        self._overdue_shapes: dict[int, set[_Shape]] = defaultdict(set)
        self._confirmation_overdue: set[int] = set()
        self._slow_after_marker: set[int] = set()
        self._used_shapes: dict[int, set[_Shape]] = defaultdict(set)
        self._answered: dict[int, dict[_Shape, ModbusPDU]] = defaultdict(dict)

    @property
    def adaptations(self) -> list[Adaptation]:
        if self._echoes and self._echo_setting is None:
            return [Adaptation("echo", "the adapter echoes each request", "echo = true")]
        return []

    def forget_adapter(self) -> None:
        """The port has closed, and may have another adapter when it opens."""
        self._echoes = self._echo_setting

    async def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        return await (self._read if is_read(request) else self._write)(request, timeout_s)

    async def _read(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        unit = request.dev_id
        self._used_shapes[unit].add(_shape(request))
        if needs_marker := time.perf_counter() < self._overdue_until.get(unit, 0.0):
            await self._send_marker(request, timeout_s)
            if unit in self._slow_after_marker and not self._line.pauses_s.get(unit):
                await asyncio.sleep(_AFTER_MARKER_S)
        try:
            reply = await self._tracked_read(request, timeout_s)
        except SilenceError as error:
            is_garbled = isinstance(error, GarbledError)
            if is_garbled or not needs_marker or unit in self._slow_after_marker:
                raise
            # A unit that needs a pause between requests would otherwise never get past a marker.
            self._slow_after_marker.add(unit)
            return await self._read(request, timeout_s)
        if not reply.isError():
            self._answered[unit][_shape(request)] = request
        self._confirmation_overdue.discard(unit)
        return reply

    async def _tracked_read(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        unit = request.dev_id
        self._overdue_until[unit] = time.perf_counter() + timeout_s + _LATEST_REPLY_S
        self._overdue_shapes[unit].add(_shape(request))
        reply = await self._transact(request, timeout_s)
        del self._overdue_until[unit], self._overdue_shapes[unit]
        return reply

    async def _write(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        """The confirmation of an earlier, unanswered write can look the same as this one's.

        The write then goes out at once, since it may be a stop, and again after a marker.
        """
        unit = request.dev_id
        read = READS["coil" if request.function_code in _COIL_WRITES else "holding"]
        same_place = read(dev_id=unit, address=request.address)
        if self._echoes is None and request.function_code in SINGLE_WRITES:
            # An echo of this write would look like its confirmation. The echo of a read does not.
            with contextlib.suppress(SilenceError):
                await self._send_marker(same_place, timeout_s)
        is_ambiguous = unit in self._confirmation_overdue
        self._confirmation_overdue.add(unit)
        reply = await self._transact(request, timeout_s)
        if is_ambiguous:
            await self._send_marker(same_place, timeout_s)
            reply = await self._transact(request, timeout_s)
        self._confirmation_overdue.remove(unit)
        return reply

    async def _send_marker(self, request: ModbusPDU, timeout_s: float) -> None:
        """Send a read whose reply cannot be taken for this one's, nor for any that is overdue.

        An RTU reply does not say which addresses it holds, so a late one could pass for the next.
        A unit answers in order: once it has answered or refused this, nothing older can follow.
        A read that has worked is best, since some units ignore one that they should refuse.
        """
        unit = request.dev_id
        for shape, read in self._answered[unit].items():
            if shape not in self._overdue_shapes[unit] and shape != _shape(request):
                await self._tracked_read(read, timeout_s)
                return
        marker = type(request)(dev_id=unit, address=request.address)
        for marker.count in count(1):
            if _shape(marker) not in self._used_shapes[unit]:
                break
        await self._transact(marker, timeout_s)

    async def _transact(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        await self._line.keep_pause(request.dev_id)
        await asyncio.sleep(self._free_at - time.perf_counter())
        frame = self._framer.buildFrame(request)
        await self._line.send(frame)
        on_the_wire_s = (len(frame) + max(_data_bytes(request) + 5, 8)) * self._character_s
        deadline = time.perf_counter() + timeout_s + on_the_wire_s
        is_like_a_reply = self._find_reply(request, frame) is not None
        received, is_echoed, until = b"", False, deadline
        while data := await self._line.listen(until):
            received = received[-FramerRTU.MAX_SIZE :] + data
            if not is_echoed and frame in received and (self._echoes or not is_like_a_reply):
                if self._echo_setting is False:
                    raise LinkError(f"the adapter on {self._where} echoes, but `echo` is false")
                received, is_echoed, self._echoes = received.partition(frame)[2], True, True
            if is_like_a_reply and self._echoes and not is_echoed:
                continue
            if (reply := self._find_reply(request, received)) is not None:
                if self._echoes is None and not is_like_a_reply:
                    self._echoes = False
                # The standard's pause between frames: 3.5 characters, and at least 1.75 ms.
                self._free_at = time.perf_counter() + max(3.5 * self._character_s, 0.00175)
                return reply
            is_spoilt = any(_candidates(request, received)) and not frame.startswith(received)
            soon = time.perf_counter() + _QUIET_AFTER_TIME_OUT_S
            until = min(deadline, soon) if is_spoilt else deadline
        if until < deadline:
            raise GarbledError(f"noise spoils the answer of unit {request.dev_id} on {self._where}")
        self._free_at = time.perf_counter() + _QUIET_AFTER_TIME_OUT_S
        what = "no valid answer, only noise or other replies," if received else "no answer"
        message = f"{what} from unit {request.dev_id} on {self._where} in {timeout_s:g} s"
        if self._echo_setting and received and not is_echoed:
            message += "; `echo` is true, but the adapter gave no echo"
        raise SilenceError(message)

    def _find_reply(self, request: ModbusPDU, received: bytes) -> ModbusPDU | None:
        for frame in _candidates(request, received):
            if FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                with contextlib.suppress(ModbusException):
                    return self._framer.decoder.decode(frame[1:-2])
        return None


def _candidates(request: ModbusPDU, received: bytes) -> Iterator[bytes]:
    """The frames that begin as a reply to the request does, and have its size."""
    data_bytes = _data_bytes(request)
    answer = bytes([request.dev_id, request.function_code])
    refusal = bytes([request.dev_id, request.function_code | 0x80])
    expected = (answer + bytes([data_bytes]), data_bytes + 5) if data_bytes else (answer, 8)
    for head, size in (expected, (refusal, 5)):
        for start in (m.start() for m in re.finditer(b"(?=%s)" % re.escape(head), received)):
            if len(frame := received[start : start + size]) == size:
                yield frame


def _shape(request: ModbusPDU) -> _Shape:
    return request.function_code, _data_bytes(request)


def _data_bytes(request: ModbusPDU) -> int:
    """How much data the reply to a read holds; zero for a write."""
    if request.function_code in _BIT_READS:
        return (request.count + 7) // 8
    return 2 * request.count if request.function_code in _REGISTER_READS else 0
