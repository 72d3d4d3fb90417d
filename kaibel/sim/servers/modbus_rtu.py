"""A simulated Modbus RTU bus: a pseudo-terminal, linked at the rig file's serial port."""

import asyncio
import contextlib
import os
import sys
from collections.abc import AsyncIterator, Iterator, Mapping
from pathlib import Path

from kaibel.drivers.session import describe
from kaibel.plant.errors import InputError
from kaibel.plant.rig.schema.io_map import ModbusRtuDevice
from kaibel.sim.servers.modbus import Unit, answer_rtu_frames


def check_servable(name: str, device: ModbusRtuDevice) -> None:
    if os.name != "posix":
        raise InputError(f"devices.{name}: the simulator cannot serve Modbus RTU on Windows")
    if device.serial_port.startswith("/dev/"):
        raise InputError(
            f"devices.{name}.serial_port: the simulator puts a link at this path, and keeps out "
            'of /dev; use a name such as "bus1"'
        )
    if device.parity != "none":
        raise InputError(f'devices.{name}.parity: the simulated serial port needs "none"')


@contextlib.asynccontextmanager
async def serve_rtu(path: Path, units: Mapping[int, Unit]) -> AsyncIterator[None]:
    loop = asyncio.get_running_loop()
    received = asyncio.Queue[bytes]()
    with _linked_terminal(path) as line:
        loop.add_reader(line, lambda: received.put_nowait(os.read(line, 1024)))
        task = asyncio.create_task(_answer_requests(line, received, units))
        try:
            yield
        finally:
            loop.remove_reader(line)
            task.cancel()
            await asyncio.wait([task])


async def _answer_requests(
    line: int, received: asyncio.Queue[bytes], units: Mapping[int, Unit]
) -> None:
    def send(frame: bytes) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(line, frame)

    async for _ in answer_rtu_frames(received.get, send, units):
        pass


@contextlib.contextmanager
def _linked_terminal(path: Path) -> Iterator[int]:
    assert sys.platform != "win32"
    import fcntl
    import tty

    with contextlib.ExitStack() as stack:
        try:
            # The lock tells a link in use from one that a killed simulator left behind.
            lock = stack.enter_context(path.with_name(f"{path.name}.lock").open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            ours, theirs = os.openpty()
            stack.callback(os.close, ours)
            # The client's end stays open here too, or ours would fail between two clients.
            stack.callback(os.close, theirs)
            tty.setraw(theirs)
            os.set_blocking(ours, False)
            if path.is_symlink() and str(path.readlink()).startswith(("/dev/pts/", "/dev/ttys")):
                path.unlink()
            path.symlink_to(os.ttyname(theirs))
        except OSError as error:
            cause = "another one does" if isinstance(error, BlockingIOError) else describe(error)
            raise InputError(f"the simulator cannot serve the port {path}: {cause}") from None
        stack.callback(path.unlink, missing_ok=True)
        yield ours
