"""The connection to an OPC UA server: reconnecting, time-outs, and its limits on a request."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from itertools import takewhile
from typing import TypeVar

from asyncua import ua
from asyncua.client.ua_client import UaClientState
from asyncua.ua.object_ids import ObjectIds

from kaibel.drivers.opcua.client import CONNECT_S, PlcClient, SessionToken, check_offer, time_limit
from kaibel.drivers.opcua.security import Credentials
from kaibel.drivers.opcua.values import node_id
from kaibel.drivers.session import (
    LONGEST_RECONNECT_S,
    Adaptation,
    LinkError,
    RefusalError,
    SilenceError,
    UnreachableError,
    describe,
)
from kaibel.plant.rig.schema.io_map import OpcUaDevice
from kaibel.plant.rig.schema.io_points import Point

T = TypeVar("T")
_I = TypeVar("_I")

_PREPARE_S = 5.0
_RECONNECT_AFTER_S = (0.1, 0.2, 0.3, 0.4)
LIMIT_NODES = {
    "reads": ua.NodeId(
        ua.Int32(ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
    ),
    "writes": ua.NodeId(
        ua.Int32(ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite)
    ),
}
_MOST_NODES = 1000
_TOO_LARGE = (
    ua.uaerrors.BadTooManyOperations,
    ua.uaerrors.BadRequestTooLarge,
    ua.uaerrors.BadResponseTooLarge,
    ua.uaerrors.BadEncodingLimitsExceeded,
)
_BUSY = (
    ua.uaerrors.BadServerTooBusy,
    ua.uaerrors.BadTcpServerTooBusy,
    ua.uaerrors.BadResourceUnavailable,
    ua.uaerrors.BadOutOfMemory,
)
_BUSY_WAIT_S = 0.03


class Connection:
    """A handshake can outlast a scan, so it goes on in the background between the calls.

    asyncua raises errors of every kind, which is why all are caught here.
    """

    def __init__(self, device: OpcUaDevice, credentials: Credentials | None) -> None:
        self._device = device
        self._credentials = credentials
        self._client: PlcClient | None = None
        self._namespaces: list[str] = []
        self._connecting: asyncio.Task[None] | None = None
        self._leaving: set[asyncio.Task[None]] = set()
        self._lost: SessionToken | None = None
        self._trouble = ""
        self._timed_out = False
        self.limits = dict.fromkeys(LIMIT_NODES, device.max_nodes or _MOST_NODES)
        self._limits_met: set[str] = set()
        self._has_asked_limits = device.max_nodes is not None
        self._reconnecting: asyncio.Task[None] | None = None
        self._lost_at = -math.inf
        self.request_count = 0

    @property
    def adaptations(self) -> list[Adaptation]:
        return [
            Adaptation("node_limit", f"it {verb} {most} nodes at a time", f"max_nodes = {most}")
            for verb, most in self.limits.items()
            if verb in self._limits_met and self._device.max_nodes is None
        ]

    async def prepare(self) -> None:
        await self._wait_for_client(_PREPARE_S)

    async def in_parts(
        self,
        verb: str,
        ask: Callable[[PlcClient, Sequence[_I]], Awaitable[list[T]]],
        items: Sequence[_I],
    ) -> list[T]:
        """Keep to the server's limit on nodes, and halve it if the server has a lower one."""
        results: list[T] = []
        while rest := items[len(results) :]:
            client = await self.connected()
            part = rest[: self.limits[verb]]
            if len(part) < len(rest):
                self._limits_met.add(verb)
            answers = await self._ask(client, partial(ask, client, part), is_write=verb == "writes")
            # Some servers state their limit in the results of the nodes that are beyond it.
            answers = list(takewhile(_is_within_limit, answers))
            if len(answers) == len(part):
                results += answers
            elif len(answers) < len(part) and len(part) > 1:
                self.limits[verb] = len(answers) or len(part) // 2
            else:
                raise LinkError(f"{self._device.url} did not answer for each of the nodes")
        return results

    async def close(self) -> None:
        for task in filter(None, (self._reconnecting, self._connecting)):
            task.cancel()
            await asyncio.wait([task])
        self._drop()
        await asyncio.gather(*self._leaving)

    def node_id(self, point: Point) -> ua.NodeId:
        uri, identifier = point.node_in(self._device.namespace)
        return node_id(identifier, self._namespaces.index(uri))

    async def connected(self) -> PlcClient:
        timeout_s = self._device.timeout_s
        while (client := await self._wait_for_client(timeout_s)) is None:
            if time.monotonic() > self._lost_at + min(timeout_s, LONGEST_RECONNECT_S):
                cause = self._trouble or "no answer yet"
                raise UnreachableError(f"cannot connect to {self._device.url}: {cause}")
            await asyncio.sleep(_RECONNECT_AFTER_S[0])
        return client

    async def _ask(
        self, client: PlcClient, request: Callable[[], Awaitable[list[T]]], is_write: bool
    ) -> list[T]:
        """The results, or none if the server finds the request too large."""
        url, timeout_s = self._device.url, self._device.timeout_s
        self.request_count += 1
        try:
            async with time_limit(timeout_s):
                results = await _repeated_while_busy(request, timeout_s)
        except _TOO_LARGE:
            results = []
        except _BUSY as error:
            raise RefusalError(f"{url} is busy ({type(error).__name__})") from None
        except ua.uaerrors.BadUserAccessDenied:
            raise RefusalError(f"{url} denies this user the request") from None
        except TimeoutError:
            # Replies carry their request's id, so one late read need not cost the connection.
            if is_write or self._timed_out:
                self._abort(client)
            self._timed_out = True
            raise SilenceError(f"no answer from {url} within {timeout_s:g} s") from None
        except Exception as error:
            self._abort(client)
            raise LinkError(f"lost the session with {url}: {describe(error)}") from None
        self._timed_out = False
        return results or []

    async def _wait_for_client(self, timeout_s: float) -> PlcClient | None:
        if self._client is not None and self._client.state is not UaClientState.CONNECTED:
            self._drop()
        if self._client is None:
            if self._connecting is None or self._connecting.done():
                self._connecting = asyncio.create_task(self._connect())
            await asyncio.wait([self._connecting], timeout=timeout_s)
        return self._client

    async def _connect(self) -> None:
        # Always a new client: namespace indexes can differ after the server's restart.
        client = PlcClient(self._device, self._credentials, self._lost)
        try:
            async with time_limit(CONNECT_S):
                if self._credentials and (self._trouble or not self._namespaces):
                    await check_offer(self._device, self._credentials)
                await client.connect()
                self._namespaces = await client.get_namespace_array()
                if not self._has_asked_limits:
                    await self._ask_limits(client)
            wanted = {p.node_in(self._device.namespace)[0] for p in self._device.points.values()}
            if missing := wanted - set(self._namespaces):
                offered = ", ".join(self._namespaces)
                raise RefusalError(f"it has no namespace {min(missing)}, only {offered}")
            self._client, self._trouble, self._timed_out = client, "", False
        except Exception as error:
            self._trouble = client.explain(error)
        finally:
            if self._client is not client:
                self._leave(client)

    async def _ask_limits(self, client: PlcClient) -> None:
        """Zero, or no value, means that the server states no limit."""
        for verb, node in LIMIT_NODES.items():
            [data] = await client.read_attributes([client.get_node(node)])
            if data.Value and isinstance(most := data.Value.Value, int) and most > 0:
                self.limits[verb] = most
        self._has_asked_limits = True

    async def _reconnect(self) -> None:
        for wait_s in _RECONNECT_AFTER_S:
            await self._wait_for_client(CONNECT_S)
            await asyncio.sleep(wait_s)

    def _abort(self, client: PlcClient) -> None:
        """Reset the connection: an orderly close would first deliver every waiting request."""
        client.abort()
        if client is self._client:
            self._drop()
            # Reconnect before the next scan, so that a short break costs only this one.
            if self._reconnecting is not None:
                self._reconnecting.cancel()
            self._reconnecting = asyncio.create_task(self._reconnect())

    def _drop(self) -> None:
        if self._client is not None:
            self._leave(self._client)
            self._client, self._lost_at = None, time.monotonic()

    def _leave(self, client: PlcClient) -> None:
        self._lost = client.session_token()
        task = asyncio.create_task(client.close_connection())
        self._leaving.add(task)
        task.add_done_callback(self._leaving.discard)


async def _repeated_while_busy(request: Callable[[], Awaitable[T]], timeout_s: float) -> T:
    """Half the time-out is kept for the last try."""
    deadline = time.monotonic() + timeout_s / 2
    while time.monotonic() < deadline:
        try:
            return await request()
        except _BUSY:
            await asyncio.sleep(_BUSY_WAIT_S)
    return await request()


def _is_within_limit(result: object) -> bool:
    status = result.StatusCode if isinstance(result, ua.DataValue) else result
    return getattr(status, "name", "") != "BadTooManyOperations"
