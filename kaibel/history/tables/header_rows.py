"""Finds the rows of a header among the lines of a preamble."""

import re
from collections.abc import Sequence
from contextlib import closing
from datetime import date, time, timedelta
from itertools import islice
from typing import Any, NamedTuple

from kaibel.history.tables.names import KEY, PLAIN, TIMES, VALUE, Names, normalised_name
from kaibel.history.tables.rows import (
    MAX_COLUMNS,
    MAX_LINES_BEFORE_HEADER,
    Row,
    Source,
    Unreadable,
)

UNIT_LABELS = ("unit", "units", "uom", "engunits", "einheit")
NAME_LABELS = ("tag", "tagname", "tagno", "name", "channel", "ch", "signal", "signalname")
OTHER_LABELS = (
    *("type", "tctype", "sensor", "sensortype", "thermocouple", "kind", "range", "chid"),
    *("description", "comment", "tagcomment", "location", "stage", "serialno", "address"),
)
"""What the first cell of a header's row may say of the others."""

ZONE_LABELS = ("timezone", "zone", "utcoffset", "tz", "zeitzone")
STATISTICS = ("smp", "avg", "min", "max", "tot", "std", "ave", "last", "mean")

_MAX_HEADER_ROWS = 12
_SAMPLED_ROWS = 60
_OFFSET = re.compile(r"(?i)(?:utc|gmt|[(\[]|^) ?[-+]\d\d?:\d\d")
_STAMP = re.compile(r"\d:\d\d|^\W?(\d{4}([-/.])\d\d?\2\d|\d\d?([-/.])\d\d?\3\d\d)")
_NUMBER = re.compile(r"[-+−.,'<>\s]*[0-9][0-9.,\s]*(?:[eE][-+]?[0-9]+)?")
_WITH_UNIT = re.compile(_NUMBER.pattern + r"[^0-9/(<\[-]*")


class Column(NamedTuple):
    position: int
    unit: str
    label: str = ""
    """How --column can name it: the file's name, or its position if that name is not unique."""
    given_unit: str = ""
    rank: int = PLAIN


class HeaderRows(NamedTuple):
    source: Source
    preamble: list[Row]
    above: list[Row]
    main: Row
    """The one that names the most columns. For a file with no header it is empty, on line 0."""
    below: list[Row]
    data: list[Row]
    """The first rows after the header."""


def cell_at(row: Row, place: int) -> Any:
    return row.cells[place] if place < len(row.cells) else ""


def first_cell(rows: HeaderRows, place: int) -> Any:
    return next((cell for row in rows.data if str(cell := cell_at(row, place)).strip()), "")


def is_time_like(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_STAMP.search(_OFFSET.sub("", cell[:100].strip())))
    return isinstance(cell, date | time | timedelta)


def is_number(cell: Any) -> bool:
    return isinstance(cell, int | float) or bool(_NUMBER.fullmatch(str(cell)[:50]))


def row_label(row: Row) -> str:
    return normalised_name(str(row.cells[0])[:50]) if row.cells else ""


def filled(row: Row) -> list[Any]:
    return [cell for cell in row.cells if str(cell).strip()]


