"""Diagnoses an I/O map by reading with each common mistake undone, to see which fits the values."""

import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, get_args

from kaibel.drivers.codec import is_fault, to_value
from kaibel.drivers.modbus.session import ModbusSession
from kaibel.drivers.session import LinkError, Raw, RefusalError, Session, refused
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.io_map import HEARTBEAT, ModbusDevice
from kaibel.plant.rig.schema.io_points import Channel, Order, Point

CAUSES = ("swapped_words", "swapped_bytes", "off_by_one", "manual_address", "wrong_table")
"""The causes that `explain` can return."""

# For a channel without a `range` of its own.
_PLAUSIBLE = {"temperature": (-50.0, 400.0), "pressure": (0.1, 2000.0), "level": (-10.0, 110.0)}
# No instrument reports a float this small, but a float with its words swapped often is.
_TINY = 1e-6
_OTHER_TABLE = {"input": "holding", "holding": "input", "coil": "discrete", "discrete": "coil"}
_MANUAL_BASES = {"discrete": (10001, 100001), "input": (30001, 300001), "holding": (40001, 400001)}
_MAX_LISTED = 6
_LOW_UNITS = range(2, 17)
_SEARCH_S = 10.0


class _Guess(NamedTuple):
    cause: str
    advice: str
    changed: dict[str, Point]


def listed(labels: Iterable[str]) -> str:
    names = [label.lstrip(".") for label in labels]
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(names[:_MAX_LISTED]) + more


async def read_each(session: Session, points: Mapping[str, Point]) -> dict[str, Raw]:
    """Read the points. If the device refuses, halve the request until it shows which ones."""
    try:
        return await session.read(points)
    except RefusalError as refusal:
        if len(points) == 1:
            return dict.fromkeys(points, refused(refusal))
    entries, half = list(points.items()), len(points) // 2
    first = await read_each(session, dict(entries[:half]))
    return first | await read_each(session, dict(entries[half:]))


def mapping_problems(
    rig: Rig, points: Mapping[str, Point], raws: Mapping[str, Raw]
) -> dict[str, str]:
    """The evidence that a point is mapped wrongly, by label. A sensor's fault code is none."""
    found = {}
    for label in (label for label in points if label in raws):
        point, raw = points[label], raws[label]
        if isinstance(raw, str):
            found[label] = raw
        elif isinstance(point, Channel) and not _is_plausible(rig, label, point, raw):
            found[label] = "not a plausible value"
    return found


def _is_plausible(rig: Rig, tag: str, channel: Channel, raw: float) -> bool:
    if is_fault(channel, raw) or math.isnan(raw):
        return True
    if output := rig.all_outputs.get(tag):
        # An output that has never been written may hold raw zero, whatever its offset.
        if raw == 0 or channel.type == "bool":
            return True
        margin = 0.01 * (output.max - output.min)
        low, high = output.min - margin, output.max + margin
    else:
        low, high = channel.range or _PLAUSIBLE.get(rig.sensors[tag].kind, (-1e15, 1e15))
    return not 0 < abs(raw) < _TINY and low <= to_value(channel, raw) <= high


async def explain(
    rig: Rig, session: Session, points: Mapping[str, Point], doubted: Mapping[str, str]
) -> list[tuple[str, str]]:
    """For each Modbus table with suspect points, the cause and advice that explain the most."""
    explanations = []
    for table in sorted({points[label].table for label in doubted}):
        members = {label: point for label, point in points.items() if point.table == table}
        suspects = {label: point for label, point in members.items() if label in doubted}
        scored = []
        for guess in _guesses(rig, members, suspects):
            raws = await read_each(session, guess.changed)
            left = mapping_problems(rig, guess.changed, raws).keys() | (
                suspects.keys() - guess.changed
            )
            left |= {k for k in suspects.keys() & rig.sensors if _is_blank(points[k], raws.get(k))}
            scored.append((len(left), guess))
        fewest = min((left for left, _ in scored), default=len(suspects))
        if fewest <= len(suspects) / 2:
            explanations += [(g.cause, g.advice) for left, g in scored if left == fewest]
    return explanations


