"""Single requests to one unit, with the checks on replies that pymodbus leaves out."""

import asyncio
import time

from pymodbus.pdu import ModbusPDU
from pymodbus.pdu import bit_message as bits
from pymodbus.pdu import register_message as registers

from kaibel.drivers.modbus.blocks import READS, Block
from kaibel.drivers.modbus.line import GarbledError, HangUpError, Line, SharedLine
from kaibel.drivers.modbus.rtu_frames import is_read
from kaibel.drivers.session import (
    LONGEST_RECONNECT_S,
    Adaptation,
    LinkError,
    RefusalError,
    SilenceError,
    UnreachableError,
)
from kaibel.plant.rig.schema.io_map import ModbusDevice
from kaibel.plant.rig.schema.io_points import BIT_TABLES

NO_FUNCTION, NO_ADDRESS, NO_VALUE, FAILURE, ACKNOWLEDGE, BUSY = 1, 2, 3, 4, 5, 6
REQUEST_PAUSES_S = (0.025, 0.06, 0.12, 0.25, 0.35, 0.55)
"""The pauses that are tried for a unit which misses a request that closely follows another."""

_REFUSALS = {
    NO_FUNCTION: "it does not have that function",
    NO_ADDRESS: "it has no such address",
    NO_VALUE: "it does not accept that value or length",
    FAILURE: "it reports a failure, such as an expired watchdog",
    BUSY: "it is busy",
}
_GATEWAY_CODES = (10, 11)
_BUSY_WAIT_S = 0.03


class ExceptionReplyError(RefusalError):
    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class DeadUnitError(SilenceError):
    """A gateway reports that the unit does not answer."""


class Requests:
    def __init__(self, device: ModbusDevice, line: Line) -> None:
        self._device, self._line = device, line
        self._pauses_s = line.pauses_s if isinstance(line, SharedLine) else {}
        if device.request_pause_s is not None:
            self.pause_s = device.request_pause_s
        self.count = 0
        self.repeated_writes = 0
        """How often a write was sent again, although the first may yet arrive."""
        self.second_tries = 0
        """How often a request was sent again after a code that may pass."""
        self.is_answering = self._has_succeeded = False

    @property
    def pause_s(self) -> float:
        return self._pauses_s.get(self._device.unit, 0.0)

    @pause_s.setter
    def pause_s(self, seconds: float) -> None:
        self._pauses_s[self._device.unit] = seconds

    @property
    def adaptations(self) -> list[Adaptation]:
        if not self.pause_s or self._device.request_pause_s is not None:
            return []
        message = "it misses a request that closely follows another"
        return [Adaptation("request_pause", message, f"request_pause_s = {self.pause_s:g}")]

    def lengthen_pause(self) -> bool:
        """False if the rig file sets the pause, or it is already the longest."""
        longer = [seconds for seconds in REQUEST_PAUSES_S if seconds > self.pause_s]
        if self._device.request_pause_s is not None or not longer:
            return False
        self.pause_s = longer[0]
        return True

    async def read(self, block: Block) -> list[int]:
        request = READS[block.table](address=block.start, count=block.size)
        reply = await self._ask(request, f"read {block}")
        if block.table in BIT_TABLES:
            values, expected = [int(bit) for bit in reply.bits], -(-block.size // 8) * 8
        else:
            values, expected = list(reply.registers), block.size
        is_padded = block.table in BIT_TABLES and len(values) == -(-block.size // 16) * 16
        if len(values) != expected and not is_padded:
            message = f"the reply to a read of {block} has {len(values)} values"
            # Some devices cut a reply off at their limit.
            raise (RefusalError if len(values) < expected else LinkError)(message)
        return values[: block.size]

    async def write(self, function: int, block: Block, words: list[int], is_verified: bool) -> None:
        """`is_verified` says that the value will be read back."""
        request = _write_request(function, block.start, words)
        reply = await self._ask(request, f"write {block}")
        if reply.exception_code == ACKNOWLEDGE:
            return  # it has accepted the write, and is still at work on it
        # A write is confirmed by an echo of its address, and its count or its one value. Some
        # devices return the value as they have rounded or limited it.
        size = 2 if function == 6 and is_verified and words[0] else 4
        if reply.x_encode()[:size] != request.x_encode()[:size]:
            raise LinkError(f"the device confirmed something else than the write to {block}")

    async def _ask(self, request: ModbusPDU, purpose: str) -> ModbusPDU:
        request.dev_id = unit = self._device.unit
        self.count += 1
        was_answering, self.is_answering = self.is_answering, False
        reply = await self._exchange(request, was_answering)
        if reply.function_code & 0x7F != request.function_code:
            raise LinkError(f"the request to {purpose} got the reply to another function")
        code = reply.exception_code if reply.isError() else None
        if code in _GATEWAY_CODES:
            raise DeadUnitError(f"the gateway gets no answer from unit {unit}")
        self.is_answering = True
        if code is None or (code == ACKNOWLEDGE and not is_read(request)):
            self._has_succeeded = True
            return reply
        if code == ACKNOWLEDGE:
            raise LinkError(f"the device has put off the request to {purpose} (exception {code})")
        cause = _REFUSALS.get(code, "it gives no known reason")
        message = f"the device refuses to {purpose}: {cause} (exception {code})"
        raise ExceptionReplyError(message, code)

    async def _exchange(self, request: ModbusPDU, was_answering: bool) -> ModbusPDU:
        """Within the time-out, ask again after whatever may pass."""
        timeout_s, began = self._device.timeout_s, time.perf_counter()
        had_succeeded, self._has_succeeded = self._has_succeeded, False
        is_write, wait_s, has_a_spare_try = not is_read(request), 0.0, was_answering
        while True:
            try:
                reply = await self._line.exchange(request, timeout_s)
            except (HangUpError, UnreachableError, GarbledError) as error:
                is_late = time.perf_counter() > began + min(timeout_s, LONGEST_RECONNECT_S)
                if is_late or not was_answering:
                    raise
                self.repeated_writes += isinstance(error, HangUpError) and is_write
                await asyncio.sleep(wait_s)
                wait_s = 2 * _BUSY_WAIT_S
                continue
            code, taken_s = reply.exception_code, time.perf_counter() - began
            is_put_off = is_write and code == ACKNOWLEDGE
            self.repeated_writes += is_put_off
            if is_put_off or code in _GATEWAY_CODES or (code == FAILURE and had_succeeded):
                # A gateway that took long to give up would take as long again.
                may_repeat, has_a_spare_try = has_a_spare_try and 2 * taken_s < timeout_s, False
                self.second_tries += may_repeat
            else:
                may_repeat = code in (BUSY, ACKNOWLEDGE) and taken_s + _BUSY_WAIT_S < timeout_s
            if not may_repeat:
                return reply
            await asyncio.sleep(_BUSY_WAIT_S)


def _write_request(function: int, address: int, words: list[int]) -> ModbusPDU:
    if function in (5, 15):
        kind = bits.WriteSingleCoilRequest if function == 5 else bits.WriteMultipleCoilsRequest
        return kind(address=address, bits=[bool(word) for word in words])
    if function == 6:
        return registers.WriteSingleRegisterRequest(address=address, registers=words)
    return registers.WriteMultipleRegistersRequest(address=address, registers=words)
