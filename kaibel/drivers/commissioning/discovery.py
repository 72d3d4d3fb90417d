"""Finds the channels of the one device whose address is given. It only reads."""

import contextlib
import re
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING

from kaibel.drivers.commissioning.candidates import Candidate, candidates_at, likeliest
from kaibel.drivers.modbus.blocks import Block
from kaibel.drivers.modbus.line import HangUpError
from kaibel.drivers.modbus.requests import NO_FUNCTION, ExceptionReplyError
from kaibel.drivers.modbus.session import ModbusSession
from kaibel.drivers.session import (
    Adaptation,
    LinkError,
    RefusalError,
    Session,
    SilenceError,
    UnreachableError,
)
from kaibel.plant.rig.schema.io_points import BIT_TABLES, ModbusTable, Point

if TYPE_CHECKING:
    from kaibel.drivers.opcua.session import OpcUaSession

MAX_CHANNELS = 2000
_LONGEST_READ = 32
_SILENCES_TO_GIVE_UP = 4
_SPARE_UNIT = 246
_ELEMENTS_TO_LIST = 200


@dataclass
class Channel:
    name: str
    best: Candidate
    others: list[Candidate] = field(default_factory=list)
    """Other plausible readings that start in its registers."""
    remark: str = ""


@dataclass
class Source:
    """A Modbus unit that answers, or an OPC UA server."""

    session: Session
    unit: int | None = None
    channels: list[Channel] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    adaptations: list[Adaptation] = field(default_factory=list)


async def scan_units(
    session: ModbusSession,
    units: Sequence[int],
    tables: Sequence[ModbusTable],
    ranges: Sequence[range],
) -> list[Source]:
    """`session` is for the first of the units. Raises `UnreachableError` if there is no line."""
    probe = Block(tables[0], ranges[0].start, 1)
    await session.prepare()
    sources: list[Source] = []
    for unit in units:
        candidate = session if unit == units[0] else session.for_unit(unit)
        if not await _answers(candidate, probe):
            continue
        await candidate.prepare()
        source = Source(candidate, unit)
        sources.append(source)
        for table in tables:
            await _scan_table(source, candidate, table, ranges)
        source.adaptations = [a for a in candidate.adaptations if a.setting]
        is_first_of_many = unit == units[0] and len(units) > 1 and _SPARE_UNIT not in units[:2]
        if is_first_of_many and source.channels and await _is_an_alias(session, source):
            source.remarks.append("It answers to any unit id, so no other was scanned.")
            break
    return sources


async def _answers(session: ModbusSession, probe: Block) -> bool:
    """A line on which nothing has answered yet tries RTU frames at the second read."""
    for _ in range(2):
        try:
            await session.requests.read(probe)
        except RefusalError:
            return True
        except UnreachableError:
            raise
        except LinkError:
            if not session.has_more_to_try:
                break
        else:
            return True
    return False


async def _is_an_alias(session: ModbusSession, source: Source) -> bool:
    with contextlib.suppress(LinkError):
        await session.for_unit(_SPARE_UNIT).read({"any": source.channels[0].best.point})
        return True
    return False


async def _scan_table(
    source: Source, session: ModbusSession, table: ModbusTable, ranges: Sequence[range]
) -> None:
    words: dict[int, int] = {}
    for addresses in ranges:
        if remark := await _scan_range(session, table, addresses, words):
            source.remarks.append(remark)
    for best in likeliest(table, words) if words else ():
        start = best.point.address
        others = [c for n in range(best.point.size) for c in candidates_at(table, start + n, words)]
        name = f"{table}_{start}"
        source.channels.append(Channel(name, best, [c for c in others if c.point != best.point]))


