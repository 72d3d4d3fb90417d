"""Lists the variables of an OPC UA server that could be channels."""

from collections import deque
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.common.node import Node
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from kaibel.drivers.opcua.session import OpcUaSession
from kaibel.drivers.opcua.values import CURRENT_WRITE, TYPES
from kaibel.drivers.session import LinkError, describe
from kaibel.plant.rig.schema.io_points import ByteType, DataType, Point

_NODES_PER_VARIABLE = 5


class Variable(NamedTuple):
    name: str
    namespace: str
    identifier: str
    type: DataType | ByteType
    value: Any
    """A number, or a list of them."""
    is_writable: bool


async def find_variables(session: OpcUaSession, most: int) -> tuple[list[Variable], list[str]]:
    """The variables under Objects, but for the standard ones, and remarks on what is left out."""
    await session.prepare()
    client = await session.connection.connected()
    namespaces = await client.get_namespace_array()
    found: list[Variable] = []
    pending, seen = deque([client.nodes.objects]), set[ua.NodeId]()
    left_out: list[str] = []
    try:
        while pending and len(found) < most and len(seen) < _NODES_PER_VARIABLE * most:
            for child in await _children(pending.popleft()):
                node_id = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
                if node_id in seen or not 0 < node_id.NamespaceIndex < len(namespaces):
                    continue
                seen.add(node_id)
                pending.append(node := client.get_node(node_id))
                if child.NodeClass == ua.NodeClass.Variable:
                    name = child.BrowseName.Name or ""
                    if variable := await _variable(node, name, namespaces[node_id.NamespaceIndex]):
                        found.append(variable)
                    else:
                        left_out.append(name)
    except Exception as error:  # asyncua raises errors of every kind
        raise LinkError(f"browsing failed: {describe(error)}") from None
    remarks = [f"Browsing stopped after {len(seen)} nodes."] if pending else []
    if left_out:
        cause = "unreadable, or with a type or a kind of node id that a channel cannot have"
        remarks.append(f"Left out as {cause}: {len(left_out)}, such as {', '.join(left_out[:5])}.")
    return found, remarks


async def _children(node: Node) -> list[ua.ReferenceDescription]:
    try:
        return await node.get_children_descriptions(ObjectIds.HierarchicalReferences)
    except ua.uaerrors.BadUserAccessDenied:
        return []


async def _variable(node: Node, name: str, namespace: str) -> Variable | None:
    """One attribute at a time, since a server may limit a request to that."""
    identifier = node.nodeid.Identifier
    data = await node.read_data_value(raise_on_bad_status=False)
    if not (data.Value and data.Value.VariantType in TYPES and isinstance(identifier, int | str)):
        return None
    value = data.Value.Value
    if not all(isinstance(n, int | float) for n in (value if isinstance(value, list) else [value])):
        return None
    text = f"{'i' if isinstance(identifier, int) else 's'}={identifier}"
    if not _fits_a_rig_file(f"nsu={namespace};{text}"):
        return None
    level = (
        await node.read_attribute(AttributeIds.UserAccessLevel, raise_on_bad_status=False)
    ).Value
    is_writable = bool(level and isinstance(level.Value, int) and level.Value & CURRENT_WRITE)
    return Variable(name, namespace, text, TYPES[data.Value.VariantType], value, is_writable)


def _fits_a_rig_file(node: str) -> bool:
    try:
        return Point(node=node, type="bool").node == node
    except ValueError:
        return False
