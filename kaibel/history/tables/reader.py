"""Reads a user's table of values against time, in any supported format."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kaibel.history.tables.body import data_rows
from kaibel.history.tables.column_units import check_temperature_unit
from kaibel.history.tables.header import Header, read_header
from kaibel.history.tables.instruments.tdms import is_tdms, tdms_sources
from kaibel.history.tables.names import DATE, ELAPSED, HALF_DAY, SUBSECOND, TIME, TIMES, ZONE, Names
from kaibel.history.tables.numbers import CellNote, Numbers
from kaibel.history.tables.options import Progress, ReadOptions
from kaibel.history.tables.rows import (
    MAX_FILE_BYTES,
    MAX_ROWS,
    MAX_VALUES,
    Row,
    Source,
    Unreadable,
    column_flag,
    quoted,
)
from kaibel.history.tables.series import Collector, Series, fill_in, merged_rows, slices, spread
from kaibel.history.tables.summary import Summary
from kaibel.history.tables.text import text_sources
from kaibel.history.tables.times import TimeColumn, given_time
from kaibel.history.tables.units import Target, conversion, plain, sample_unit
from kaibel.history.tables.workbook import workbook_sources
from kaibel.history.tables.zones import stated_zone, with_offsets
from kaibel.plant.errors import InputError

_CELLS_AT_ONCE = 20_000
_SAMPLE_KEYS = ("stream", "product", "sample", "injected", "label", "vial", "basis")
"""With the time, these tell which sample a row of a long table belongs to."""


@dataclass(frozen=True, slots=True)
class Table:
    """The file's rows, and those of the wanted columns that it has.

    The rows are in the file's order, but those of a long table of tags are in order of time.
    """

    path: Path
    lines: list[int]
    times: list[datetime]
    """Empty for samples that have none; `summary.time` then says what to do."""
    numbers: Mapping[str, NDArray[np.float64]]
    """The values, in the unit that was asked for; NaN where one is missing."""
    texts: dict[str, list[str]]
    units: dict[str, str]
    """What the file or an option states as the unit of each column of numbers, if anything."""
    ignored: list[str]
    summary: Summary = field(default_factory=Summary)
    cell_notes: dict[str, list[CellNote]] = field(default_factory=dict)
    """For the shares of samples."""
    is_long: bool = False
    unrecognised: Sequence[str] = ()
    """The ignored columns that --column has not left out."""


def read_table(
    path: Path,
    numbers: Mapping[str, str | Target | None],
    texts: Collection[str] = (),
    *,
    options: ReadOptions,
    progress: Progress | None = None,
    samples: int = 0,
    scratch: Path | None = None,
) -> Table:
    """Read the time and the wanted columns from text, xlsx or an instrument's own format.

    `numbers` gives each column's unit, or None to take its values as they stand. For a file of
    lab samples, whose rows have no order and may have no time, `samples` is the most rows to read.
    Long columns are kept in the directory `scratch`, if there is one, and last as long as it does.
    """
    report = progress or (lambda _share: None)
    wanted: dict[str, Target | None] = {
        name: unit if isinstance(unit, Target) else Target(unit or "", None, unit == "K")
        for name, unit in numbers.items()
    }
    try:
        names = Names(wanted | dict.fromkeys(texts), options.columns)
        with _sources(path, options, report) as sources:
            header = read_header(sources, names, needs_time=not samples)
            with closing(header.source.rows()) as rows:
                table = _read(path, header, rows, names, options, samples, scratch)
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
        opening = file.read(4)
    if opening == b"PK\3\4" or is_tdms(opening):
        reader = tdms_sources if is_tdms(opening) else workbook_sources
        with reader(path, options, progress) as sources:
            yield sources
    else:
        yield text_sources(path, options, progress)


def _read(
    path: Path,
    header: Header,
    rows: Iterator[Row],
    names: Names,
    options: ReadOptions,
    samples: int,
    scratch: Path | None,
) -> Table:
    source = header.source
    layout = "one value a row" if header.is_long else "a column for each value"
    summary = Summary(", ".join(filter(None, [source.format, source.sheet, layout])))
    summary.notes += source.notes
    if options.decimal and source.decimal not in (None, options.decimal) and not options.shared:
        raise Unreadable(f"--decimal contradicts the file's decimal {source.decimal}; leave it out")
    collector = Collector(header, names, options, summary, scratch)
    max_rows = min(MAX_ROWS, MAX_VALUES // max(len(header.columns), 1))
    if samples:
        max_rows = samples * (20 if header.is_long else 1)
    body, count = data_rows(header, rows, summary.notes, samples=bool(samples)), 0
    while chunk := list(islice(body, 1 + _CELLS_AT_ONCE // len(header.labels))):
        count += len(chunk)
        if max(count, source.line_count - chunk[0].line if not samples else 0) > max_rows:
            raise Unreadable(f"has more than {max_rows:,} rows, the limit; split it")
        collector.add(chunk)
    if not count:
        raise Unreadable("there are no rows below the header", header.row.line)
    _check_names(collector, names, samples)
    collector.finish()
    check_temperature_unit(summary, options)
    series = list(collector.series.values())
    times = _times(header, collector, options, summary, bool(samples))
    values: Mapping[str, NDArray[np.float64]]
    if header.is_long or len(series) > 1:
        whole, times, values = _merged(series, times, options, summary, bool(samples))
    else:
        whole, values = series[0], series[0].values if scratch else dict(series[0].values)
    if samples and (times or options.drawn):
        times = _drawn(header, len(whole.lines), times, options, summary)
    elif samples:
        summary.time = _no_time_drawn(header, len(whole.lines))
    texts = {name: _texts(name, cells, whole.lines, header) for name, cells in whole.cells.items()}
    units = {name: summary.columns[name].stated for name in values}
    has_basis = any((share := sample_unit(unit)) and share.basis for unit in units.values())
    if samples and header.preamble.basis and not has_basis:
        texts.setdefault("basis", [header.preamble.basis] * len(whole.lines))
    if samples and header.preamble.sample:
        texts.setdefault("sample", [header.preamble.sample] * len(whole.lines))
    left_out = [header.labels[place] for place in header.left_out]
    return Table(
        *(path, whole.lines, times, values, texts, units, [*header.ignored, *collector.ignored]),
        *(summary, dict(whole.notes), header.is_long),
        [label for label in header.ignored if label not in left_out],
    )


def _check_names(collector: Collector, names: Names, samples: int) -> None:
    """In a long table, the names are known only when all rows are read."""
    seen = ", ".join(map(quoted, list(collector.ignored)[:8])) or "no other"
    for theirs in names.mapping:
        if theirs not in names.used and not samples:  # A peak need not be in every report.
            raise Unreadable(f"--column: there is no column {quoted(theirs)}, and no such tag")
    if not any(name in names.wanted for one in collector.series.values() for name in one.values):
        first = next(iter(names.wanted))
        raise Unreadable(
            f"no row is of a name such as {first} (found {seen}); give "
            f"{column_flag('NAME', first)} for each"
        )


def _times(
    header: Header, collector: Collector, options: ReadOptions, summary: Summary, samples: bool
) -> list[datetime]:
    """The times of all series, end to end. Their cells are taken out of them."""
    series = list(collector.series.values())

    def cells(name: str) -> list[Any]:
        return list(chain.from_iterable(one.cells.pop(name, ()) for one in series))

    roles = [role for role in (TIME, DATE, ELAPSED) if role in series[0].cells]
    if not roles:
        return []
    lines = series[0].lines if len(series) == 1 else [n for one in series for n in one.lines]
    column = header.columns.get(roles[0]) or next(iter(header.own_times.values()))
    order: list[Sequence[int]] = list(slices(series))
    if header.is_long and any(a.lines[-1] > b.lines[0] for a, b in pairwise(series)):
        order.append(np.argsort(lines).tolist())  # The tags take turns, so the file has an order.
    preamble, days = header.preamble, header.columns.get(DATE)
    unit = column.unit or preamble.unit_of(Target("s"), column.label)
    if column.given_unit:
        if conversion(unit, "s") not in (None, conversion(column.given_unit, "s")) and plain(unit):
            raise Unreadable(f"the file has its time in {unit}, not in {column.given_unit}")
        unit = column.given_unit
    reader = TimeColumn(options, lines, unit, column.label, roles[0] == ELAPSED)
    reader.series, reader.notes = () if samples else order, summary.notes
    reader.decimal_mark = collector.numbers.mark
    reader.start, reader.day, reader.zone = preamble.start, preamble.date, preamble.zone
    reader.date_format = f"{preamble.date_format} {days.unit if days else ''}"
    clocks = cells(roles[0])
    if halves := cells(HALF_DAY):
        clocks = [f"{clock} {half}" for clock, half in zip(clocks, halves, strict=True)]
    zones = [str(cell).strip() for cell in cells(ZONE)]
    if len(set(zones)) > 1:
        clocks = [f"{clock} {zone}" for clock, zone in zip(clocks, zones, strict=True)]
    else:
        reader.zone = next(iter(zones), "") or stated_zone(days.unit if days else "") or reader.zone
    times = reader.read(clocks, cells(DATE) if roles[:2] == [TIME, DATE] else None)
    labels = [
        header.columns[role].label for role in (DATE, TIME, ELAPSED) if role in header.columns
    ]
    if parts := cells(SUBSECOND):
        label = header.columns[SUBSECOND].label
        if _add_subseconds(times, parts, lines, label):
            labels.append(label)
    summary.time = f"{' and '.join(labels) or 'a column for each value'}: {reader.meaning}"
    summary.zone = reader.zone or "that of the offsets in the times"
    return times


def _add_subseconds(times: list[datetime], cells: list[Any], lines: list[int], name: str) -> bool:
    """Add a logger's column of milliseconds, unless it holds something else."""
    per_count = {"s": 1.0, "u": 1e-6, "μ": 1e-6, "µ": 1e-6}.get(name[0].casefold(), 1e-3)
    texts = [str(cell).replace(",", ".") for cell in cells]
    seconds = Numbers("point").read(texts, lines, name) * per_count
    if not ((seconds >= 0) & (seconds < 1)).all() or any(time.microsecond for time in times):
        return False
    for row, part in enumerate(seconds.tolist()):
        times[row] += timedelta(seconds=part)
    return True


