"""Gathers a table's values in series, each with its own times, and merges the series by time.

A wide table is one series. A long table has one for each tag, and a table with several time
columns has one for each of those.
"""

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kaibel.history.tables.attribute_columns import BELOW_MARKS
from kaibel.history.tables.column_units import column_unit
from kaibel.history.tables.header import Header
from kaibel.history.tables.header_rows import Column, is_number
from kaibel.history.tables.names import (
    BOUND,
    HALF_DAY,
    KEY,
    MAPPED,
    QUALITY,
    SUBSECOND,
    TIME,
    TIMES,
    UNIT,
    VALUE,
    ZONE,
    Names,
    label_text,
    normalised_name,
)
from kaibel.history.tables.numbers import CellNote, Numbers, cell_note
from kaibel.history.tables.options import ReadOptions
from kaibel.history.tables.quality import FLAGS, good_qualities
from kaibel.history.tables.rows import MAX_COLUMNS, Row, Unreadable, column_flag, quoted
from kaibel.history.tables.summary import ColumnSummary, Summary
from kaibel.history.tables.units import SHARE, Target, plain, sample_unit
from kaibel.history.tables.value_store import ValueStore

OTHER_PEAK = "?"
"""Begins the name of a peak that is no component of ours."""
_TOTAL = re.compile(r"(?i)(totals?|sum|summe)\W*")


@dataclass
class Series:
    lines: list[int] = field(default_factory=list)
    cells: dict[str, list[Any]] = field(default_factory=lambda: defaultdict(list))
    """Of the columns that tell the time, and of those that hold text."""
    values: ValueStore = field(default_factory=ValueStore)
    notes: dict[str, list[CellNote]] = field(default_factory=lambda: defaultdict(list))
    """For the shares of a sample."""


