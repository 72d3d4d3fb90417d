"""Rate limits and concurrency limits."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager

from kaibel.api.command_submission import audit
from kaibel.api.errors import ApiError
from kaibel.plant.clock import Clock
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.service import Service

COMMAND_BURST, COMMANDS_PER_S = 200, 20
_MAX_KEYS = 10_000


class RateLimit:
    """A leaky bucket for each key. Not thread-safe."""

    def __init__(self, burst: int, per_s: float, monotonic: Callable[[], float]) -> None:
        self._interval_s = 1 / per_s
        self._slack_s = (burst - 1) / per_s
        self._monotonic = monotonic
        self._empty_at_s: dict[Hashable, float] = {}

    def take(self, key: Hashable) -> int:
        """Zero if one more is allowed now; otherwise the seconds until it is."""
        now_s = self._monotonic()
        empty_at_s = max(self._empty_at_s.pop(key, now_s), now_s)
        wait_s = max(math.ceil(empty_at_s - self._slack_s - now_s - 1e-6), 0)
        self._empty_at_s[key] = empty_at_s if wait_s else empty_at_s + self._interval_s
        if len(self._empty_at_s) > _MAX_KEYS:
            del self._empty_at_s[next(iter(self._empty_at_s))]
        return wait_s

    def refund(self, key: Hashable) -> None:
        if key in self._empty_at_s:
            self._empty_at_s[key] -= self._interval_s


class CommandRate:
    """Keeps one caller from flooding the scan and the audit trail."""

    def __init__(self, clock: Clock) -> None:
        self._commands = RateLimit(COMMAND_BURST, COMMANDS_PER_S, clock.monotonic)
        self._told = RateLimit(1, 1 / 10, clock.monotonic)

    async def admit(self, service: Service, actor: Actor, target: str) -> None:
        if wait_s := self._commands.take(actor.name):
            error = ApiError("busy", f"more than {COMMANDS_PER_S} commands a second", wait_s)
            if not self._told.take(actor.name):  # a line for each would fill the disk
                await audit(service, actor.name, "request", target, refusal=error.detail)
            raise error


class ConcurrencyLimit:
    """A limit on concurrent use, in total and for each caller. Not thread-safe."""

    def __init__(self, what: str, total: int, each: int) -> None:
        self._what, self._total, self._each = what, total, each
        self._taken: Counter[str] = Counter()

    @property
    def taken(self) -> int:
        return self._taken.total()

    @contextmanager
    def slot(self, name: str) -> Iterator[None]:
        if self.taken >= self._total or self._taken[name] >= self._each:
            limits = f"{self._total} in all, {self._each} for one user"
            raise ApiError("busy", f"too many {self._what} at once; the limit is {limits}")
        self._taken[name] += 1
        try:
            yield
        finally:
            self._taken[name] -= 1
