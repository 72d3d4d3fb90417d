"""Rows from the sheets of an xlsx workbook."""

import re
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from datetime import datetime, time
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from kaibel.history.tables.options import Progress, ReadOptions
from kaibel.history.tables.rows import (
    MAX_WORKBOOK_BYTES,
    Formatted,
    Row,
    Source,
    Unreadable,
    chosen_sheet,
)

_DAMAGED = "this is not an xlsx workbook, or it is damaged; save it again as xlsx or CSV"
_MAX_SHEET_ROWS = 2**20
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]')
_PRIVATE = 0xF0000


@contextmanager
def workbook_sources(
    path: Path, options: ReadOptions, progress: Progress
) -> Iterator[list[Source]]:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        # They are about styles and extensions, which do not touch the values.
        warnings.filterwarnings("ignore", module="openpyxl")
        with _damage_explained():
            with zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
                    limit_mb = MAX_WORKBOOK_BYTES // 2**20
                    raise Unreadable(f"larger than {limit_mb} MB unzipped; save it as CSV")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        yield chosen_sheet([_source(sheet, progress) for sheet in book.worksheets], options.sheet)


def _source(sheet: Any, progress: Progress) -> Source:
    expected = sheet.max_row or _MAX_SHEET_ROWS
    sheet.reset_dimensions()  # Some programs state too small a size, and rows would go missing.
    return Source(partial(_rows, sheet, expected, progress), sheet.title, True, format="xlsx")


def _rows(sheet: Any, expected: int, progress: Progress) -> Generator[Row, None, None]:
    with _damage_explained():
        for line, cells in enumerate(sheet.iter_rows(), 1):
            if line > _MAX_SHEET_ROWS:
                raise Unreadable(_DAMAGED)
            yield Row(line, [_content(cell) for cell in cells])
            if line % 1000 == 0:
                progress(min(line / expected, 1.0))


def _content(cell: Any) -> Any:
    """A cell's value, with what its format adds: per cent, a unit, or that it is a date alone."""
    value = cell.value
    if type(value) in (int, float) and (shown := _number_format(cell.number_format)):
        number = Formatted(f"{value * shown[0]:.15g}")
        number.unit = shown[1]
        return number
    if isinstance(value, datetime) and value.time() == time.min:
        return value if "h" in cell.number_format.lower() else value.date()
    return "" if value is None else value


@lru_cache(maxsize=256)
def _number_format(code: str) -> tuple[float, str] | None:
    """The factor by which a format scales what it shows, and the unit that it writes after it."""
    code = re.sub(r"\[[^\]]*\]|[_*].", "", _LITERAL.sub(_protected, code)).partition(";")[0]
    parts = re.fullmatch(r"(.*(?:[0#?]|General))(,*)([^0#?]*)", code)
    if parts is None:
        return None
    if "%" in code:
        return 100.0, "%"
    unit = "".join(chr(ord(c) - _PRIVATE) if ord(c) >= _PRIVATE else c for c in parts[3]).strip()
    return (1000.0 ** -len(parts[2]), unit) if unit else None


def _protected(literal: re.Match[str]) -> str:
    """Quoted text as private-use characters, so that none of it is taken for a format code."""
    return "".join(chr(_PRIVATE + ord(c) % 2**16) for c in "".join(literal.groups("")))


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except Unreadable:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise Unreadable(_DAMAGED) from error
