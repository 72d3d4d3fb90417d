"""Futures that say whether something has reached the disk."""

from concurrent.futures import Future


def pending() -> Future[bool]:
    """A future that cannot be cancelled by a caller who stops waiting."""
    future: Future[bool] = Future()
    future.set_running_or_notify_cancel()
    return future


def resolved(saved: bool) -> Future[bool]:
    future = pending()
    future.set_result(saved)
    return future


def both(first: Future[bool], second: Future[bool]) -> Future[bool]:
    """Resolves when both have, to whether both succeeded."""
    future = pending()

    def finish(_: object) -> None:
        each = (not f.cancelled() and not f.exception() and f.result() for f in (first, second))
        future.set_result(all(each))

    first.add_done_callback(lambda _: second.add_done_callback(finish))
    return future
