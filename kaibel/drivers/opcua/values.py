"""Converts between points and OPC UA's node ids and values."""

from typing import Any

from asyncua import ua

from kaibel.drivers.session import NO_VALUE_YET, Raw
from kaibel.plant.rig.schema.io_points import ByteType, DataType, Point

VARIANTS: dict[DataType | ByteType, ua.VariantType] = {
    "bool": ua.VariantType.Boolean,
    "int8": ua.VariantType.SByte,
    "uint8": ua.VariantType.Byte,
    "int16": ua.VariantType.Int16,
    "uint16": ua.VariantType.UInt16,
    "int32": ua.VariantType.Int32,
    "uint32": ua.VariantType.UInt32,
    "int64": ua.VariantType.Int64,
    "uint64": ua.VariantType.UInt64,
    "float32": ua.VariantType.Float,
    "float64": ua.VariantType.Double,
}
TYPES = {variant: name for name, variant in VARIANTS.items()}
CURRENT_WRITE = 2
"""The bit of an access level that allows writing."""


def variant(point: Point, raw: float) -> ua.Variant:
    number = bool(raw) if point.type == "bool" else float(raw) if point.is_float else int(raw)
    return ua.Variant(number, VARIANTS[point.type])


def node_id(identifier: int | str, namespace_index: int) -> ua.NodeId:
    typed = ua.Int32(identifier) if isinstance(identifier, int) else ua.String(identifier)
    return ua.NodeId(typed, ua.Int16(namespace_index))


def raw_of(point: Point, data: ua.DataValue) -> Raw:
    """An old source timestamp is no fault: a steady value keeps the time of its last change."""
    if data.StatusCode is not None and not data.StatusCode.is_good():
        return f"the server reports {data.StatusCode.name}"
    number, array = data.Value.Value if data.Value else None, array_of(data)
    if number is None:
        return NO_VALUE_YET
    while array and isinstance(array[0], list):  # a matrix is counted row by row
        array = [element for row in array for element in row]
    if point.index is not None:
        if point.index >= len(array):
            return f"the array has only {len(array)} elements" if array else "the node is no array"
        number = array[point.index]
    elif array:
        return f"the node is an array of {len(array)}; give the element's `index`"
    if data.Value is None or not isinstance(number, int | float):
        return "the node does not hold a single number"
    if (held := data.Value.VariantType) != VARIANTS[point.type]:
        return f"the node's type is {TYPES.get(held, held.name)}, not {point.type}"
    return number + 0


def array_of(data: ua.DataValue) -> list[Any]:
    return data.Value.Value if data.Value and isinstance(data.Value.Value, list) else []
