"""An event loop on a thread of its own, for callers that are not asynchronous."""

import asyncio
import threading
from collections.abc import Coroutine, Iterable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


class EventLoopThread:
    def __init__(self, name: str) -> None:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name=name, daemon=True)
        self._thread.start()

    def run(self, job: Coroutine[Any, Any, T]) -> T:
        return self.start(job).result()

    def start(self, job: Coroutine[Any, Any, T]) -> Future[T]:
        """Run the job without waiting for it."""
        return asyncio.run_coroutine_threadsafe(job, self._loop)

    def run_all(self, jobs: Iterable[Coroutine[Any, Any, T]]) -> list[T]:
        """Run the jobs side by side, and give their results in order."""

        async def gather() -> list[T]:
            return await asyncio.gather(*jobs)

        return self.run(gather())

    @property
    def closed(self) -> bool:
        return self._loop.is_closed()

    def close(self) -> None:
        self.run(_cancel_other_tasks())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


async def _cancel_other_tasks() -> None:
    while True:
        # Sockets that were told to close do so in the loop's next turn, and may start tasks.
        await asyncio.sleep(0)
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        if not tasks:
            return
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