async def _scan_range(
    session: ModbusSession, table: ModbusTable, addresses: range, words: dict[int, int]
) -> str:
    """Reads grow while they are accepted. Returns why it gave up, if it did."""
    at, size, silences = addresses.start, 1, 0

    async def read(count: int) -> bool:
        nonlocal silences
        try:
            values = await session.requests.read(Block(table, at, count))
        except RefusalError as refusal:
            if isinstance(refusal, ExceptionReplyError) and refusal.code == NO_FUNCTION:
                raise
            silences = 0
            return False
        except (SilenceError, HangUpError):
            silences += count == 1
            return False
        words.update(enumerate(values, at))
        silences = 0
        return True

    try:
        while at < addresses.stop:
            size = min(size, addresses.stop - at)
            # Some devices refuse to give half of a long value, or less than a byte of bits.
            whole = 8 if table in BIT_TABLES else 2
            may_be_whole = at + whole <= 65536 and (table not in BIT_TABLES or at % whole == 0)
            if await read(size):
                at, size = at + size, min(2 * size, _LONGEST_READ)
            elif size > 1:
                size //= 2
            elif silences >= _SILENCES_TO_GIVE_UP:
                rest = Block(table, at + 1, addresses.stop - at - 1)
                return f"It gives no answer at {table} {at}, so {rest} was not scanned." * (
                    rest.size > 0
                )
            else:
                at += whole if may_be_whole and await read(whole) else 1
    except RefusalError:
        return ""
    except LinkError as error:
        return f"The scan stopped at {table} {at}: {error}."
    return ""


async def browse_server(session: "OpcUaSession", namespace: str | None) -> Source:
    """The numbers and switches under Objects. Node ids leave out the URI of `namespace`."""
    from kaibel.drivers.opcua.browsing import find_variables

    source, names = Source(session), set[str]()
    variables, source.remarks = await find_variables(session, MAX_CHANNELS)
    for variable in variables:
        node = variable.identifier
        node = node if variable.namespace == namespace else f"nsu={variable.namespace};{node}"
        values = variable.value if isinstance(variable.value, list) else [variable.value]
        for index, value in enumerate(values[:_ELEMENTS_TO_LIST]):
            keys = {"index": index} if isinstance(variable.value, list) else {}
            point = Point.model_validate({"node": node, "type": variable.type, **keys})
            name = _unique(variable.name + "".join(f"_{n}" for n in keys.values()), names)
            remark = "writable" if variable.is_writable else ""
            source.channels.append(Channel(name, Candidate(point, value + 0), remark=remark))
    return source


def _unique(text: str, taken: set[str]) -> str:
    stem = re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[:34]
    name = stem = stem if stem[:1].isalpha() else f"tag_{stem}"[:34]
    for count in range(2, len(taken) + 3):
        if name not in taken:
            break
        name = f"{stem}_{count}"
    taken.add(name)
    return name


class Watch:
    """Tells which channels move. The first samples show each one's noise, or that it counts."""

    BASELINE = 3
    _NOISE_FACTOR = 4
    _SMALLEST_CHANGE = 0.3
    """In the scaled value: more than a resting thermometer drifts, and less than a hand gives."""

    def __init__(self, channels: Iterable[Channel]) -> None:
        self._channels = {channel.name: channel for channel in channels}
        self._first: dict[str, list[float]] = {name: [] for name in self._channels}
        self._recent = {name: deque[float](maxlen=2) for name in self._channels}
        self.changes: dict[str, float] = {}
        """The largest change so far of each channel that has moved."""

    async def sample(self, session: Session) -> list[str]:
        """Read all channels once, and return those that have just begun to move."""
        raws = await session.read({name: c.best.point for name, c in self._channels.items()})
        before = set(self.changes)
        for name, raw in raws.items():
            if not isinstance(raw, str) and abs(raw) < 1e30:
                self._note(name, raw * self._channels[name].best.scale)
        return [name for name in self.changes if name not in before]

    def was_moving(self, name: str) -> bool:
        """It moved steadily from the start, as a counter or a clock does."""
        first = self._first[name]
        steps = [after - before for before, after in pairwise(first)]
        is_steady = all(step > 0 for step in steps) or all(step < 0 for step in steps)
        return is_steady and abs(first[-1] - first[0]) >= self._SMALLEST_CHANGE

    def _note(self, name: str, value: float) -> None:
        first, recent = self._first[name], self._recent[name]
        recent.append(value - (first or [value])[0])
        if len(first) < self.BASELINE:
            first.append(value)
            return
        noise = 0.0 if self.was_moving(name) else max(first) - min(first)
        threshold = max(self._NOISE_FACTOR * noise, self._SMALLEST_CHANGE)
        if min(map(abs, recent)) >= threshold:
            self.changes[name] = max(self.changes.get(name, 0.0), recent[-1], key=abs)