def _merged(
    series: list[Series],
    times: list[datetime],
    options: ReadOptions,
    summary: Summary,
    samples: bool,
) -> tuple[Series, list[datetime], dict[str, NDArray[np.float64]]]:
    """One row for each time, or for each sample."""
    seconds = np.fromiter((time.timestamp() for time in times), np.float64, len(times))
    keys: list[Sequence[Hashable]] = []
    for one, part in zip(series, slices(series), strict=True):
        own = seconds[part.start : part.stop].tolist() or [0.0] * len(one.lines)
        texts = [one.cells[name] for name in _SAMPLE_KEYS if name in one.cells]
        keys.append(list(zip(own, *texts, strict=True)) if samples else own)

    def repeated(line: int) -> None:
        if samples:
            raise Unreadable("this sample has that compound in an earlier row too", line)

    places = np.concatenate(merged_rows(series, keys, repeated))
    lines = np.concatenate([one.lines for one in series])
    by_line = np.argsort(lines, kind="stable")
    firsts = by_line[np.unique(places[by_line], return_index=True)[1]]
    if len(firsts) * len(summary.columns) > MAX_VALUES:
        raise Unreadable(f"its times and tags make more than {MAX_VALUES:,} values; split it")
    order = np.argsort(lines[firsts] if samples else seconds[firsts], kind="stable")
    firsts, places = firsts[order], np.argsort(order)[places]
    row_seconds = seconds[firsts] if times else np.zeros(len(firsts))
    whole = Series(lines[firsts].tolist())
    values: dict[str, NDArray[np.float64]] = {}
    for one, part in zip(series, slices(series), strict=True):
        rows = places[part.start : part.stop]
        for name, stored in one.values.items():
            column = spread(stored, rows, row_seconds, 0 if samples else options.hold or 0)
            values[name] = np.fmax(values[name], column) if name in values else column
        fill_in(whole.cells, one.cells, rows, len(firsts), "")
        fill_in(whole.notes, one.notes, rows, len(firsts), CellNote())
    if not samples and len(firsts) > max(len(one.lines) for one in series) and not options.hold:
        summary.notes.append(
            "the tags have their own times, so a row lacks the others' values; --hold SECONDS "
            "carries each value forward"
        )
    return whole, [times[row] for row in firsts] if times else [], values