class Collector:
    """Takes the rows of a table, some at a time."""

    def __init__(
        self,
        header: Header,
        names: Names,
        options: ReadOptions,
        summary: Summary,
        scratch: Path | None,
    ):
        self._header, self._names, self._options, self._summary = header, names, options, summary
        self.numbers = Numbers(options.decimal or header.source.decimal, options.missing)
        self._as_cells = {
            name: column.position
            for name, column in header.columns.items()
            if name in (*TIMES, SUBSECOND, HALF_DAY, ZONE) or names.wanted.get(name, True) is None
        }
        self._qualities: dict[tuple[str, str], array[int]] = defaultdict(lambda: array("I"))
        """By the name of the values and the role of the quality's column."""
        self._quality_codes: dict[str, dict[str, int]] = defaultdict(dict)
        self._keys: dict[tuple[Any, Any], tuple[str, ColumnSummary] | None] = {}
        self.series: dict[Hashable, Series] = defaultdict(Series)
        if not (header.is_long or header.own_times):
            self.series[None].values = ValueStore(scratch)
        self._above: Row | None = None
        self.ignored: dict[str, None] = {}
        """The names in a long table that are not ours."""
        self._wide = {n: c for n, c in header.columns.items() if names.wanted.get(n)}
        for name, column in self._wide.items():
            summary.columns[name] = self._unit(name, column)

    def add(self, rows: Sequence[Row]) -> None:
        if self._header.is_long:
            self._add_long(rows)
        elif self._header.own_times:
            self._add_paired(rows)
        else:
            lines, columns = self._take(self.series[None], rows, self._as_cells)
            for name, column in self._wide.items():
                self._read(self.series[None], name, columns, column.position, lines)

    def finish(self) -> None:
        """Check the decimal mark, apply the qualities and count what is missing."""
        self.numbers.check()
        good = {role: self._good_codes(role) for role in self._quality_codes}
        for series in self.series.values():
            for name, values in series.values.items():
                column = self._summary.columns[name]
                column.cells += len(values)
                column.missing += int(np.isnan(values).sum())
                column.rejected = self.numbers.rejected[name]
                for role in self._quality_roles(name):
                    is_good = np.isin(self._qualities[name, role], good[role])
                    self._summary.reject(name, values, ~is_good)

    def _unit(self, name: str, column: Column) -> ColumnSummary:
        header, notes = self._header, self._summary.notes
        return column_unit(name, column, self._target(name), header, self._options, notes)

    def _target(self, name: str) -> Target:
        return self._names.wanted.get(name) or Target(SHARE)

    @staticmethod
    def _take(
        series: Series, rows: Sequence[Row], as_cells: Mapping[str, int]
    ) -> tuple[list[int], list[tuple[Any, ...]]]:
        lines = [row.line for row in rows]
        columns = list(zip(*(row.cells for row in rows), strict=False))
        series.lines += lines
        for name, position in as_cells.items():
            series.cells[name] += columns[position]
        return lines, columns

    def _read(
        self,
        series: Series,
        name: str,
        columns: list[tuple[Any, ...]],
        position: int,
        lines: list[int],
        unit: ColumnSummary | None = None,
    ) -> None:
        target, unit = self._target(name), unit or self._summary.columns[name]
        cells = columns[position]
        if units := self._header.columns.get(name + UNIT):
            cells = tuple(
                f"{cell} {own}" if own not in ("", unit.stated) and is_number(cell) else cell
                for cell, own in zip(cells, columns[units.position], strict=True)
            )
        if bounds := self._header.columns.get(BOUND):
            cells = tuple(map(_with_bound, cells, columns[bounds.position]))
        values = self.numbers.read(cells, lines, name, target, unit.conversion)
        series.values.extend(name, values)
        if target.unit == SHARE:
            series.notes[name] += [_with_unit(cell_note(cell), unit.stated) for cell in cells]
        for role in self._quality_roles(name):
            codes, cells = self._quality_codes[role], columns[self._header.columns[role].position]
            known = {c: codes.setdefault(str(c).strip().casefold(), len(codes)) for c in set(cells)}
            self._qualities[name, role].extend(map(known.__getitem__, cells))

    def _quality_roles(self, name: str) -> list[str]:
        columns = self._header.columns
        own = name + QUALITY if name + QUALITY in columns else QUALITY
        return [role for role in (own, *(f":{flag}" for flag in FLAGS)) if role in columns]

    def _good_codes(self, role: str) -> list[int]:
        codes, found = self._quality_codes[role], Counter[str]()
        for (_, own), qualities in self._qualities.items():
            if own == role:
                counts = np.bincount(qualities, minlength=len(codes)).tolist()
                found.update(dict(zip(codes, counts, strict=True)))
        label, line = self._header.columns[role].label, self._header.row.line
        return [codes[t] for t in good_qualities(found, self._options.good_quality, label, line)]

    def _add_paired(self, rows: Sequence[Row]) -> None:
        own = self._header.own_times
        for time in dict.fromkeys(own.values()):
            columns = {name: self._wide[name].position for name in own if own[name] == time}
            cells_of = itemgetter(time.position, *columns.values())
            # One channel may end before another.
            if kept := [row for row in rows if any(str(c).strip() for c in cells_of(row.cells))]:
                series = self.series[time.position]
                lines, cells = self._take(series, kept, self._as_cells | {TIME: time.position})
                for name, position in columns.items():
                    self._read(series, name, cells, position, lines)

    def _add_long(self, rows: Sequence[Row]) -> None:
        columns = self._header.columns
        key, value = columns[KEY].position, columns[VALUE].position
        unit = columns[UNIT].position if UNIT in columns else None
        by_name: dict[str, list[tuple[ColumnSummary, Row]]] = defaultdict(list)
        for row in map(self._with_merged_cells_filled, rows):
            pair = row.cells[key], "" if unit is None else row.cells[unit]
            if pair not in self._keys:
                self._keys[pair] = self._named(*pair, row.line)
            if found := self._keys[pair]:
                by_name[found[0]].append((found[1], row))
        for name, entries in by_name.items():
            for stated, alike in groupby(entries, itemgetter(0)):
                series = self.series[name]
                lines, cells = self._take(series, [row for _, row in alike], self._as_cells)
                self._read(series, name, cells, value, lines, stated)
                for other, column in self._wide.items():  # A sample's standard deviation.
                    self._read(series, other, cells, column.position, lines)

    def _with_merged_cells_filled(self, row: Row) -> Row:
        """The time and the sample may stand only in the first of their rows."""
        places = self._as_cells.values()
        if self._above and all(row.cells[place] == "" for place in places):
            above = self._above.cells
            return Row(row.line, [above[n] if n in places else c for n, c in enumerate(row.cells)])
        self._above = row
        return row

    def _named(self, key: Any, unit: Any, line: int) -> tuple[str, ColumnSummary] | None:
        """Our name for a long table's key, and its unit; None if it is left out."""
        if len(self._keys) > 50 * MAX_COLUMNS:
            raise Unreadable(f"names more than {50 * MAX_COLUMNS:,} tags", line)
        label = self._names.nearest_peak(label_text(key) or "unnamed")
        match = self._names.match(label)
        value = self._header.columns[VALUE]
        units = (str(unit).strip(), match.unit, value.unit)
        stated = next((text for text in units if plain(text)), "")
        if plain(stated) == "%" and (basis := sample_unit(value.unit)) and basis.size == 0.01:
            stated = value.unit
        column = Column(value.position, stated, label, match.given_unit or value.given_unit)
        name = match.name if self._names.wanted.get(match.name or "") else None
        if name is None:
            self.ignored[label] = None
            found = sample_unit(column.given_unit or stated)
            if (
                match.rank <= MAPPED
                or _TOTAL.fullmatch(label)
                or not (found and found.basis == "area")
            ):
                return None
            name = OTHER_PEAK + label
        summary = self._unit(name, column)
        first = self._summary.columns.setdefault(name, ColumnSummary(**vars(summary)))
        if normalised_name(first.label) != normalised_name(label):
            raise Unreadable(
                f"{quoted(first.label)} and {quoted(label)} are both {name}; leave one out with "
                f"{column_flag(first.label, '')} or {column_flag(label, '')}",
                line,
            )
        if first.stated and not summary.stated:  # The unit is given in a tag's first row only.
            return name, ColumnSummary(**vars(first))
        return name, summary


