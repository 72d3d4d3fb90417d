"""The points of the I/O map: channels, the heartbeat and the watchdog."""

import re
import struct
import sys
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from kaibel.plant.rig.schema.base import Pair, Positive, Table, Text
from kaibel.plant.rig.schema.curves import Curve

ModbusTable = Literal["coil", "discrete", "input", "holding"]
DataType = Literal[
    "bool", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"
]
ByteType = Literal["int8", "uint8"]
"""Only on OPC UA."""
Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]
Address = Annotated[int, Field(ge=0, le=65535)]

BIT_TABLES = ("coil", "discrete")
WRITABLE_TABLES = ("coil", "holding")
STRUCT_CODES: dict[DataType | ByteType, str] = {
    "bool": "H",
    "int8": "b",
    "uint8": "B",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}
_FLOAT_MAX = {"float32": 3.4028234663852886e38, "float64": sys.float_info.max}
_NODE = re.compile(r"(?:nsu=(?P<uri>[^;]+);)?(?P<id>i=[0-9]{1,9}|s=.+)")


class Point(Table):
    """Where a raw value lives: a Modbus `table` and `address`, or an OPC UA `node`.

    The device checks that its own kind of address is given, so these defaults are never used.
    """

    table: ModbusTable = "holding"
    address: Address = 0
    """As on the wire, counted from 0."""
    node: Text = ""
    index: Annotated[int, Field(ge=0, le=65535)] | None = None
    """The element of an array node, counted from 0."""
    type: Literal[DataType, ByteType] = "bool"
    order: Order = "ABCD"
    bit: Annotated[int, Field(ge=0, le=15)] | None = None

    @field_validator("node")
    @classmethod
    def _node_survives_a_restart(cls, node: str) -> str:
        if node.startswith("ns="):
            raise ValueError(
                "namespace indexes can move when a server restarts; leave out `ns=...;` and give "
                "the namespace's URI as the device's `namespace`"
            )
        if not _NODE.fullmatch(node):
            raise ValueError(f"{node!r:.60} is no node id; write s=NAME or i=NUMBER")
        return node

    @model_validator(mode="after")
    def _type_suits_the_place(self) -> Self:
        if self.table in BIT_TABLES:
            if self.type != "bool" or self.bit is not None:
                raise ValueError(f"a {self.table} is one bit; leave out `type` and `bit`")
        elif self.bit is not None:
            if self.type != "bool":
                raise ValueError("a `bit` of a register is a bool; leave out `type`")
        elif "type" not in self.model_fields_set:
            raise ValueError("needs a `type`, such as int16 or float32")
        if self.address + self.size > 65536:
            raise ValueError("runs past the last address, 65535")
        return self

    @property
    def size(self) -> int:
        """How many Modbus addresses it takes."""
        return struct.calcsize(">" + STRUCT_CODES[self.type]) // 2

    @property
    def is_float(self) -> bool:
        return self.type in _FLOAT_MAX

    @property
    def raw_limits(self) -> tuple[float, float]:
        if self.is_float:
            return -_FLOAT_MAX[self.type], _FLOAT_MAX[self.type]
        span = 2 if self.type == "bool" else 1 << 8 * struct.calcsize(">" + STRUCT_CODES[self.type])
        return (-span // 2, span // 2 - 1) if self.type.startswith("int") else (0, span - 1)

    @property
    def place(self) -> str:
        bit = "" if self.bit is None else f" bit {self.bit}"
        index = "" if self.index is None else f" index {self.index}"
        return self.node + index or f"{self.table} {self.address}{bit}"

    def node_in(self, namespace: str) -> tuple[str, int | str]:
        """The node's namespace URI, which is `namespace` unless it names one, and identifier."""
        match = _NODE.fullmatch(self.node)
        assert match is not None
        kind, identifier = match["id"].split("=", 1)
        return match["uri"] or namespace, int(identifier) if kind == "i" else identifier


class Channel(Point):
    """The point of a tag, whose value is raw × scale + offset."""

    scale: float = 1.0
    offset: float = 0.0
    curve: Curve | None = None
    """With a calibration curve, raw × scale + offset is its signal."""
    invert: bool = False
    faults: Annotated[list[float], Field(max_length=20)] = []
    """Raw values by which the device reports a broken sensor."""
    range: Pair | None = None
    """The plausible values, in the tag's unit."""
    read_back_address: Address | None = None
    verify: bool = True
    """Whether an output is read back during the run."""
    tolerance: Positive | None = None
    """How far an output's read-back may differ from what was sent, in the tag's unit."""
    clamp: Pair | None = None
    """The device's own limits on an output that is not off, in the tag's unit."""

    @model_validator(mode="after")
    def _scaling_suits_the_type(self) -> Self:
        if self.type == "bool" and self.model_fields_set & {"scale", "offset", "faults", "range"}:
            raise ValueError("a bool has no `scale`, `offset`, `faults` or `range`")
        if self.invert and self.type != "bool":
            raise ValueError("only a bool can be inverted")
        if self.scale == 0:
            raise ValueError("a scale of zero would hide the value")
        if self.type == "bool" and (self.tolerance or self.clamp):
            raise ValueError("a bool has no `tolerance` or `clamp`")
        for key, limits in (("range", self.range), ("clamp", self.clamp)):
            if limits and limits[0] >= limits[1]:
                raise ValueError(f"`{key}` is [lowest, highest]")
        if (self.read_back_address or 0) + self.size > 65536:
            raise ValueError("`read_back_address` runs past the last address, 65535")
        for fault in self.faults:
            _check_raw(self, fault, "the fault value")
        return self

    @property
    def read_back(self) -> "Channel":
        """The point from which an output's value is read back."""
        if self.read_back_address is None:
            return self
        return self.model_copy(update={"address": self.read_back_address})


class Heartbeat(Point):
    """A counter that the device's program advances for as long as it runs."""

    timeout_s: Annotated[float, Field(gt=0, le=30)] = 0.5

    @model_validator(mode="after")
    def _is_a_counter(self) -> Self:
        if self.type == "bool":
            raise ValueError("must be a counter: a blinking bit can look the same at every scan")
        return self


class ArmingWrite(Point):
    value: float

    @model_validator(mode="after")
    def _value_fits(self) -> Self:
        _check_raw(self, self.value, "the value")
        return self


class Watchdog(Table):
    """The device's own timer, which zeroes its outputs unless each scan feeds it."""

    style: Literal["counter", "toggle", "any_write"]
    trigger: Point | None = None
    timeout_s: Positive = 2.5
    """What the device is set to, in its own configuration or by `arm`."""
    arm: Annotated[list[ArmingWrite], Field(max_length=10)] = []

    @model_validator(mode="after")
    def _trigger_suits_the_style(self) -> Self:
        if (self.style == "any_write") != (self.trigger is None):
            raise ValueError("a counter or toggle needs a `trigger`, and any_write has none")
        if self.style == "counter" and self.trigger and self.trigger.type == "bool":
            raise ValueError('a bool cannot count; use style = "toggle"')
        return self


def _check_raw(point: Point, raw: float, what: str) -> None:
    low, high = point.raw_limits
    if not low <= raw <= high or not (point.is_float or raw == int(raw)):
        raise ValueError(f"{what} {raw:g} is no raw {point.type} value")
