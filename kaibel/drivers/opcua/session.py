"""An OPC UA session with one server."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from typing import TypeVar

from asyncua import ua
from asyncua.client.ua_client import UaClientState
from asyncua.ua.attribute_ids import AttributeIds

from kaibel.drivers.opcua.client import CONNECT_S, PlcClient, SessionToken, check_offer, time_limit
from kaibel.drivers.opcua.security import Credentials
from kaibel.drivers.session import (
    LinkError,
    Raw,
    RefusalError,
    SilenceError,
    UnreachableError,
    Writes,
    describe,
)
from kaibel.plant.rig.schema.io_map import OpcUaDevice
from kaibel.plant.rig.schema.io_points import DataType, Point

T = TypeVar("T")

VARIANTS: dict[DataType, ua.VariantType] = {
    "bool": ua.VariantType.Boolean,
    "int16": ua.VariantType.Int16,
    "uint16": ua.VariantType.UInt16,
    "int32": ua.VariantType.Int32,
    "uint32": ua.VariantType.UInt32,
    "int64": ua.VariantType.Int64,
    "uint64": ua.VariantType.UInt64,
    "float32": ua.VariantType.Float,
    "float64": ua.VariantType.Double,
}
_TYPES = {variant: name for name, variant in VARIANTS.items()}
_PREPARE_S = 5.0
_VALUE = ua.UInt32(AttributeIds.Value)


def variant(point: Point, raw: float) -> ua.Variant:
    number = bool(raw) if point.type == "bool" else float(raw) if point.is_float else int(raw)
    return ua.Variant(number, VARIANTS[point.type])


class OpcUaSession:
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

    async def prepare(self) -> None:
        await self._wait_for_client(_PREPARE_S)

    async def read(self, points: Mapping[str, Point]) -> dict[str, Raw]:
        def ask(client: PlcClient) -> Awaitable[list[ua.DataValue]]:
            return client.read_attributes(client.get_node(self._id(p)) for p in points.values())

        values = await self._ask(ask, len(points))
        return {label: _raw(p, v) for (label, p), v in zip(points.items(), values, strict=True)}

    async def write(self, writes: Writes) -> None:
        def ask(client: PlcClient) -> Awaitable[list[ua.StatusCode]]:
            # Siemens refuses a write that carries a timestamp or a status.
            values = [(p, ua.DataValue(variant(p, raw), StatusCode=None)) for p, raw in writes]
            items = [ua.WriteValue(self._id(p), _VALUE, Value=value) for p, value in values]
            return client.write_in_time(items)

        statuses = await self._ask(ask, len(writes), is_write=True)
        for (point, _), status in zip(writes, statuses, strict=True):
            if not status.is_good():
                raise RefusalError(f"the server refuses to write {point.node}: {status.name}")

    async def close(self) -> None:
        if self._connecting is not None:
            self._connecting.cancel()
            await asyncio.wait([self._connecting])
        self._drop()
        await asyncio.gather(*self._leaving)

    def _id(self, point: Point) -> ua.NodeId:
        uri, identifier = point.node_in(self._device.namespace)
        return node_id(identifier, self._namespaces.index(uri))

    async def _ask(
        self, ask: Callable[[PlcClient], Awaitable[list[T]]], count: int, *, is_write: bool = False
    ) -> list[T]:
        url, timeout_s = self._device.url, self._device.timeout_s
        client = await self._wait_for_client(timeout_s)
        if client is None:
            raise UnreachableError(f"cannot connect to {url}: {self._trouble or 'no answer yet'}")
        try:
            async with time_limit(timeout_s):
                results = await ask(client)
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
        if len(results or ()) != count:
            raise LinkError(f"{url} did not answer for each of the {count} nodes")
        return results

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

    def _abort(self, client: PlcClient) -> None:
        """Reset the connection: an orderly close would first deliver every waiting request."""
        client.abort()
        if client is self._client:
            self._drop()
            # Reconnect at once, so that the next scan may find the link up and one failure is
            # tolerated.
            self._connecting = asyncio.create_task(self._connect())

    def _drop(self) -> None:
        if self._client is not None:
            self._leave(self._client)
            self._client = None

    def _leave(self, client: PlcClient) -> None:
        self._lost = client.session_token()
        task = asyncio.create_task(client.close_connection())
        self._leaving.add(task)
        task.add_done_callback(self._leaving.discard)


def node_id(identifier: int | str, namespace_index: int) -> ua.NodeId:
    typed = ua.Int32(identifier) if isinstance(identifier, int) else ua.String(identifier)
    return ua.NodeId(typed, ua.Int16(namespace_index))


def _raw(point: Point, data: ua.DataValue) -> Raw:
    """An old source timestamp is no fault: a steady value keeps the time of its last change."""
    if data.StatusCode is not None and not data.StatusCode.is_good():
        return f"the server reports {data.StatusCode.name}"
    if data.Value is None or not isinstance(data.Value.Value, int | float):
        return "the node does not hold a single number"
    if (held := data.Value.VariantType) != VARIANTS[point.type]:
        return f"the node's type is {_TYPES.get(held, held.name)}, not {point.type}"
    return data.Value.Value + 0
