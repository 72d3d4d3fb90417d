"""Reads a user's table of values against time, in any supported format."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kaibel.history.tables.header import DATE, ELAPSED, TIME, Header, find_header
from kaibel.history.tables.numbers import Numbers
from kaibel.history.tables.options import Progress, ReadOptions
from kaibel.history.tables.rows import (
    MAX_FILE_BYTES,
    MAX_ROWS,
    MAX_VALUES,
    Row,
    Source,
    Unreadable,
    quoted,
)
from kaibel.history.tables.text import text_sources
from kaibel.history.tables.times import read_times
from kaibel.history.tables.units import Conversion, conversion, plain
from kaibel.history.tables.workbook import workbook_sources
from kaibel.plant.errors import InputError

_ROWS_AT_ONCE = 500
_BEGINS_AS_NUMBER = re.compile(r"[-+−.,' ]*[0-9]")


@dataclass(frozen=True, slots=True)
class Table:
    """The file's rows in its own order, and those of the wanted columns that it has."""

    path: Path
    lines: list[int]
    times: list[datetime]
    numbers: dict[str, NDArray[np.float64]]
    """The values, in the unit that was asked for; NaN where one is missing."""
    texts: dict[str, list[str]]
    units: dict[str, str]
    """What the file states as the unit of each column of numbers, if anything."""
    ignored: list[str]


def read_table(
    path: Path,
    numbers: Mapping[str, str | None],
    texts: Collection[str] = (),
    *,
    options: ReadOptions,
    progress: Progress | None = None,
) -> Table:
    """Read the time and the wanted columns from CSV, TSV, xlsx or LabVIEW lvm.

    `numbers` gives each column's unit, or None to take its values as they stand.
    """
    report = progress or (lambda _share: None)
    try:
        with _sources(path, options, report) as sources:
            header = find_header(sources, [*numbers, *texts], options.columns)
            with closing(header.source.rows()) as rows:
                table = _read(path, header, _body(header, rows), numbers, options)
    except Unreadable as error:
        place = f", line {error.line}" if error.line else ""
        raise InputError(f"{path}{place}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    report(1.0)
    return table


@contextmanager
def _sources(path: Path, options: ReadOptions, progress: Progress) -> Iterator[list[Source]]:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise Unreadable(f"larger than {MAX_FILE_BYTES // 2**30} GB; split it")
    if not path.is_file():
        raise Unreadable("this is a directory or a pipe, not a file")
    with path.open("rb") as file:
        zipped = file.read(4) == b"PK\3\4"
    if zipped:
        with workbook_sources(path, options, progress) as sources:
            yield sources
    else:
        yield text_sources(path, options, progress)


def _body(header: Header, rows: Iterator[Row]) -> Iterator[Row]:
    """The rows below the header that hold something, each as wide as the header."""
    width = len(header.row.cells)
    needed = 1 + max(column.position for column in header.columns.values())
    for line, cells in rows:
        if line <= header.row.line or cells == header.row.cells:
            continue
        if not any(str(cell).strip() for cell in cells) or str(cells[0]).lstrip().startswith("# "):
            continue
        too_long = any(str(cell).strip() for cell in cells[width:])
        if not header.source.ragged and (too_long or len(cells) < needed):
            raise Unreadable(f"has {len(cells)} cells, but the header has {width}", line)
        yield Row(line, cells if len(cells) >= width else [*cells, *[""] * (width - len(cells))])


def _read(
    path: Path,
    header: Header,
    rows: Iterator[Row],
    wanted: Mapping[str, str | None],
    options: ReadOptions,
) -> Table:
    units, rows = _stated_units(header, rows)
    conversions = {
        name: _conversion(name, units[name], wanted[name], options, header)
        for name in header.columns
        if name in wanted
    }
    numbers = Numbers(options.decimal)
    lines: list[int] = []
    parts: dict[str, list[NDArray[np.float64]]] = {name: [] for name in conversions}
    others: dict[str, list[Any]] = {name: [] for name in header.columns if name not in wanted}
    max_rows = min(MAX_ROWS, MAX_VALUES // len(header.columns))
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        at = [row.line for row in chunk]
        lines += at
        if len(lines) > max_rows:
            raise Unreadable(f"has more than {max_rows:,} rows, the limit; split it")
        columns = list(zip(*(row.cells for row in chunk), strict=False))
        for name, (position, _) in header.columns.items():
            if name in others:
                others[name] += columns[position]
            else:
                unit = wanted[name] or ""
                parts[name].append(
                    numbers.read(columns[position], at, name, unit, conversions[name])
                )
    if not lines:
        raise Unreadable("there are no rows below the header", header.row.line)
    numbers.check()
    times = read_times(*_time_cells(others, units, lines), options)
    texts = {name: _texts(name, cells, lines, header) for name, cells in others.items()}
    values = {name: np.concatenate(parts.pop(name)) for name in conversions}
    return Table(path, lines, times, values, texts, {n: units[n] for n in values}, header.ignored)


def _stated_units(header: Header, rows: Iterator[Row]) -> tuple[dict[str, str], Iterator[Row]]:
    """The units in the header or in a row of their own, and the rows that follow."""
    units = {name: column.unit for name, column in header.columns.items()}
    for row in islice(rows, 1):
        cells = {name: row.cells[column.position] for name, column in header.columns.items()}
        filled = [cell for cell in cells.values() if cell not in ("1", "0/1", "0-1")]
        if all(isinstance(cell, str) and not _BEGINS_AS_NUMBER.match(cell) for cell in filled):
            units = {name: units[name] or cells[name].strip() for name in units}
        else:
            rows = chain([row], rows)
    return {name: unit if plain(unit) else "" for name, unit in units.items()}, rows


def _conversion(
    name: str, stated: str, ours: str | None, options: ReadOptions, header: Header
) -> Conversion:
    if ours == "°C":
        stated = stated or options.temperature_unit or ""
    found = conversion(stated if ours else "", ours or "")
    if found is None:
        unsure = header.source.encoding_unknown and not stated.isascii()
        raise Unreadable(
            f"{name} is in {quoted(stated)}, which cannot be converted to {ours}"
            + ("; the file may need an --encoding" if unsure else "")
            + f"; if it is in {ours} after all, give --column '{name}={name}[{ours}]'",
            header.row.line,
        )
    return found


def _time_cells(
    columns: dict[str, list[Any]], units: Mapping[str, str], lines: list[int]
) -> tuple[list[Any], list[int], str]:
    """Take the columns that tell the time out of `columns`, and make one of them."""
    days, clocks, elapsed = (columns.pop(name, None) for name in (DATE, TIME, ELAPSED))
    if days and clocks and len(str(clocks[0]).strip()) < len("2026-03-02 08:00:00"):
        days = [f"{day:%Y-%m-%d}" if isinstance(day, date) else day for day in days]
        return (
            [f"{day} {clock}" for day, clock in zip(days, clocks, strict=True)],
            lines,
            units[TIME],
        )
    if clocks:
        return clocks, lines, units[TIME]
    if days:
        return days, lines, units[DATE]
    return elapsed or [], lines, units[ELAPSED] or "s"


def _texts(name: str, cells: list[Any], lines: list[int], header: Header) -> list[str]:
    texts = [str(cell).strip() for cell in cells]
    for text, line in zip(texts, lines, strict=True):
        if header.source.encoding_unknown and not text.isascii():
            raise Unreadable(
                f"{name} is {quoted(text)} if the file is in cp1252, but it does not say; "
                "give --encoding cp1252, or its own code page",
                line,
            )
    return texts
