"""Injected time. Durations come from `monotonic`, records from `now`."""

import sys
import time
from datetime import UTC, datetime, timedelta
from typing import Protocol


class Clock(Protocol):
    def monotonic(self) -> float:
        """Seconds from an arbitrary origin; never steps."""

    def now(self) -> datetime:
        """The time of day in UTC; may step, so never subtract two of these."""

    def sleep(self, seconds: float) -> None:
        """Let `seconds` of this clock's time pass."""


class SystemClock:
    """Real time."""

    def monotonic(self) -> float:
        if sys.platform == "linux":
            # Unlike time.monotonic, this counts a suspend, during which the rig has moved on.
            return time.clock_gettime(time.CLOCK_BOOTTIME)
        return time.monotonic()

    def now(self) -> datetime:
        return datetime.now(UTC)

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0.0))


class VirtualClock:
    """Time that passes only in `sleep`, which returns at once. One thread may sleep on it."""

    def __init__(self, start: datetime = datetime(2026, 1, 1, tzinfo=UTC)) -> None:
        self.start = start
        self._elapsed_s = 0.0
        self._now = (0.0, start, start)
        """The elapsed time and the start for which `now` was last worked out, and its result."""

    def monotonic(self) -> float:
        return self._elapsed_s

    def now(self) -> datetime:
        elapsed_s, start, now = self._now
        if elapsed_s != self._elapsed_s or start is not self.start:
            elapsed_s, start = self._elapsed_s, self.start
            now = start + timedelta(0, elapsed_s)
            self._now = (elapsed_s, start, now)
        return now

    def sleep(self, seconds: float) -> None:
        self._elapsed_s += max(seconds, 0.0)


class PacedClock(VirtualClock):
    """A virtual clock held back to `speed` times real time.

    A computer that cannot keep up slows the simulated time down, so a simulated rig and its
    supervisor stay in step at any speed.
    """

    _MAX_CATCH_UP_S = 1.0

    def __init__(self, start: datetime, speed: float = 1.0) -> None:
        super().__init__(start)
        self.speed = speed
        self._due = time.monotonic()

    def sleep(self, seconds: float) -> None:
        real = time.monotonic()
        self._due = max(self._due, real - self._MAX_CATCH_UP_S) + max(seconds, 0.0) / self.speed
        time.sleep(max(self._due - real, 0.0))
        super().sleep(seconds)