def find_header_rows(sources: Sequence[Source], names: Names) -> HeaderRows:
    """Around the row, of whichever source, that names the most columns that we know."""
    found: list[tuple[float, int, Source, list[Row], int]] = []
    trouble = None
    for source in sources:
        rows: list[Row] = []
        try:
            with closing(source.rows()) as reading:
                for row in islice(reading, MAX_LINES_BEFORE_HEADER + _SAMPLED_ROWS):
                    if len(cells := filled(row)) > MAX_COLUMNS:
                        raise Unreadable(f"has more than {MAX_COLUMNS:,} columns", row.line)
                    if cells:
                        rows.append(row)
        except Unreadable as error:  # Perhaps only because this is the wrong separator.
            trouble = trouble or error
        for place, row in enumerate(rows[: MAX_LINES_BEFORE_HEADER + 1]):
            found.append((_score(row, names), len(filled(row)), source, rows, place))
    if not found:
        raise trouble or Unreadable("the file is empty")
    score, _, source, rows, place = max(found, key=lambda entry: entry[:2])
    sheets = list(dict.fromkeys(entry[2].sheet for entry in found if entry[0] >= 2))
    if len(sheets) > 1:
        raise Unreadable(f"several sheets hold a table ({', '.join(sheets)}); give --sheet")
    if not score:
        if trouble:
            raise trouble
        # The header is then the row above the first data, if it is as wide as they are.
        data = [entry for entry in found if _is_data(entry[3][entry[4]])]
        _, _, source, rows, place = max(data or found, key=lambda e: len(e[3][e[4]].cells))
        if data and not (place and _belongs(rows[place - 1], rows[place])):
            blank = Row(0, [""] * len(rows[place].cells))
            return HeaderRows(source, rows[:place], [], blank, [], rows[place:])
        place -= bool(data)
    first, stop = place, place + 1
    while first > max(place - _MAX_HEADER_ROWS, 0) and _belongs(rows[first - 1], rows[place]):
        first -= 1
    while stop < min(place + _MAX_HEADER_ROWS, len(rows)) and not _is_data(rows[stop]):
        stop += 1
    rows[first:stop] = _with_merged_cells_filled(rows[first:stop])
    above, below = rows[first:place], rows[place + 1 : stop]
    return HeaderRows(source, rows[:first], above, rows[place], below, rows[stop:])


def _with_merged_cells_filled(block: list[Row]) -> list[Row]:
    """A name that stands once above "Min, Max" is that of both columns."""
    if len(block) == 1:
        return block
    width = max(len(row.cells) for row in block)
    table = [[cell_at(row, place) for place in range(width)] for row in block]
    for place in range(1, width):
        own = [cells for cells in table if str(cells[place]).strip()]
        pair = own[0][place - 1 : place + 1] if len(own) == 1 else [""]
        if all(normalised_name(str(cell)) in STATISTICS for cell in pair):
            for cells in table:
                cells[place] = str(cells[place]).strip() or cells[place - 1]
    return [
        Row(row.line, cells) if filled(Row(0, cells)) != filled(row) else row
        for row, cells in zip(block, table, strict=True)
    ]


def _score(row: Row, names: Names) -> float:
    texts = {cell for cell in row.cells if isinstance(cell, str) and cell.strip()}
    words = {text for text in texts if not is_number(text) and not is_time_like(text)}
    known = {names.match(text).name for text in words | texts.intersection(names.mapping)}
    has_time = not known.isdisjoint(TIMES)
    is_long = {KEY, VALUE} <= known and (has_time or len(texts) > 2)
    score = len(known & names.wanted.keys()) + 1.5 * has_time + 1.1 * is_long
    # "Date, 2026-03-02" is a line of a preamble, and "T02, 0, 74.1" one of a long table.
    is_other = any(map(is_time_like, row.cells)) or (not has_time and _is_data(row))
    has_data = any(is_number(cell) or is_time_like(cell) for cell in row.cells)
    return 0 if is_other and score < (2.5 if has_data else 2) else score


def _is_data(row: Row) -> bool:
    if row_label(row) in (*UNIT_LABELS, *NAME_LABELS, *OTHER_LABELS):
        return False
    if str(row.cells[0]).lstrip().startswith("# ") and len(filled(row)) == 1:
        return False
    return any(
        is_time_like(cell) or not isinstance(cell, str) or _WITH_UNIT.fullmatch(cell[:50])
        for place, cell in enumerate(row.cells)
        if place == 0 or cell != "1"  # The unit of a fraction.
    )


def _belongs(row: Row, main: Row) -> bool:
    """Whether a row above the header has a cell for its columns, as a title has not."""
    if len(filled(row)) > len(main.cells) or any(map(is_time_like, row.cells)):
        return False
    if row_label(row) in ZONE_LABELS:
        return False
    if len(row.cells) < len(main.cells) - 1 or any(str(c).strip()[-1:] == ":" for c in row.cells):
        return False
    if row_label(row) in (*UNIT_LABELS, *NAME_LABELS, *OTHER_LABELS):
        return len(filled(row)) > min(2, len(filled(main)) - 1) or row_label(row) not in UNIT_LABELS
    is_indented = not str(row.cells[0]).strip()
    return not _is_data(row) and (is_indented or 3 * len(filled(row)) > 2 * len(filled(main)))
