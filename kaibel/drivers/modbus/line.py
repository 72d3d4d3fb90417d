"""What serial lines and TCP connections have in common: several units take turns on them."""

import asyncio
import math
import time
from abc import ABC, abstractmethod
from collections import Counter
from typing import Protocol

from pymodbus.pdu import ModbusPDU

from kaibel.drivers.session import Adaptation, LinkError, SilenceError
from kaibel.drivers.turns import Priority, Turns

_SILENT_AFTER = 2
_SHORTEST_WAIT_S = 0.05
_WAIT_PER_REPLY_TIME = 3
_POLL_S = 0.01


class Line(Protocol):
    """Carries one request and the reply that belongs to it, or raises `LinkError`."""

    async def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU: ...

    async def close(self) -> None: ...


class HangUpError(LinkError):
    """The device closed the connection instead of answering."""


class GarbledError(SilenceError):
    """A reply came, but failed its checksum."""


class SharedLine(ABC):
    """One request at a time. A time-out counts from the request's own turn.

    A unit that has stopped answering goes last, and its wait is cut short for any other unit.
    """

    def __init__(self) -> None:
        self.turns = Turns()
        self.pauses_s: dict[int, float] = {}
        """For each unit, how long the line must have been quiet before a request."""
        self.preparing = 0
        """How many sessions wait for their first answer, with no scan to keep to."""
        self.held_up_at = -math.inf
        """When a try of a dead unit last kept another unit waiting beyond its time-out."""
        self._silences = Counter[int]()
        self._reply_s: dict[int, float] = {}
        self._quiet_since = -math.inf
        self._gives_way_at = math.inf

    async def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        unit = request.dev_id
        is_silent = self._silences[unit] >= _SILENT_AFTER
        async with self.turns.take(Priority.RETRY if is_silent else Priority.SCAN):
            await self.keep_pause(unit)
            began = time.perf_counter()
            wait_s = max(_SHORTEST_WAIT_S, _WAIT_PER_REPLY_TIME * self._reply_s.get(unit, 0.0))
            self._gives_way_at = began + wait_s if is_silent and not self.preparing else math.inf
            try:
                reply = await self._exchange(request, timeout_s)
            except SilenceError:
                self._silences[unit] += 1
                raise
            finally:
                self._quiet_since = time.perf_counter()
            self._silences[unit] = 0
            self._reply_s[unit] = self._quiet_since - began
            return reply

    async def keep_pause(self, unit: int) -> None:
        if (wait_s := self._quiet_since + self.pauses_s.get(unit, 0.0) - time.perf_counter()) > 0:
            await asyncio.sleep(wait_s)

    async def listen(self, deadline: float) -> bytes:
        """The next bytes to arrive, or none if the wait is over."""
        while (now := time.perf_counter()) < deadline:
            if self.turns.waiting and now > self._gives_way_at:
                break
            may_give_way = self._gives_way_at < math.inf
            if data := await self._receive(_POLL_S if may_give_way else deadline - now):
                self._quiet_since = time.perf_counter()
                return data
        return b""

    def _note_hold_up(self) -> None:
        if any(count > _SILENT_AFTER for count in self._silences.values()):
            self.held_up_at = time.perf_counter()

    def forget_failures(self, unit: int) -> None:
        """Ask the unit next as at first: with the usual settings, and its whole time-out."""
        self._silences[unit] = 0

    def has_more_to_try(self, unit: int) -> bool:
        """Whether a unit that has not yet answered could do so with other settings."""
        return False

    @property
    @abstractmethod
    def adaptations(self) -> list[Adaptation]: ...

    @abstractmethod
    async def send(self, frame: bytes) -> None:
        """Discard what has been received, and send this."""

    @abstractmethod
    async def close(self) -> None: ...

    @abstractmethod
    async def _exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU: ...

    @abstractmethod
    async def _receive(self, wait_s: float) -> bytes:
        """What has arrived, after waiting at most so long for the first byte."""
