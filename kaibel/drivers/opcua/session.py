"""Reads and writes the points of one OPC UA server, which may be elements of arrays."""

from collections.abc import Awaitable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, cast

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from kaibel.drivers.opcua.client import PlcClient
from kaibel.drivers.opcua.connection import Connection, T
from kaibel.drivers.opcua.security import Credentials
from kaibel.drivers.opcua.values import CURRENT_WRITE, VARIANTS, array_of, node_id, raw_of, variant
from kaibel.drivers.session import (
    Adaptation,
    Raw,
    RefusalError,
    Writes,
)
from kaibel.plant.rig.schema.io_map import OpcUaDevice
from kaibel.plant.rig.schema.io_points import Point

__all__ = ["VARIANTS", "OpcUaSession", "T", "node_id", "variant"]


_VALUE = ua.UInt32(AttributeIds.Value)
_ACCESS = {
    ua.UInt32(AttributeIds.UserAccessLevel): "this user may not write the node",
    ua.UInt32(AttributeIds.AccessLevel): "the node is read-only",
}
_UNREADABLE = ("BadNotReadable", "BadUserAccessDenied")
_NO_SINGLE_ELEMENTS = ("BadWriteNotSupported", "BadIndexRangeInvalid", "BadNotSupported")


class _Item(NamedTuple):
    point: Point
    value: ua.Variant
    index_range: str | None = None


class OpcUaSession:
    def __init__(self, device: OpcUaDevice, credentials: Credentials | None) -> None:
        self.connection = Connection(device, credentials)
        self._takes_elements: dict[str, bool] = {}
        self._written_elements: dict[str, dict[int | None, tuple[Point, float]]] = {}

    @property
    def adaptations(self) -> list[Adaptation]:
        return self.connection.adaptations

    @property
    def request_count(self) -> int:
        return self.connection.request_count

    async def prepare(self) -> None:
        await self.connection.prepare()

    async def close(self) -> None:
        await self.connection.close()

    def count_write_requests(self, points: Iterable[Point]) -> int:
        """How many requests a write to these takes, by what is known so far."""
        return -(-len({point.node for point in points}) // self.connection.limits["writes"])

    async def read(self, points: Mapping[str, Point]) -> dict[str, Raw]:
        """An array is read whole, and once: not every server gives single elements."""
        values = await self._read_nodes(points.values())
        return {label: raw_of(point, values[point.node]) for label, point in points.items()}

    async def write_denials(self, points: Mapping[str, Point]) -> dict[str, str]:
        """Why a write to each of these would be refused, as far as the server says beforehand."""
        denials = {}
        for attribute, cause in _ACCESS.items():
            levels = await self._read_nodes(points.values(), attribute)
            for label, point in points.items():
                held = levels[point.node].Value
                if held and isinstance(held.Value, int) and not held.Value & CURRENT_WRITE:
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

    async def _array_items(self, elements: Writes) -> list[_Item]:
        """Single elements if the server takes them, or else the array as it is, with them changed.

        Some servers ignore an index, and would replace the array by the one element. That shows
        in a read.
        """
        first = elements[0][0]
        if first.node not in self._takes_elements:
            data = (await self._read_nodes([first], index_range=str(first.index)))[first.node]
            is_unreadable = data.StatusCode is not None and data.StatusCode.name in _UNREADABLE
            self._takes_elements[first.node] = is_unreadable or len(array_of(data)) == 1
        kind = VARIANTS[first.type]
        if self._takes_elements[first.node]:
            return [
                _Item(point, ua.Variant([variant(point, raw).Value], kind), str(point.index))
                for point, raw in elements
            ]
        data = (await self._read_nodes([first]))[first.node]
        array = list(array_of(data))
        # A server may still show the old values of elements that were written a moment ago.
        written = self._written_elements.setdefault(first.node, {})
        written |= {point.index: (point, raw) for point, raw in elements}
        for point, raw in written.values():
            if isinstance(reason := raw_of(point, data), str):
                raise RefusalError(f"cannot write {point.place}: {reason}")
            if isinstance(array[0], list):
                raise RefusalError(f"cannot write {point.place}: an output cannot be in a matrix")
            array[point.index or 0] = variant(point, raw).Value
        return [_Item(first, ua.Variant(array, kind))]

    async def _read_nodes(
        self, points: Iterable[Point], attribute: ua.UInt32 = _VALUE, index_range: str | None = None
    ) -> dict[str, ua.DataValue]:
        def ask(client: PlcClient, part: Sequence[Point]) -> Awaitable[list[ua.DataValue]]:
            items = [
                ua.ReadValueId(self.connection.node_id(p), attribute, cast(Any, index_range))
                for p in part
            ]
            return client.uaclient.read(ua.ReadParameters(NodesToRead=items))

        nodes = {point.node: point for point in points}
        return dict(
            zip(nodes, await self.connection.in_parts("reads", ask, [*nodes.values()]), strict=True)
        )

    async def _write_items(self, items: Sequence[_Item]) -> list[ua.StatusCode]:
        def ask(client: PlcClient, part: Sequence[_Item]) -> Awaitable[list[ua.StatusCode]]:
            # Siemens refuses a write that carries a timestamp or a status.
            values = [
                ua.WriteValue(
                    self.connection.node_id(point),
                    _VALUE,
                    cast(Any, indexes),
                    ua.DataValue(value, StatusCode=None),
                )
                for point, value, indexes in part
            ]
            return client.write_in_time(values)

        return await self.connection.in_parts("writes", ask, items)
