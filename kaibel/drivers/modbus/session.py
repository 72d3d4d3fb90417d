"""One Modbus unit, on any line."""

import asyncio
import contextlib
import time
from collections.abc import Iterable, Mapping

from kaibel.drivers.modbus.blocks import READS, Block, block_of, plan_blocks
from kaibel.drivers.modbus.line import HangUpError, Line, SharedLine
from kaibel.drivers.modbus.reads import Reader
from kaibel.drivers.modbus.requests import DeadUnitError, Requests
from kaibel.drivers.modbus.writes import Writer
from kaibel.drivers.session import (
    Adaptation,
    LinkError,
    Raw,
    RefusalError,
    SilenceError,
    UnreachableError,
    Writes,
)
from kaibel.plant.rig.schema.io_map import ModbusDevice
from kaibel.plant.rig.schema.io_points import WRITABLE_TABLES, Point

__all__ = ["READS", "Block", "Line", "ModbusSession", "plan_blocks"]

_PREPARE_S = 12.0
_BETWEEN_TRIES_S = 0.05
_AFTER_A_REFUSAL_S = 0.15
_REQUESTS_IN_A_ROW = 3


class ModbusSession:
    def __init__(self, device: ModbusDevice, line: Line) -> None:
        self._device = device
        self.line = line
        self.requests = Requests(device, line)
        self._reader, self._writer = Reader(device, self.requests), Writer(device, self.requests)
        self._needs_rehearsal = self._may_write_at_once = False

    @property
    def adaptations(self) -> list[Adaptation]:
        of_line = self.line.adaptations if isinstance(self.line, SharedLine) else []
        parts = (self.requests, self._reader, self._writer)
        return of_line + [adaptation for part in parts for adaptation in part.adaptations]

    @property
    def repeated_writes(self) -> int:
        return self.requests.repeated_writes

    @property
    def request_count(self) -> int:
        return self.requests.count

    @property
    def has_more_to_try(self) -> bool:
        return isinstance(self.line, SharedLine) and self.line.has_more_to_try(self._device.unit)

    def forget_failures(self) -> None:
        if isinstance(self.line, SharedLine):
            self.line.forget_failures(self._device.unit)

    def count_write_requests(self, points: Iterable[Point]) -> int:
        return self._writer.count_requests(points)

    def for_unit(self, unit: int, timeout_s: float | None = None) -> "ModbusSession":
        """The same line, for asking another unit id. It needs no closing."""
        changes = {"unit": unit, "timeout_s": timeout_s or self._device.timeout_s}
        return ModbusSession(self._device.model_copy(update=changes), self.line)

    async def prepare(self) -> None:
        """Find out, by reading, whatever the unit shows only by silence.

        If it cannot be reached now, that is done at the first read which reaches it.
        """
        line = self.line
        if not isinstance(line, SharedLine):
            return None
        self._needs_rehearsal, is_first = True, True
        deadline = time.monotonic() + _PREPARE_S
        line.preparing += 1
        try:
            while time.monotonic() < deadline:
                try:
                    return await self._rehearse()
                except (UnreachableError, DeadUnitError):
                    return None
                except LinkError:
                    if not (is_first or self.has_more_to_try):
                        return None
                is_first = False
                await asyncio.sleep(_BETWEEN_TRIES_S)
        finally:
            line.preparing -= 1

    async def read(self, points: Mapping[str, Point]) -> dict[str, Raw]:
        self._may_write_at_once = True
        if self._needs_rehearsal:
            await self._rehearse()
        return await self._reader.read(points)

    async def write(self, writes: Writes) -> None:
        """A unit with nothing but outputs is read first, since only reads find its settings."""
        at_once, self._may_write_at_once = self._may_write_at_once, False
        if self._needs_rehearsal and not at_once:
            with contextlib.suppress(SilenceError, HangUpError):
                await self._rehearse()
        await self._writer.write(writes)
        self._may_write_at_once = True

    async def close(self) -> None:
        await self.line.close()

    async def _rehearse(self) -> None:
        points: list[Point] = [channel.read_back for channel in self._device.channels.values()]
        points += filter(None, [self._device.heartbeat])
        # An input is the likeliest to be readable.
        smallest = block_of(min(points, key=lambda p: (p.table in WRITABLE_TABLES, p.size)))
        if not (is_given := await self._ping(smallest)):
            # It may have come too soon after the last request of an earlier connection.
            await asyncio.sleep(_AFTER_A_REFUSAL_S)
            is_given = await self._ping(smallest)
        before_s = self.requests.pause_s
        while True:
            try:
                # Some units refuse a request that comes too soon, where others miss it.
                second_tries = self.requests.second_tries
                for _ in range(_REQUESTS_IN_A_ROW):
                    await (self.requests.read if is_given else self._ping)(smallest)
                is_hurried = self.requests.second_tries - second_tries > 1
                if not (is_hurried and self.requests.lengthen_pause()):
                    break
            except LinkError as error:
                if isinstance(error, UnreachableError) or not self.requests.lengthen_pause():
                    self.requests.pause_s = before_s
                    raise
        await self._reader.rehearse(points, smallest)
        self._needs_rehearsal = False

    async def _ping(self, block: Block) -> bool:
        """Whether the unit gives these values, as against refusing them."""
        try:
            await self.requests.read(block)
        except RefusalError:
            return False
        return True
