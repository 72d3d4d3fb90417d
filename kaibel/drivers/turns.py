"""The order of requests on a link that carries one at a time."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from enum import IntEnum


class Priority(IntEnum):
    RETRY = 0
    """A request to a unit that has stopped answering."""
    SCAN = 1
    EDGE = 2
    """The switching of a funnel's coil, whose lateness is an error in the duty."""


class Turns:
    """A request waits behind at most one request of a lower priority."""

    def __init__(self) -> None:
        self._locks = [asyncio.Lock() for _ in Priority]
        self._holder: asyncio.Task[object] | None = None
        self.waiting = 0
        """How many requests wait for their turn, not counting retries."""

    @contextlib.asynccontextmanager
    async def take(self, priority: Priority = Priority.SCAN) -> AsyncIterator[None]:
        """A task that has the turn may take it again."""
        task = asyncio.current_task()
        if self._holder is task:
            yield
            return
        async with contextlib.AsyncExitStack() as held:
            self.waiting += priority > Priority.RETRY
            try:
                for lock in self._locks[priority:]:
                    await held.enter_async_context(lock)
            finally:
                self.waiting -= priority > Priority.RETRY
            self._holder = task
            try:
                yield
            finally:
                self._holder = None
