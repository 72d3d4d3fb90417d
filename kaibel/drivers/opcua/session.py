"""An OPC UA session with one server."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar, cast

from asyncua import ua
from asyncua.client.ua_client import UaClientState
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from kaibel.drivers.opcua.client import CONNECT_S, PlcClient, SessionToken, check_offer, time_limit
from kaibel.drivers.opcua.security import Credentials
from kaibel.drivers.session import (
    Adaptation,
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
_I = TypeVar("_I")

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
_RECONNECT_AFTER_S = (0.1, 0.2, 0.3, 0.4)
_VALUE = ua.UInt32(AttributeIds.Value)
_ACCESS = {
    ua.UInt32(AttributeIds.UserAccessLevel): "this user may not write the node",
    ua.UInt32(AttributeIds.AccessLevel): "the node is read-only",
}
_CURRENT_WRITE = 2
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
_UNREADABLE = ("BadNotReadable", "BadUserAccessDenied")
_NO_SINGLE_ELEMENTS = ("BadWriteNotSupported", "BadIndexRangeInvalid", "BadNotSupported")


class _Item(NamedTuple):
    point: Point
    value: ua.Variant
    index_range: str | None = None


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
        self._limits = dict.fromkeys(LIMIT_NODES, device.max_nodes or _MOST_NODES)
        self._limits_met: set[str] = set()
        self._has_asked_limits = device.max_nodes is not None
        self._takes_elements: dict[str, bool] = {}
        self._written_elements: dict[str, dict[int | None, tuple[Point, float]]] = {}
        self._reconnecting: asyncio.Task[None] | None = None
        self.request_count = 0

    async def prepare(self) -> None:
        await self._wait_for_client(_PREPARE_S)

    @property
    def adaptations(self) -> list[Adaptation]:
        return [
            Adaptation("node_limit", f"it {verb} {most} nodes at a time", f"max_nodes = {most}")
            for verb, most in self._limits.items()
            if verb in self._limits_met and self._device.max_nodes is None
        ]

    def count_write_requests(self, points: Iterable[Point]) -> int:
        """How many requests a write to these takes, by what is known so far."""
        return -(-len({point.node for point in points}) // self._limits["writes"])

    async def read(self, points: Mapping[str, Point]) -> dict[str, Raw]:
        """An array is read whole, and once: not every server gives single elements."""
        values = await self._read_nodes(points.values())
        return {label: _raw(point, values[point.node]) for label, point in points.items()}

    async def write_denials(self, points: Mapping[str, Point]) -> dict[str, str]:
        """Why a write to each of these would be refused, as far as the server says beforehand."""
        denials = {}
        for attribute, cause in _ACCESS.items():
            levels = await self._read_nodes(points.values(), attribute)
            for label, point in points.items():
                held = levels[point.node].Value
                if held and isinstance(held.Value, int) and not held.Value & _CURRENT_WRITE:
                    denials[label] = cause
        return denials

    async def write(self, writes: Writes) -> None:
        items = [_Item(point, variant(point, raw)) for point, raw in writes if point.index is None]
        arrays: dict[str, list[tuple[Point, float]]] = {}
        for point, raw in writes:
            if point.index is not None:
                arrays.setdefault(point.node, []).append((point, raw))
        refusals = []
        for elements in arrays.values():
            try:
                items += await self._array_items(elements)
            except RefusalError as refusal:
                refusals.append(str(refusal))
        for item, status in zip(items, await self._write_items(items), strict=True):
            node = item.point.node
            if item.index_range and status.name in _NO_SINGLE_ELEMENTS:
                if not self._takes_elements[node]:
                    continue
                self._takes_elements[node] = False
                [status] = await self._write_items(await self._array_items(arrays[node]))
            if not status.is_good():
                refusals.append(f"the server refuses to write {node}: {status.name}")
        if refusals:
            raise RefusalError(refusals[0])

    async def _array_items(self, elements: Writes) -> list["_Item"]:
        """Single elements if the server takes them, or else the array as it is, with them changed.

        Some servers ignore an index, and would replace the array by the one element. That shows
        in a read.
        """
        first = elements[0][0]
        if first.node not in self._takes_elements:
            data = (await self._read_nodes([first], index_range=str(first.index)))[first.node]
            is_unreadable = data.StatusCode is not None and data.StatusCode.name in _UNREADABLE
            self._takes_elements[first.node] = is_unreadable or len(_array(data)) == 1
        kind = VARIANTS[first.type]
        if self._takes_elements[first.node]:
            return [
                _Item(point, ua.Variant([variant(point, raw).Value], kind), str(point.index))
                for point, raw in elements
            ]
        data = (await self._read_nodes([first]))[first.node]
        array = list(_array(data))
        # A server may still show the old values of elements that were written a moment ago.
        written = self._written_elements.setdefault(first.node, {})
        written |= {point.index: (point, raw) for point, raw in elements}
        for point, raw in written.values():
            if isinstance(reason := _raw(point, data), str):
                raise RefusalError(f"cannot write {point.place}: {reason}")
            array[point.index or 0] = variant(point, raw).Value
        return [_Item(first, ua.Variant(array, kind))]

    async def _read_nodes(
        self, points: Iterable[Point], attribute: ua.UInt32 = _VALUE, index_range: str | None = None
    ) -> dict[str, ua.DataValue]:
        def ask(client: PlcClient, part: Sequence[Point]) -> Awaitable[list[ua.DataValue]]:
            items = [ua.ReadValueId(self._id(p), attribute, cast(Any, index_range)) for p in part]
            return client.uaclient.read(ua.ReadParameters(NodesToRead=items))

        nodes = {point.node: point for point in points}
        return dict(zip(nodes, await self._in_parts("reads", ask, [*nodes.values()]), strict=True))

    async def _write_items(self, items: Sequence["_Item"]) -> list[ua.StatusCode]:
        def ask(client: PlcClient, part: Sequence[_Item]) -> Awaitable[list[ua.StatusCode]]:
            # Siemens refuses a write that carries a timestamp or a status.
            values = [
                ua.WriteValue(
                    self._id(point),
                    _VALUE,
                    cast(Any, indexes),
                    ua.DataValue(value, StatusCode=None),
                )
                for point, value, indexes in part
            ]
            return client.write_in_time(values)

        return await self._in_parts("writes", ask, items)

    async def _in_parts(
        self,
        verb: str,
        ask: Callable[[PlcClient, Sequence[_I]], Awaitable[list[T]]],
        items: Sequence[_I],
    ) -> list[T]:
        """Keep to the server's limit on nodes, and halve it if the server has a lower one."""
        results: list[T] = []
        while rest := items[len(results) :]:
            client = await self._connected()
            part = rest[: self._limits[verb]]
            if len(part) < len(rest):
                self._limits_met.add(verb)
            answers = await self._ask(client, ask(client, part), is_write=verb == "writes")
            if len(answers) == len(part):
                results += answers
            elif len(answers) < len(part) and len(part) > 1:
                self._limits[verb] = len(answers) or len(part) // 2
            else:
                raise LinkError(f"{self._device.url} did not answer for each of the nodes")
        return results

    async def close(self) -> None:
        for task in filter(None, (self._reconnecting, self._connecting)):
            task.cancel()
            await asyncio.wait([task])
        self._drop()
        await asyncio.gather(*self._leaving)

    def _id(self, point: Point) -> ua.NodeId:
        uri, identifier = point.node_in(self._device.namespace)
        return node_id(identifier, self._namespaces.index(uri))

    async def _connected(self) -> PlcClient:
        if client := await self._wait_for_client(self._device.timeout_s):
            return client
        cause = self._trouble or "no answer yet"
        raise UnreachableError(f"cannot connect to {self._device.url}: {cause}")

    async def _ask(self, client: PlcClient, request: Awaitable[list[T]], is_write: bool) -> list[T]:
        """The results, or none if the server finds the request too large."""
        url, timeout_s = self._device.url, self._device.timeout_s
        self.request_count += 1
        try:
            async with time_limit(timeout_s):
                results = await request
        except _TOO_LARGE:
            results = []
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
                self._limits[verb] = most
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
    number, array = data.Value.Value if data.Value else None, _array(data)
    if point.index is not None:
        if point.index >= len(array):
            return f"the array has only {len(array)} elements" if array else "the node is no array"
        number = array[point.index]
    elif array:
        return f"the node is an array of {len(array)}; give the element's `index`"
    if data.Value is None or not isinstance(number, int | float):
        return "the node does not hold a single number"
    if (held := data.Value.VariantType) != VARIANTS[point.type]:
        return f"the node's type is {_TYPES.get(held, held.name)}, not {point.type}"
    return number + 0


def _array(data: ua.DataValue) -> list[Any]:
    return data.Value.Value if data.Value and isinstance(data.Value.Value, list) else []
