"""What each fieldbus protocol provides: raw numbers, to and from one device."""

import asyncio
import contextlib
import os
import socket
import struct
from collections.abc import Mapping, Sequence
from typing import Protocol

from kaibel.plant.rig.io_points import Point

Raw = float | str
"""A point's raw number, or the device's reason for giving none."""
Writes = Sequence[tuple[Point, float]]


class LinkError(Exception):
    """An exchange failed. The message is in an operator's words."""


class UnreachableError(LinkError):
    """There is no connection."""


class SilenceError(LinkError):
    """There is a connection, but the device did not answer in time."""


class RefusalError(LinkError):
    """The device answered, and the answer was no."""


class Session(Protocol):
    """Connects when it needs to, and takes calls that overlap.

    Only `LinkError` is raised, and a call that has failed is never sent again.
    """

    async def prepare(self) -> None:
        """Wait for a connection that takes longer to set up than a scan allows. Never raises."""

    async def read(self, points: Mapping[str, Point]) -> dict[str, Raw]: ...

    async def write(self, writes: Writes) -> None:
        """Write them all: one that is refused does not hold back the others."""

    async def close(self) -> None: ...


def sever(transport: asyncio.WriteTransport) -> None:
    """Reset a TCP connection, so that the system does not deliver an old write much later."""
    no_linger = struct.pack("HH" if os.name == "nt" else "ii", 1, 0)
    with contextlib.suppress(OSError):
        sock = transport.get_extra_info("socket")
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, no_linger)
    transport.abort()


def describe(error: BaseException) -> str:
    """A library's or the system's error, without its codes."""
    if isinstance(error, TimeoutError):
        return "no answer"
    if isinstance(error, socket.gaierror):
        return "the host name is unknown"
    if isinstance(error, OSError) and error.errno and os.name == "posix":
        return os.strerror(error.errno).lower()
    return str(error) or type(error).__name__
