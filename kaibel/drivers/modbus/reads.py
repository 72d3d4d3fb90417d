"""Reads points in as few requests as the unit accepts."""

import time
from collections.abc import Iterable, Mapping

from kaibel.drivers.codec import from_words
from kaibel.drivers.modbus.blocks import Block, Boundary, block_of, covering, halves, plan_groups
from kaibel.drivers.modbus.line import HangUpError
from kaibel.drivers.modbus.requests import BUSY, ExceptionReplyError, Requests
from kaibel.drivers.session import (
    NO_ANSWER,
    Adaptation,
    LinkError,
    Raw,
    RefusalError,
    SilenceError,
    refused,
)
from kaibel.plant.rig.schema.io_map import ModbusDevice
from kaibel.plant.rig.schema.io_points import BIT_TABLES, Point

_Found = dict[Block, list[int] | LinkError]
_Errors = tuple[type[LinkError], ...]
_MAX_BITS = 2000
_SILENCES = (SilenceError, HangUpError)
_ASK_AGAIN_S = 60.0


class Reader:
    """A refused read is halved until the parts are accepted, and the parts are remembered.

    That covers a limit on the length, holes in the map, and blocks that cannot be read together.
    """

    def __init__(self, device: ModbusDevice, requests: Requests) -> None:
        self._device, self._requests = device, requests
        self._boundaries: set[Boundary] = set()
        self._divided: set[Block] = set()
        self._widened: dict[Block, Block] = {}
        self._unanswered: list[Block] = []
        self._ask_again_at = 0.0

    @property
    def adaptations(self) -> list[Adaptation]:
        messages = [f"it does not give {block} in one read" for block in sorted(self._divided)]
        messages += [f"it gives {b} only as part of {wide}" for b, wide in self._widened.items()]
        return [Adaptation("divided_read", message) for message in messages]

    async def read(self, points: Mapping[str, Point]) -> dict[str, Raw]:
        """A refused point has the reason as its value. If all are refused, that is raised."""
        await self._ask_again()
        asked = {k: point for k, point in points.items() if block_of(point) not in self._unanswered}
        found = await self._read(asked.values(), (RefusalError,))
        refusals = [words for words in found.values() if isinstance(words, LinkError)]
        if refusals and len(refusals) == len(found):
            raise refusals[0]
        return dict.fromkeys(points, NO_ANSWER) | {
            label: refused(words) if isinstance(words, LinkError) else from_words(point, words)
            for label, point in asked.items()
            for words in [found[block_of(point)]]
        }

    async def rehearse(self, points: Iterable[Point], known_good: Block) -> None:
        """Find the parts for a unit that ignores a read which it should refuse. This takes long.

        The values that get no answer at all are left out from then on, so as to spare the others.
        """
        before = set(self._boundaries), set(self._divided)
        found = await self._read(points, (RefusalError, *_SILENCES))
        unanswered = [value for value, words in found.items() if isinstance(words, _SILENCES)]
        if unanswered:
            try:
                await self._try(known_good, (RefusalError,))
                if not await self._is_unanswered(unanswered[0]):
                    raise SilenceError(f"a read of {unanswered[0]} gets an answer only at times")
            except LinkError:  # so the silence was the link's
                self._boundaries, self._divided = before
                raise
        self._unanswered, self._ask_again_at = unanswered, time.monotonic() + _ASK_AGAIN_S

    async def _ask_again(self) -> None:
        """Now and then, spend one time-out on the next of the values that are left out."""
        if self._unanswered and time.monotonic() >= self._ask_again_at:
            self._ask_again_at = time.monotonic() + _ASK_AGAIN_S
            value = self._unanswered[0]
            if await self._is_unanswered(value):
                self._unanswered.append(value)
            else:
                self._boundaries |= {
                    (value.table, value.start),
                    (value.table, value.addresses.stop),
                }
                self._ask_again_at = 0.0
            del self._unanswered[0]

    async def _is_unanswered(self, value: Block) -> bool:
        return isinstance(await self._try(value, (RefusalError, *_SILENCES)), _SILENCES)

    async def _read(self, points: Iterable[Point], refusals: _Errors) -> _Found:
        device, found = self._device, _Found()
        for values in plan_groups(points, device.max_registers, device.max_gap, self._boundaries):
            found |= await self._read_group(values, refusals)
        return found

    async def _read_group(self, values: list[Block], refusals: _Errors) -> _Found:
        for _ in range(2):  # a passing refusal must not divide the read for good
            found = await self._request(values, refusals)
            if not isinstance(error := found[values[0]], LinkError):
                return found
            if isinstance(error, ExceptionReplyError) and error.code == BUSY:
                raise error
            if len(values) == 1:
                break
        if values[0].table in BIT_TABLES and await self._widen(covering(values), refusals):
            return await self._request(values, refusals)
        if len(values) > 1:
            for sample in dict.fromkeys((values[0], values[len(values) // 2], values[-1])):
                if not isinstance(await self._try(sample, refusals), LinkError):
                    return await self._divide(values, refusals, is_whole=True)
        return found

    async def _divide(self, values: list[Block], refusals: _Errors, is_whole: bool) -> _Found:
        found, parts = _Found(), halves(values)
        for part in parts:
            result = await self._request(part, refusals)
            if isinstance(result[part[0]], LinkError):
                table, start, size = part[0]
                if len(part) > 1:
                    result = await self._divide(part, refusals, is_whole=False)
                else:
                    self._boundaries |= {(table, start), (table, start + size)}
            found |= result
        if not any(isinstance(words, LinkError) for words in found.values()):
            self._boundaries.add((values[0].table, parts[1][0].start))
            if is_whole:
                self._divided.add(covering(values))
        return found

    async def _widen(self, block: Block, refusals: _Errors) -> bool:
        """Some units give bits only in whole bytes or words, or only from the first one."""
        for step, start in ((8, block.start // 8 * 8), (16, block.start // 16 * 16), (1, 0)):
            wide = Block(block.table, start, -(-(block.addresses.stop - start) // step) * step)
            is_new = wide != block and wide.size <= _MAX_BITS
            if is_new and not isinstance(await self._try(wide, refusals), LinkError):
                self._widened[block] = wide
                return True
        return False

    async def _request(self, values: list[Block], refusals: _Errors) -> _Found:
        block = covering(values)
        block = self._widened.get(block, block)
        words = await self._try(block, refusals)
        if isinstance(words, LinkError):
            return dict.fromkeys(values, words)
        return {v: words[v.start - block.start :][: v.size] for v in values}

    async def _try(self, block: Block, refusals: _Errors) -> list[int] | LinkError:
        try:
            return await self._requests.read(block)
        except refusals as error:
            return error
