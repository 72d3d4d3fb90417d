"""Rows from the sheets of an xlsx workbook."""

import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from kaibel.history.tables.options import Progress, ReadOptions
from kaibel.history.tables.rows import MAX_WORKBOOK_BYTES, Row, Source, Unreadable

_DAMAGED = "this is not an xlsx workbook, or it is damaged; save it again as xlsx or CSV"
_MAX_SHEET_ROWS = 2**20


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
        sheets = book.worksheets
        if options.sheet is not None:
            sheets = [s for s in sheets if s.title.casefold() == options.sheet.casefold()]
            if not sheets:
                names = ", ".join(book.sheetnames)
                raise Unreadable(f"has no sheet {options.sheet!r}; --sheet may be {names}")
        yield [_source(sheet, progress) for sheet in sheets]


def _source(sheet: Any, progress: Progress) -> Source:
    expected = sheet.max_row or _MAX_SHEET_ROWS
    sheet.reset_dimensions()  # Some programs state too small a size, and rows would go missing.
    return Source(partial(_rows, sheet, expected, progress), sheet.title, ragged=True)


def _rows(sheet: Any, expected: int, progress: Progress) -> Generator[Row, None, None]:
    with _damage_explained():
        for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            if line > _MAX_SHEET_ROWS:
                raise Unreadable(_DAMAGED)
            yield Row(line, ["" if cell is None else cell for cell in cells])
            if line % 1000 == 0:
                progress(min(line / expected, 1.0))


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except Unreadable:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise Unreadable(_DAMAGED) from error
