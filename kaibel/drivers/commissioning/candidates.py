"""The values that unknown Modbus registers may hold, and the likeliest way to read them."""

import math
from collections.abc import Mapping
from typing import NamedTuple, get_args

from kaibel.drivers.codec import from_words
from kaibel.plant.rig.schema.io_points import BIT_TABLES, DataType, ModbusTable, Order, Point

Words = Mapping[int, int]
"""One table's contents, by address."""

_FLOAT_RANGE = (1e-3, 1e5)
_LONG_RANGE = (1 << 15, 1e6)
_USUAL_READING = (8.0, 150.0)
"""Room and column temperatures, levels in percent, and pressures in kPa."""
_SCALES = (0.1, 0.01, 1.0, 0.001)
_FAULT_CODES = (32767, -32768)


class Candidate(NamedTuple):
    point: Point
    raw: float
    scale: float = 1.0

    @property
    def value(self) -> float:
        return self.raw * self.scale

    @property
    def format(self) -> str:
        """Such as `float32 CDAB`."""
        point = self.point
        return point.type + (f" {point.order}" if point.order != "ABCD" or point.size > 1 else "")


def candidates_at(table: ModbusTable, address: int, words: Words) -> list[Candidate]:
    """Every plausible reading of the value that starts here. Any register is a plausible int16."""
    if table in BIT_TABLES:
        return [Candidate(Point(table=table, address=address), words[address])]
    short = _read(table, address, "int16", "ABCD", words)
    found = [short._replace(scale=_scale(short.raw))]
    if short.raw < 0:
        found.append(_read(table, address, "uint16", "ABCD", words))
    if address + 1 in words:
        floats = (_read(table, address, "float32", order, words) for order in get_args(Order))
        found += [c for c in floats if _FLOAT_RANGE[0] <= abs(c.raw) <= _FLOAT_RANGE[1]]
        longs = (_read(table, address, "int32", order, words) for order in get_args(Order)[:2])
        found += [
            c._replace(scale=_scale(c.raw))
            for c in longs
            if _LONG_RANGE[0] <= abs(c.raw) <= _LONG_RANGE[1]
        ]
    return found


def likeliest(table: ModbusTable, words: Words) -> list[Candidate]:
    """One reading for each register: floats in the order that fits most, and otherwise int16."""
    options = {address: candidates_at(table, address, words) for address in sorted(words)}
    readings = [_with_floats(options, order) for order in get_args(Order)]

    def merit(reading: list[Candidate]) -> tuple[int, int]:
        floats = [c.point for c in reading if c.point.is_float]
        # One pair of integers in ten is a plausible float once its bytes are swapped.
        is_chance = floats and floats[0].order in ("BADC", "DCBA")
        if is_chance and 4 * len(floats) < sum(map(bool, words.values())):
            return -1, 0
        return len(floats), sum(point.address % 2 == 0 for point in floats)

    return max(readings, key=merit)


def _with_floats(options: Mapping[int, list[Candidate]], order: Order) -> list[Candidate]:
    chosen, free_from = [], 0
    for address, found in options.items():
        if address >= free_from:
            floats = (c for c in found if c.point.is_float and c.point.order == order)
            chosen.append(next(floats, found[0]))
            free_from = address + chosen[-1].point.size
    return chosen


def _read(
    table: ModbusTable, address: int, kind: DataType, order: Order, words: Words
) -> Candidate:
    keys = {} if order == "ABCD" else {"order": order}
    point = Point.model_validate({"table": table, "address": address, "type": kind, **keys})
    return Candidate(point, from_words(point, [words[address + n] for n in range(point.size)]))


def _scale(raw: float) -> float:
    if raw in _FAULT_CODES or not math.isfinite(raw):
        return 1.0
    low, high = _USUAL_READING
    return next((scale for scale in _SCALES if low <= raw * scale <= high), 1.0)
