"""The process historian: its database, its recorder, and data files in and out."""

from typing import TYPE_CHECKING

from kaibel._lazy import lazy_exports

if TYPE_CHECKING:
    from kaibel.history.database import HistoryUnavailable
    from kaibel.history.files.run_file import Run, read_run, write_run
    from kaibel.history.records import Event
    from kaibel.history.store import History, open_history
    from kaibel.history.tables.options import ReadOptions
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "Event",
    "History",
    "HistoryUnavailable",
    "ReadOptions",
    "Run",
    "open_history",
    "read_run",
    "write_run",
]