def _drawn(
    header: Header, count: int, times: list[datetime], options: ReadOptions, summary: Summary
) -> list[datetime]:
    """When each sample was drawn: by the file, or else by --drawn."""
    given = [given_time("--drawn", text) for text in options.drawn]
    given = with_offsets(given, [None] * len(given), options.timezone, options.repeated_hour, ())
    if times:
        if given and given * (count // len(given)) != times:
            label = next(header.columns[role].label for role in TIMES if role in header.columns)
            raise Unreadable(
                f"--drawn contradicts the file's column {label}; leave it out, or if that column "
                f"is not the time drawn, give {column_flag(label, '')}"
            )
        return times
    if len(given) not in (1, count):
        raise Unreadable(f"it has {count} samples; give --drawn once for all, or once for each")
    summary.time, summary.zone = "given by --drawn", options.timezone or "as given"
    return given * (count // len(given))


def _no_time_drawn(header: Header, count: int) -> str:
    example = "--drawn, such as 2026-03-02T09:00:00+01:00"
    example += f", once for all {count} samples or once for each" * (count > 1)
    if injected := header.columns.get("injected"):
        return (
            f"the file says when the sample was injected, and not when it was drawn; give {example}"
            f". Only for an online analyser, give {column_flag(injected.label, 'time')}"
        )
    seen = ", ".join(map(quoted, header.ignored[:8])) or "no other"
    return (
        f"column time is missing (found {seen}); give {example}, or if the time drawn has another "
        f"name, {column_flag('NAME', 'time')}"
    )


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
