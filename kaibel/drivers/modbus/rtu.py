"""A Modbus RTU serial line, shared by the units on its bus."""

import asyncio
import contextlib
import errno
import re
import time

import serial
from pymodbus.pdu import ModbusPDU

from kaibel.drivers.modbus.line import SharedLine
from kaibel.drivers.modbus.rtu_frames import RtuFrames
from kaibel.drivers.session import Adaptation, LinkError, SilenceError, UnreachableError, describe
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.io_map import ModbusRtuDevice

_BITS_PER_CHARACTER = 11
_POLL_S = 0.01


def serial_path(rig: Rig, device: ModbusRtuDevice) -> str:
    """The port's name for the system. A relative path counts from the rig file."""
    is_windows_port = re.fullmatch(r"(?i)(\\\\\.\\.+|COM[0-9]+)", device.serial_port)
    return device.serial_port if is_windows_port else str(rig.path(device.serial_port))


class SerialLine(SharedLine):
    """pyserial blocks, and on Windows a port cannot be waited for in any other way: so threads."""

    def __init__(self, path: str, settings: ModbusRtuDevice) -> None:
        super().__init__()
        self._path = path
        self._settings = settings
        self._frames = RtuFrames(self, path, _BITS_PER_CHARACTER / settings.baud, settings.echo)
        self._port: serial.Serial | None = None

    @property
    def adaptations(self) -> list[Adaptation]:
        return self._frames.adaptations

    async def send(self, frame: bytes) -> None:
        def write() -> None:
            port = self._port = self._port or self._open()
            port.reset_input_buffer()
            port.write(frame)

        await asyncio.to_thread(write)

    async def close(self) -> None:
        async with self.turns.take():
            self._close()

    async def _exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        try:
            try:
                return await self._frames.exchange(request, timeout_s)
            except SilenceError:
                if self._port is not None:
                    # A stalled adapter would send the request when it recovers.
                    await asyncio.to_thread(self._port.reset_output_buffer)
                raise
        except LinkError:
            raise
        except Exception as error:  # an unplugged adapter raises whatever its platform has
            await asyncio.to_thread(self._close)
            taken = isinstance(error, OSError) and error.errno == errno.EAGAIN
            cause = "another program has it open" if taken else describe(error)
            raise UnreachableError(f"cannot use {self._path}: {cause}") from None

    async def _receive(self, wait_s: float) -> bytes:
        port, deadline = self._port, time.perf_counter() + wait_s

        def read() -> bytes:
            assert port is not None
            while not (first := port.read(1)) and time.perf_counter() < deadline:
                pass
            return first + port.read(port.in_waiting)

        return await asyncio.to_thread(read)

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
        self._frames.forget_adapter()
        if port is not None:
            with contextlib.suppress(Exception):  # closing sends what is still in the buffer
                port.reset_output_buffer()
            with contextlib.suppress(OSError):
                port.close()