def _is_blank(point: Point, raw: Raw | None) -> bool:
    """Zero and NaN are common results of a wrong guess, so they do not count as plausible."""
    return point.type != "bool" and isinstance(raw, int | float) and not abs(raw) > 0


def _guesses(
    rig: Rig, members: Mapping[str, Point], suspects: Mapping[str, Point]
) -> Iterator[_Guess]:
    table = next(iter(members.values())).table
    swappable = _with_similar_points(rig, members, suspects)
    for order in get_args(Order):
        changed = {k: _with(p, order=order) for k, p in swappable.items() if _differs(p, order)}
        if changed:
            present = next(swappable[label].order for label in changed)
            words = present[:2] in (order[:2], order[2:])
            cause, what = ("swapped_words", "words") if words else ("swapped_bytes", "bytes")
            advice = f'swapped {what}? {listed(changed)} would be plausible with order = "{order}"'
            yield _Guess(cause, advice, changed)

    shifts = {
        -1: ("off_by_one", "off by one? Most manuals count from 1 and the wire from 0, and the"),
        1: ("off_by_one", "off by one? The"),
    }
    for base in _MANUAL_BASES.get(table, ()):
        shifts[-base] = (
            "manual_address",
            f"numbered as in a manual? Its {base} is 0 here, and the",
        )
    for shift, (cause, question) in shifts.items():
        if all(0 <= p.address + shift <= 65536 - p.size for p in members.values()):
            step = f"{abs(shift)} {'lower' if shift < 0 else 'higher'}"
            advice = f"{question} {table} addresses read plausibly {step}"
            changed = {k: _with(p, address=p.address + shift) for k, p in members.items()}
            yield _Guess(cause, advice, changed)

    if not suspects.keys() & {*rig.sensors, HEARTBEAT}:
        return  # what is written has no other table
    other = _OTHER_TABLE[table]
    advice = f'wrong table? {listed(suspects)} would be plausible with table = "{other}"'
    yield _Guess("wrong_table", advice, {k: _with(p, table=other) for k, p in suspects.items()})


def _with_similar_points(
    rig: Rig, members: Mapping[str, Point], suspects: Mapping[str, Point]
) -> dict[str, Point]:
    """The suspects and the points like them, since a swapped value can be plausible by chance.

    That happens often in one register, and at times in two.
    """

    def likeness(label: str) -> tuple[str, ...]:
        point, sensor = members[label], rig.sensors.get(label)
        return point.type, point.order, sensor.kind if sensor and point.size > 1 else ""

    doubted = Counter(map(likeness, suspects))
    return {
        label: point
        for label, point in members.items()
        if label in suspects or doubted[likeness(label)] >= min(point.size, 2)
    }


def _differs(point: Point, order: Order) -> bool:
    """One register has bytes to swap, but no words."""
    if point.size == 1:
        return point.type != "bool" and order == ("ABCD" if "BA" in point.order else "BADC")
    return order != point.order


def _with(point: Point, **changes: Any) -> Point:
    return point.model_copy(update=changes)


async def answering_unit(
    rig: Rig, device: ModbusDevice, session: ModbusSession, points: Mapping[str, Point]
) -> int | None:
    """A likely unit id at which the silent device's line answers, and that no other device has."""
    line = device.endpoint.rpartition("/")[0]
    taken = {d.endpoint for d in rig.devices.values()}
    # On a serial bus 0 is the broadcast address, and 247 the last.
    usual, lowest, highest = (
        ((1, 255, 0), 0, 255) if device.protocol == "modbus_tcp" else ((1, 247), 1, 247)
    )
    if sum(endpoint.rpartition("/")[0] == line for endpoint in taken) > 1:
        highest, lowest = 247, 1  # a gateway may itself answer as unit 0 or 255
    first = dict([next(iter(points.items()))])
    deadline = time.monotonic() + _SEARCH_S
    for unit in dict.fromkeys((*usual, device.unit - 1, device.unit + 1, *_LOW_UNITS)):
        is_free = lowest <= unit <= highest and f"{line}/{unit}" not in taken
        if is_free and time.monotonic() < deadline:
            try:
                await session.for_unit(unit).read(first)
            except RefusalError:
                return unit
            except LinkError:
                continue
            return unit
    return None
