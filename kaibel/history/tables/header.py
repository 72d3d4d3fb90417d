"""Finding the header among title rows, and matching its names to ours."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from itertools import islice
from typing import NamedTuple

from kaibel.history.tables.rows import (
    MAX_COLUMNS,
    MAX_LINES_BEFORE_HEADER,
    Row,
    Source,
    Unreadable,
    quoted,
)

TIME, DATE, ELAPSED = "time", "date", "elapsed"

_ALIASES = {
    **dict.fromkeys(["time", "timestamp", "datetime", "dateandtime", "timeofday"], TIME),
    **dict.fromkeys(["elapsed", "elapsedtime", "elapsedseconds", "elapseds", "seconds"], ELAPSED),
    **dict.fromkeys(["times", "timesec", "relativetime"], ELAPSED),
    **dict.fromkeys(["drawn", "drawnat", "sampled", "sampledat", "sampletime"], TIME),
    "date": DATE,
}
_NUMBER = re.compile(r"[-+\d.,\s]*")
_UNIT = re.compile(r"([^\[(]+)[\[(]([^\])]*)[\])]|([^,/]+)[,/](.+)")


class Column(NamedTuple):
    position: int
    unit: str


class Header(NamedTuple):
    source: Source
    row: Row
    columns: dict[str, Column]
    """By our name, in the file's order."""

    @property
    def ignored(self) -> list[str]:
        used = {column.position for column in self.columns.values()}
        names = (str(cell).strip() for i, cell in enumerate(self.row.cells) if i not in used)
        return [name for name in names if name]


def normalised_name(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


class _Names:
    """Our name for each of the file's."""

    def __init__(self, wanted: Collection[str], mapping: Mapping[str, str]) -> None:
        self._exact = {name: name for name in wanted}
        self._loose = _ALIASES | {normalised_name(name): name for name in wanted}
        self._mapped: dict[str, tuple[str | None, str]] = {}
        for theirs, ours in mapping.items():
            _, name, unit = _split(ours)
            target = self._exact.get(name) or self._loose.get(normalised_name(name))
            if name and target is None:
                raise Unreadable(f"--column {theirs}={ours}: {quoted(name)} is no known name")
            self._mapped[normalised_name(theirs)] = target, unit

    def match(self, cell: object) -> tuple[str | None, str]:
        """Our name, or None, and the unit that follows the name."""
        whole, name, unit = _split(cell)
        for text in (whole, name):
            if normalised_name(text) in self._mapped:
                target, given = self._mapped[normalised_name(text)]
                # In a name that is mapped whole, such as "Dev1/ai0", only brackets hold a unit.
                return target, given or (unit if text == name or whole[-1] in ")]" else "")
        if normalised_name(whole) == "datetime":
            return TIME, ""
        return self._exact.get(name) or self._loose.get(normalised_name(name)), unit


def _split(cell: object) -> tuple[str, str, str]:
    """A header cell, and its name and unit as in "T02 [K]", "T02 (K)" or "T02 / K"."""
    whole = str(cell).strip().removeprefix("#").strip()[:200]
    if parts := _UNIT.fullmatch(whole):
        return whole, (parts[1] or parts[3]).strip(), (parts[2] or parts[4] or "").strip()
    return whole, whole, ""


def find_header(
    sources: Sequence[Source], wanted: Collection[str], mapping: Mapping[str, str]
) -> Header:
    """The row, of whichever source, that names the most columns that we know."""
    names = _Names(wanted, mapping)
    found: list[tuple[int, Source, Row]] = []
    trouble = None
    for source in sources:
        try:
            with closing(source.rows()) as rows:
                for row in islice(rows, MAX_LINES_BEFORE_HEADER + 1):
                    texts = {cell for cell in row.cells if isinstance(cell, str)}
                    if len(texts) > MAX_COLUMNS:
                        raise Unreadable(f"has more than {MAX_COLUMNS:,} columns", row.line)
                    known = {names.match(text)[0] for text in texts if not _NUMBER.fullmatch(text)}
                    known.discard(None)
                    if texts - {""}:
                        found.append((len(known), source, row))
        except Unreadable as error:  # Perhaps only because this is the wrong separator.
            trouble = trouble or error
    if not found:
        raise trouble or Unreadable("the file is empty")
    score, source, row = max(found, key=lambda entry: entry[0])
    if not score:
        if trouble:
            raise trouble
        _, source, row = max(found, key=lambda entry: len(entry[2].cells))
    sheets = list(dict.fromkeys(s.sheet for known, s, _ in found if known > 1))
    if len(sheets) > 1:
        raise Unreadable(f"several sheets hold a table ({', '.join(sheets)}); give --sheet")
    header = Header(source, row, _columns(row, names))
    _check(header, wanted, mapping)
    return header


def _columns(row: Row, names: _Names) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for position, cell in enumerate(row.cells):
        name, unit = names.match(cell)
        if name in columns:
            raise Unreadable(
                f"columns {columns[name].position + 1} and {position + 1} are both {name}; "
                "rename one, or leave it out with --column NAME=",
                row.line,
            )
        if name:
            columns[name] = Column(position, unit)
    return columns


def _check(header: Header, wanted: Collection[str], mapping: Mapping[str, str]) -> None:
    line, seen = header.row.line, ", ".join(map(quoted, header.ignored[:8])) or "no other"
    hint = " (or the file needs an --encoding)" if header.source.encoding_unknown else ""
    present = {normalised_name(text) for cell in header.row.cells for text in _split(cell)[:2]}
    for theirs in mapping:
        if normalised_name(theirs) not in present:
            raise Unreadable(f"--column: there is no column {quoted(theirs)}{hint}", line)
    if not header.columns.keys() & {TIME, DATE, ELAPSED}:
        raise Unreadable(
            f"column time is missing (found {seen}); if it has another name, give "
            f"--column NAME=time{hint}",
            line,
        )
    if not header.columns.keys() & set(wanted):
        raise Unreadable(
            f"no column has a name such as {next(iter(wanted))} (found {seen}); "
            f"give --column NAME={next(iter(wanted))} for each{hint}",
            line,
        )
