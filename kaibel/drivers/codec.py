"""Converts between a device's registers, its raw numbers and engineering values."""

import math
import struct
from collections.abc import Sequence
from datetime import datetime

from kaibel.plant.readings import Reading
from kaibel.plant.rig.schema.curves import signal_for, value_at
from kaibel.plant.rig.schema.io_points import STRUCT_CODES, Channel, Order, Point


def _reordered(words: Sequence[int], order: Order) -> list[int]:
    """Convert between big-endian and the device's order. The same swap works both ways."""
    if order in ("BADC", "DCBA"):
        words = [(word & 0xFF) << 8 | word >> 8 for word in words]
    return list(words[::-1] if order in ("CDAB", "DCBA") else words)


def from_words(point: Point, words: Sequence[int]) -> float:
    """The raw number in a point's registers. A coil or discrete input counts as one register."""
    words = _reordered(words, point.order)
    if point.type == "bool":
        return int(words[0] != 0) if point.bit is None else words[0] >> point.bit & 1
    raw: float = struct.unpack(
        ">" + STRUCT_CODES[point.type], struct.pack(f">{len(words)}H", *words)
    )[0]
    return raw


def to_words(point: Point, raw: float) -> list[int]:
    number = raw if point.is_float else int(raw) << (point.bit or 0)
    packed = struct.pack(">" + STRUCT_CODES[point.type], number)
    return _reordered(struct.unpack(f">{point.size}H", packed), point.order)


def as_held(point: Point, raw: float) -> float:
    """The nearest number that the point's type can hold."""
    low, high = point.raw_limits
    raw = min(max(raw, low), high)
    return from_words(point, to_words(point, raw)) if point.is_float else round(raw)


def to_raw(channel: Channel, value: float) -> float:
    if channel.type == "bool":
        return int((value >= 0.5) != channel.invert)
    return as_held(channel, (signal_for(channel.curve, value) - channel.offset) / channel.scale)


def to_value(channel: Channel, raw: float) -> float:
    if channel.type == "bool":
        return float(bool(raw) != channel.invert)
    # Without the rounding, 7830 × 0.01 is recorded as 78.30000000000001.
    digits = 7 if channel.type == "float32" else 14
    return float(f"{value_at(channel.curve, raw * channel.scale + channel.offset):.{digits}g}")


def is_fault(channel: Channel, raw: float) -> bool:
    return any(raw == as_held(channel, fault) for fault in channel.faults)


def to_reading(channel: Channel, raw: float | str, time: datetime) -> Reading:
    """Validate a raw number, or pass on the device's reason for giving none."""
    if isinstance(raw, str):
        return Reading.bad(time, raw)
    value = to_value(channel, raw)
    if is_fault(channel, raw) or not math.isfinite(value):
        return Reading.bad(time, f"sensor fault, such as an open wire (raw value {raw:g})")
    if channel.range and not channel.range[0] <= value <= channel.range[1]:
        low, high = channel.range
        return Reading.bad(time, f"{value:g} is out of range ({low:g} to {high:g})")
    return Reading(value, time)