def _with_bound(cell: Any, mark: Any) -> Any:
    word = str(mark).strip().casefold()
    sign = "<" if word in BELOW_MARKS else ">" * (word == ">")
    return f"{sign}{cell}" if sign and is_number(cell) and sign not in str(cell) else cell


def _with_unit(note: CellNote, column_unit: str) -> CellNote:
    """The cell's own unit, unless the column's says the same and gives the basis too."""
    own, stated = sample_unit(note.unit), sample_unit(column_unit)
    if own and (own.basis or not stated or not stated.basis):
        return note
    if own and stated and own.size != stated.size:
        note = note._replace(below=note.below and note.below * (own.size or 1) / (stated.size or 1))
    return note._replace(unit=column_unit)


def merged_rows(
    series: Sequence[Series], keys: Sequence[Sequence[Hashable]], repeated: Callable[[int], None]
) -> list[list[int]]:
    """For each row of each series, the row of the whole table: one for each key.

    A key that comes again within a series gets a further row, after `repeated` is told its line.
    """
    rows: dict[Hashable, int] = {}
    places = []
    for one, own_keys in zip(series, keys, strict=True):
        seen = Counter[Hashable]()
        own = []
        for key, line in zip(own_keys, one.lines, strict=True):
            if count := seen[key]:
                repeated(line)
            seen[key] += 1
            own.append(rows.setdefault((key, count) if count else key, len(rows)))
        places.append(own)
    return places


def spread(
    values: NDArray[np.float64], rows: NDArray[np.intp], times_s: NDArray[np.float64], hold_s: float
) -> NDArray[np.float64]:
    """A series' values in the table's rows. Each fills the rows of the next `hold_s` too."""
    column = np.full(len(times_s), np.nan)
    column[rows] = values
    if not hold_s:
        return column
    own = np.full(len(times_s), -1)
    own[rows] = rows
    latest = np.maximum.accumulate(own)
    return np.where((latest >= 0) & (times_s - times_s[latest] <= hold_s), column[latest], np.nan)


def fill_in(
    table: dict[str, list[Any]],
    own: dict[str, list[Any]],
    rows: NDArray[np.intp],
    length: int,
    blank: object,
) -> None:
    """Put a series' cells into those of the table's rows that are still blank."""
    for name, cells in own.items():
        column = table.setdefault(name, [blank] * length)
        for row, cell in zip(rows, cells, strict=True):
            column[row] = cell if column[row] == blank else column[row]


def slices(series: Sequence[Series]) -> Iterator[range]:
    """Where each series lies when they are put end to end."""
    start = 0
    for one in series:
        yield range(start, start := start + len(one.lines))
