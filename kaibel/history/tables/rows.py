"""The rows into which every file format is read, and the limits on their size."""

from collections.abc import Callable, Generator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

MAX_FILE_BYTES = 2 * 2**30
MAX_WORKBOOK_BYTES = 500 * 2**20
"""The limit on the unzipped size."""
MAX_LINE_CHARACTERS = 100_000
MAX_COLUMNS = 2_000
MAX_ROWS = 2_000_000
MAX_VALUES = 100_000_000
MAX_LINES_BEFORE_HEADER = 200


class Row(NamedTuple):
    line: int
    cells: Sequence[Any]
    """Text, or from a workbook also numbers, dates and times. An empty cell is ""."""


class Source(NamedTuple):
    """One way to see a file as rows: a sheet, or text split at one separator."""

    rows: Callable[[], Generator[Row, None, None]]
    sheet: str = ""
    ragged: bool = False
    """Whether the format leaves out empty cells at the end of a row."""
    encoding_unknown: bool = False


class Elapsed(NamedTuple):
    """A time given as seconds since a start that the file states."""

    start: datetime
    seconds: float


class Unreadable(Exception):
    """Raised inside the reader, which adds the file's name."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


def quoted(cell: object) -> str:
    """A cell as a message shows it: short, and with no control characters."""
    text = str(cell).strip()
    return repr(text if len(text) <= 40 else text[:40] + "…")
