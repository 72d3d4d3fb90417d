"""Says which rig a command uses. It goes to stderr, so that JSON on stdout stays clean."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import QueueHandler

_LOADER = "kaibel.plant.rig.loader"


def print_rig(description: str) -> None:
    """A service's goes through its queued log, so that a full pipe cannot delay its start."""
    line = "Rig: " + "".join(c if c.isprintable() else " " for c in description)
    if any(isinstance(handler, QueueHandler) for handler in logging.getLogger().handlers):
        logging.getLogger(__name__).warning("%s", line)
    else:
        print(line, file=sys.stderr)


@contextmanager
def naming_the_rig() -> Iterator[None]:
    """Name the first rig that is loaded meanwhile. Later ones are copies in the records of runs."""
    loads, named = logging.getLogger(_LOADER), False

    def name_first(record: logging.LogRecord) -> bool:
        nonlocal named
        if not named:
            named = True
            print_rig(record.getMessage())
        return False

    level = loads.level
    loads.setLevel(logging.DEBUG)
    loads.addFilter(name_first)
    try:
        yield
    finally:
        loads.removeFilter(name_first)
        loads.setLevel(level)
