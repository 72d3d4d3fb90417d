"""What each fieldbus protocol provides: raw numbers, to and from one device."""

import asyncio
import contextlib
import math
import os
import socket
import struct
import sys
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from kaibel.plant.rig.schema.io_points import Point

Raw = float | str
"""A point's raw number, or the device's reason for giving none."""
Writes = Sequence[tuple[Point, float]]
NO_ANSWER, NO_VALUE_YET = "no answer", "the node has no value yet"
_REFUSED = "refused: "
_WITHHOLDING_STATUSES = (
    "BadNotReadable",
    "BadUserAccessDenied",
    "BadNotSupported",
    "BadNotImplemented",
    "BadNoData",
    "BadWaitingForInitialData",
    "UncertainInitialValue",
)

LONGEST_RECONNECT_S = 1.5
"""A connection that breaks is tried again at once, for the device's time-out or this long."""
_DELIVERY_MARGIN_S = 1.0
_TCP_MAXRT = 5  # Windows' option, which the socket module does not name


class LinkError(Exception):
    """An exchange failed. The message is in an operator's words."""


class UnreachableError(LinkError):
    """There is no connection."""


class SilenceError(LinkError):
    """There is a connection, but the device did not answer in time."""


class RefusalError(LinkError):
    """The device answered with a refusal."""


class Adaptation(NamedTuple):
    """Something that a session has found out about its device, and allows for."""

    cause: str
    message: str
    setting: str = ""
    """The line for the rig file that saves finding it out."""


class Session(Protocol):
    """Connects when it needs to, and takes calls that overlap.

    Only `LinkError` is raised, and a call that has failed is never sent again.
    """

    async def prepare(self) -> None:
        """Do whatever takes longer than a scan allows, such as a handshake. Never raises."""

    async def read(self, points: Mapping[str, Point]) -> dict[str, Raw]: ...

    async def write(self, writes: Writes) -> None:
        """Write them all: one that is refused does not hold back the others."""

    async def close(self) -> None: ...


def refused(refusal: LinkError) -> str:
    """The raw value of a point whose read is refused."""
    return _REFUSED + str(refusal).rpartition(": ")[2]


def is_withheld(raw: Raw | None) -> bool:
    """The device does not show this value, which is not to say that anything is at fault."""
    return isinstance(raw, str) and (
        raw.startswith((_REFUSED, NO_ANSWER, NO_VALUE_YET)) or raw.endswith(_WITHHOLDING_STATUSES)
    )


def forbid_late_delivery(transport: asyncio.BaseTransport, timeout_s: float) -> None:
    """Have the system discard what a TCP connection has not delivered, instead of retrying.

    It does so when the connection is closed, even by the death of this process, and after
    `timeout_s` and a margin, even if this process hangs.
    """
    sock, limit_s = transport.get_extra_info("socket"), timeout_s + _DELIVERY_MARGIN_S
    _reset_on_close(transport)
    with contextlib.suppress(OSError):
        if sys.platform == "linux":
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, math.ceil(limit_s * 1000))
        elif sys.platform == "win32":
            sock.setsockopt(socket.IPPROTO_TCP, _TCP_MAXRT, math.ceil(limit_s))


def reset_connection(transport: asyncio.WriteTransport) -> None:
    """Reset a TCP connection, so that the system does not deliver an old write much later."""
    if not transport.is_closing():
        _reset_on_close(transport)
        transport.abort()


def _reset_on_close(transport: asyncio.BaseTransport) -> None:
    no_linger = struct.pack("HH" if os.name == "nt" else "ii", 1, 0)
    with contextlib.suppress(OSError):
        sock = transport.get_extra_info("socket")
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, no_linger)


def describe(error: BaseException) -> str:
    """A library's or the system's error, without its codes."""
    if isinstance(error, TimeoutError):
        return "no answer"
    if isinstance(error, socket.gaierror):
        return "the host name is unknown"
    if isinstance(error, OSError) and error.errno and os.name == "posix":
        return os.strerror(error.errno).lower()
    return str(error) or type(error).__name__
