"""The rows into which every file format is read, and the limits on their size."""

import re
import shlex
from collections.abc import Callable, Generator, Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple

MAX_FILE_BYTES = 2 * 2**30
MAX_WORKBOOK_BYTES = 500 * 2**20
"""The limit on the unzipped size."""
MAX_LINE_CHARACTERS = 100_000
MAX_COLUMNS = 2_000
MAX_ROWS = 2_000_000
MAX_VALUES = 100_000_000
MAX_LINES_BEFORE_HEADER = 200
_HALF_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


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
    format: str = ""
    """Its name in the summary."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, if the file states it."""
    line_count: int = 0
    """The number of lines in a large text file, counted up to just past the limit."""
    notes: tuple[str, ...] = ()


class Formatted(float):
    """A workbook's number as its format shows it, with the unit that the format shows."""

    unit: str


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


def column_flag(label: str, ours: str) -> str:
    """A --column option that can be typed as it is shown, in a POSIX or a Windows shell."""
    pair = f"{label}={ours}"
    return "--column " + (shlex.quote(pair) if re.search(r'[$`"!\\]', pair) else f'"{pair}"')


def chosen_sheet(sources: list[Source], name: str | None) -> list[Source]:
    """The sheet, detector or group that --sheet names; all of them without that option."""
    chosen = [s for s in sources if name is None or s.sheet.casefold() == name.strip().casefold()]
    if name is not None and not chosen:
        names = ", ".join(source.sheet for source in sources)
        raise Unreadable(f"has no sheet {name!r}; --sheet may be {names}")
    return chosen


def half_width(text: str) -> str:
    """The full-width digits, letters and brackets of East Asian text as the usual ones."""
    return text if text.isascii() else text.translate(_HALF_WIDTH)
