"""A Modbus RTU serial line, shared by the units on its bus."""

import asyncio
import contextlib
import errno
import re
import time
from collections import defaultdict
from itertools import count

import serial
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU, ModbusPDU

from kaibel.drivers.modbus.session import READS
from kaibel.drivers.session import LinkError, SilenceError, UnreachableError, describe
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.io_map import ModbusRtuDevice

_BITS_PER_CHARACTER = 11
_POLL_S = 0.01
_QUIET_AFTER_TIME_OUT_S = 0.05
_LATEST_REPLY_S = 30.0
_BIT_READS, _REGISTER_READS = (1, 2), (3, 4)
_COIL_WRITES = (5, 15)


def serial_path(rig: Rig, device: ModbusRtuDevice) -> str:
    """The port's name for the system. A relative path counts from the rig file."""
    is_windows_port = re.fullmatch(r"(?i)(\\\\\.\\.+|COM[0-9]+)", device.serial_port)
    return device.serial_port if is_windows_port else str(rig.path(device.serial_port))


class SerialLine:
    """One request at a time, in the order asked. A time-out counts from the request's own turn."""

    def __init__(self, path: str, settings: ModbusRtuDevice) -> None:
        self._path = path
        self._settings = settings
        self._character_s = _BITS_PER_CHARACTER / settings.baud
        self._framer = FramerRTU(DecodePDU(is_server=False))
        self._turn = asyncio.Lock()
        self._port: serial.Serial | None = None
        self._free_at = 0.0
        self._overdue_until: dict[int, float] = {}
        self._echo_overdue: set[int] = set()
        self._reply_sizes: dict[int, set[int]] = defaultdict(set)

    async def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        async with self._turn:
            # pyserial blocks, and on Windows a port cannot be waited for in any other way.
            return await asyncio.to_thread(self._exchange, request, timeout_s)

    async def close(self) -> None:
        async with self._turn:
            self._close()

    def _exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        unit, is_read = request.dev_id, request.function_code in _BIT_READS + _REGISTER_READS
        try:
            if is_read:
                self._reply_sizes[unit].add(_data_bytes(request))
                if time.perf_counter() < self._overdue_until.get(unit, 0.0):
                    self._transact(self._marker(request), timeout_s)
                self._overdue_until[unit] = time.perf_counter() + timeout_s + _LATEST_REPLY_S
            reply = (self._transact if is_read else self._write)(request, timeout_s)
        except LinkError:
            raise
        except Exception as error:  # an unplugged adapter raises whatever its platform has
            self._close()
            taken = isinstance(error, OSError) and error.errno == errno.EAGAIN
            cause = "another program has it open" if taken else describe(error)
            raise UnreachableError(f"cannot use {self._path}: {cause}") from None
        if is_read:
            del self._overdue_until[unit]
            self._echo_overdue.discard(unit)
        return reply

    def _write(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        """The echo of an earlier, unanswered write can look the same as this one's.

        The write then goes out at once, since it may be a stop, and again after a marker.
        """
        unit = request.dev_id
        is_ambiguous = unit in self._echo_overdue
        self._echo_overdue.add(unit)
        reply = self._transact(request, timeout_s)
        if is_ambiguous:
            read = READS["coil" if request.function_code in _COIL_WRITES else "holding"]
            self._transact(self._marker(read(dev_id=unit, address=request.address)), timeout_s)
            reply = self._transact(request, timeout_s)
        self._echo_overdue.remove(unit)
        return reply

    def _marker(self, request: ModbusPDU) -> ModbusPDU:
        """A read whose reply has a size that no other read of this unit has.

        An RTU reply does not say which addresses it holds, so a late one could pass for the next.
        A unit answers in order: once it has answered or refused this, nothing older can follow.
        """
        marker = type(request)(dev_id=request.dev_id, address=request.address)
        for marker.count in count(1):
            if _data_bytes(marker) not in self._reply_sizes[marker.dev_id]:
                break
        return marker

    def _transact(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        port = self._port = self._port or self._open()
        time.sleep(max(self._free_at - time.perf_counter(), 0.0))
        port.reset_input_buffer()
        frame = self._framer.buildFrame(request)
        port.write(frame)
        on_the_wire_s = (len(frame) + max(_data_bytes(request) + 5, 8)) * self._character_s
        deadline = time.perf_counter() + timeout_s + on_the_wire_s
        received, heard = b"", False
        while time.perf_counter() < deadline:
            received += port.read(port.in_waiting or 1)
            heard |= bool(received)
            reply, received = self._find_reply(request, received)
            if reply is not None:
                # The standard's pause between frames: 3.5 characters, and at least 1.75 ms.
                self._free_at = time.perf_counter() + max(3.5 * self._character_s, 0.00175)
                return reply
        port.reset_output_buffer()  # a stalled adapter would send the request when it recovers
        self._free_at = time.perf_counter() + _QUIET_AFTER_TIME_OUT_S
        what = "no valid answer, only noise or other replies," if heard else "no answer"
        raise SilenceError(f"{what} from unit {request.dev_id} on {self._path} in {timeout_s:g} s")

    def _find_reply(self, request: ModbusPDU, received: bytes) -> tuple[ModbusPDU | None, bytes]:
        """The reply if it has come, and the bytes that may yet become it."""
        data_bytes = _data_bytes(request)
        answer = bytes([request.dev_id, request.function_code])
        refusal = bytes([request.dev_id, request.function_code | 0x80])
        expected = (answer + bytes([data_bytes]), data_bytes + 5) if data_bytes else (answer, 8)
        for head, size in (expected, (refusal, 5)):
            for start in (m.start() for m in re.finditer(b"(?=%s)" % re.escape(head), received)):
                frame = received[start : start + size]
                if len(frame) == size and FramerRTU.check_CRC(
                    frame[:-2], int.from_bytes(frame[-2:])
                ):
                    with contextlib.suppress(ModbusException):
                        return self._framer.decoder.decode(frame[1:-2]), b""
        return None, received[-FramerRTU.MAX_SIZE :]

    def _open(self) -> serial.Serial:
        return serial.Serial(
            self._path,
            baudrate=self._settings.baud,
            parity=self._settings.parity[0].upper(),
            stopbits=self._settings.stop_bits,
            timeout=_POLL_S,
            write_timeout=self._settings.timeout_s,
            exclusive=True,
        )

    def _close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with contextlib.suppress(Exception):  # closing sends what is still in the buffer
                port.reset_output_buffer()
            with contextlib.suppress(OSError):
                port.close()


def _data_bytes(request: ModbusPDU) -> int:
    """How much data the reply to a read holds; zero for a write."""
    if request.function_code in _BIT_READS:
        return (request.count + 7) // 8
    return 2 * request.count if request.function_code in _REGISTER_READS else 0
