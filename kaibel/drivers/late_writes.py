"""Writes that got no answer. A gateway or a server may still hold them, and apply them later."""

import contextlib
import math
from collections.abc import AsyncIterator, Collection, Mapping

from kaibel.drivers.protocol import Driver
from kaibel.drivers.session import LinkError, Raw, RefusalError, Session, UnreachableError, Writes
from kaibel.drivers.turns import Turns
from kaibel.plant.clock import Clock
from kaibel.plant.rig.schema.io_points import Point

LATEST_WRITE_S = 5.0
"""How long after a device answers again an unanswered write is still expected."""
_LONGEST_SHUTDOWN_WAIT_S = LATEST_WRITE_S + 1.0
_REWRITE_EVERY_S = 0.5


class TrackedSession:
    """A session that knows whether a write which could undo the safe state may still arrive."""

    def __init__(
        self,
        session: Session,
        clock: Clock,
        safe: Writes,
        ignored: Collection[Point | None],
        turns: Turns | None = None,
    ) -> None:
        """The `safe` writes, and any to the `ignored` points, do no harm when they are late.

        `turns` are for a session that does not itself put its requests in order.
        """
        self._turns = turns
        self._session, self._clock = session, clock
        self._safe, self._ignored = safe, ignored
        self._expected_until = -math.inf

    @property
    def write_in_flight(self) -> bool:
        return self._clock.monotonic() < self._expected_until

    async def prepare(self) -> None:
        await self._session.prepare()

    async def read(self, points: Mapping[str, Point]) -> dict[str, Raw]:
        async with self._tracking(()):
            return await self._session.read(points)

    async def write(self, writes: Writes) -> None:
        async with self._tracking(writes):
            await self._session.write(writes)

    async def close(self) -> None:
        await self._session.close()

    @property
    def _repeated_writes(self) -> int:
        """A session that sends a write again counts that, since the first may yet arrive."""
        return int(getattr(self._session, "repeated_writes", 0))

    @contextlib.asynccontextmanager
    async def _tracking(self, writes: Writes) -> AsyncIterator[None]:
        repeats, is_unanswered = self._repeated_writes, False
        try:
            async with self._turns.take() if self._turns else contextlib.nullcontext():
                yield
        except LinkError as error:
            is_unanswered = not isinstance(error, RefusalError | UnreachableError)
            raise
        finally:
            if (is_unanswered or self._repeated_writes > repeats) and any(
                write not in self._safe and write[0] not in self._ignored for write in writes
            ):
                # What an outage holds back is released when it ends, so the time counts from then.
                self._expected_until = math.inf
        if self._expected_until == math.inf:
            self._expected_until = self._clock.monotonic() + LATEST_WRITE_S


def overwrite_late_writes(driver: Driver, safe_outputs: Mapping[str, float], clock: Clock) -> None:
    """Before a shutdown's last write: keep writing the safe state while others may yet arrive."""
    deadline_s = clock.monotonic() + _LONGEST_SHUTDOWN_WAIT_S
    while clock.monotonic() < deadline_s:
        if not any(link.write_in_flight for link in driver.links().values()):
            return
        driver.write(safe_outputs)
        clock.sleep(_REWRITE_EVERY_S)
