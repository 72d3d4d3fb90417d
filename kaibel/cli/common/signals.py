"""Turns termination signals into an orderly shutdown."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# SIGHUP is a closed terminal; SIGBREAK is Ctrl-Break on Windows.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


@contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """An event that a signal sets. A second Ctrl-C cannot cut the clean-up short."""
    requested = threading.Event()
    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    hangup = getattr(signal, "SIGHUP", None)
    previous = {
        number: signal.signal(number, lambda *_: requested.set())
        for number in numbers
        if number != hangup or signal.getsignal(number) != signal.SIG_IGN  # under nohup
    }
    try:
        yield requested
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
