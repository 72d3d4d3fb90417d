"""Writes points with the functions, and in the lengths, that the unit accepts."""

from collections.abc import Iterable, Mapping

from kaibel.drivers.codec import from_words, to_words
from kaibel.drivers.modbus.blocks import Block, Boundary, block_of, covering, halves, plan_groups
from kaibel.drivers.modbus.line import HangUpError
from kaibel.drivers.modbus.requests import (
    BUSY,
    NO_ADDRESS,
    NO_FUNCTION,
    NO_VALUE,
    ExceptionReplyError,
    Requests,
)
from kaibel.drivers.modbus.rtu_frames import SINGLE_WRITES
from kaibel.drivers.session import Adaptation, RefusalError, SilenceError, Writes
from kaibel.plant.rig.schema.io_map import WRITE_FUNCTIONS, ModbusDevice
from kaibel.plant.rig.schema.io_points import Channel, Point

_Values = Mapping[Block, tuple[Point, float]]
_ABOUT_THE_REQUEST = (NO_FUNCTION, NO_ADDRESS, NO_VALUE)


class Writer:
    """Until a block has been written once, a failure is followed by the other function.

    A refused block is halved, so that one refused output does not hold back its neighbours.
    """

    def __init__(self, device: ModbusDevice, requests: Requests) -> None:
        self._device, self._requests = device, requests
        self._boundaries: set[Boundary] = set()
        self._functions: dict[Block, int] = {}
        self._ignored_singles: set[int] = set()
        self._written: dict[Block, list[int]] = {}

    @property
    def adaptations(self) -> list[Adaptation]:
        found = [
            Adaptation("write_function", f"it takes {block} only by function {function}")
            for block, function in sorted(self._functions.items())
            if function != self._choices(block)[0]
        ]
        return found + [
            Adaptation("divided_write", f"it takes no write that runs on into {table} {address}")
            for table, address in sorted(self._boundaries)
        ]

    def count_requests(self, points: Iterable[Point]) -> int:
        """How many requests a write to these takes, by what is known so far."""
        return sum(
            block.size if self._choices(block, learnt=True)[0] in SINGLE_WRITES else 1
            for block in map(covering, self._groups(points))
        )

    async def write(self, writes: Writes) -> None:
        values = {block_of(point): (point, raw) for point, raw in writes}
        await self._write_all(self._groups(point for point, _ in writes), values)

    def _groups(self, points: Iterable[Point]) -> list[list[Block]]:
        return plan_groups(points, self._device.max_registers, 0, self._boundaries)

    def _choices(self, block: Block, *, learnt: bool = False) -> list[int]:
        if learnt and block in self._functions:
            return [self._functions[block]]
        single, multiple = WRITE_FUNCTIONS[block.table]
        allowed = self._device.write_functions or (single, multiple)
        usual = (single, multiple) if block.size == 1 else (multiple, single)
        if learnt and single in self._ignored_singles:
            usual = (multiple, single)
        return [function for function in usual if function in allowed]

    async def _write_all(self, groups: Iterable[list[Block]], values: _Values) -> None:
        refusals = []
        for group in groups:
            try:
                await self._write_group(group, values)
            except RefusalError as refusal:
                refusals.append(refusal)
        if refusals:
            raise refusals[0]

    async def _write_group(self, group: list[Block], values: _Values) -> None:
        block = covering(group)
        function, *others = self._choices(block, learnt=True)
        may_explore = block not in self._functions and self._requests.is_answering
        try:
            try:
                await self._send(function, group, values)
            except (SilenceError, HangUpError):
                if not may_explore:
                    raise
                await self._explore_silence(function, others, group, values)
            else:
                self._functions[block] = function
        except ExceptionReplyError as refusal:
            # Some units give one code, such as 4, for everything that they do not take.
            is_untried = refusal.code != BUSY and block not in self._functions
            if refusal.code not in _ABOUT_THE_REQUEST and not is_untried:
                raise
            if len(group) > 1 and not (others and refusal.code == NO_FUNCTION):
                await self._write_halves(group, values)
            elif not others or (refusal.code != NO_FUNCTION and self._is_known(function, block)):
                raise
            else:
                try:
                    await self._send(others[0], group, values)
                except RefusalError as second:
                    raise (second if refusal.code == NO_FUNCTION else refusal) from None
                self._functions[block] = others[0]

    def _is_known(self, function: int, block: Block) -> bool:
        """Then it is the value that was refused, and it must not be slipped in half at a time."""
        return block.size > 1 and function in self._functions.values()

    async def _explore_silence(
        self, function: int, others: list[int], group: list[Block], values: _Values
    ) -> None:
        """The unit answered a moment ago. It needs a pause, or ignores this function or length."""
        self._requests.repeated_writes += 1
        for attempt in (function, *others):
            try:
                await self._send(attempt, group, values)
            except (SilenceError, HangUpError):
                if len(group) == 1 and attempt == (others or [function])[-1]:
                    raise
                continue
            except RefusalError:
                if len(group) == 1 or attempt == function:
                    raise
                break
            if attempt == function:
                self._requests.lengthen_pause()
            else:
                self._functions[covering(group)] = attempt
            return
        # Each silence costs a time-out, so the shortest writes come next, and not the halves.
        await self._send(function, group[:1], values)
        self._ignored_singles |= set(others) & set(SINGLE_WRITES)
        self._boundaries |= {(value.table, value.start) for value in group[1:]}
        await self._write_all(([value] for value in group[1:]), values)

    async def _write_halves(self, group: list[Block], values: _Values) -> None:
        first, second = halves(group)
        await self._write_all((first, second), values)
        self._boundaries.add((second[0].table, second[0].start))

    async def _send(self, function: int, group: list[Block], values: _Values) -> None:
        words = {value: to_words(*values[value]) for value in group}
        if function not in SINGLE_WRITES:
            joined = [word for value in group for word in words[value]]
            await self._requests.write(function, covering(group), joined, is_verified=False)
            return
        refusals = []
        for value in group:
            point, _ = values[value]
            is_verified = isinstance(point, Channel) and point.verify
            try:
                for n in _word_order(point, self._written.get(value), words[value]):
                    register = Block(value.table, value.start + n, 1)
                    await self._requests.write(function, register, [words[value][n]], is_verified)
                self._written[value] = words[value]
            except RefusalError as refusal:
                refusals.append(refusal)
        if refusals:
            raise refusals[0]


def _word_order(point: Point, old: list[int] | None, new: list[int]) -> range:
    """The order for writing a value one register at a time. For a moment it is half written.

    A half-written float is within 1 % of its old or new value. An integer can be far above both,
    and is then written from its other end.
    """
    upwards = range(point.size)
    if point.is_float or old is None:
        return upwards
    half, *ends = (from_words(point, words) for words in (new[:1] + old[1:], old, new))
    return upwards if half <= max(ends) else upwards[::-1]
