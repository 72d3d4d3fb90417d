"""Files of GC results: a row for each sample, or a column for each product's purity."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from math import isnan
from pathlib import Path
from typing import NamedTuple

from kaibel.history.files.export import spreadsheet_cell
from kaibel.history.lab_samples import StoredSample
from kaibel.history.tables.options import ReadOptions
from kaibel.history.tables.reader import Table, read_table
from kaibel.history.tables.units import SHARE, plain
from kaibel.plant.errors import InputError
from kaibel.plant.lab_samples import MAX_SAMPLES_AT_ONCE, Basis, LabSample, Scale, lab_sample
from kaibel.plant.rig import Rig
from kaibel.plant.tags import purity_tag

_STREAM, _LABEL = ("stream", "product"), ("label", "vial", "comment")
_BASES: dict[str, Basis] = {"mol": "mole", "mas": "mass", "w": "mass", "g/g": "mass", "kg": "mass"}
_STRAIGHT_CHAIN = re.compile(r"(?:1|n)-(.+)")


class SampleFile(NamedTuple):
    samples: list[LabSample]
    """The samples, each once, in the file's order."""
    ignored: list[str]
    """Its columns that were not recognised."""


def read_sample_file(
    path: Path,
    rig: Rig,
    options: ReadOptions | None = None,
    basis: Basis | None = None,
    scale: Scale | None = None,
) -> SampleFile:
    """`basis` and `scale` are for a file that does not state them."""
    names = _component_names(rig)
    numbers = dict.fromkeys([*names, *map(purity_tag, rig.products), "sd"], SHARE)
    texts = [*_STREAM, *_LABEL, "basis", "status"]
    table = read_table(path, numbers, texts, options=options or ReadOptions())
    if len(table.times) > MAX_SAMPLES_AT_ONCE:
        raise InputError(f"{path}: has more than {MAX_SAMPLES_AT_ONCE:,} rows, the limit; split it")
    columns = {column: names[column] for column in table.numbers if column in names}
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{path}: two of the columns {', '.join(columns)} are one component")
    if columns and not table.texts.keys() & set(_STREAM):
        raise InputError(
            f"{path}: column stream is missing; if it has another name, give --column NAME=stream"
        )
    samples: dict[str, LabSample] = {}
    for row, line in enumerate(table.lines):
        try:
            samples |= {s.id: s for s in _samples_in(table, row, rig, columns, basis, scale)}
        except InputError as error:
            unused = ", ".join(table.ignored[:12])
            hint = f" (columns not recognised: {unused})" if unused else ""
            raise InputError(f"{path}, line {line}: {error}{hint}") from None
    if not samples:
        first = rig.mixture.components[0]
        raise InputError(f"{path}: there are no results; name a column with --column NAME={first}")
    return SampleFile(list(samples.values()), table.ignored)


def _samples_in(
    table: Table,
    row: int,
    rig: Rig,
    columns: dict[str, str],
    basis: Basis | None,
    scale: Scale | None,
) -> Iterator[LabSample]:
    def text(*names: str) -> str:
        return next((table.texts[name][row] for name in names if name in table.texts), "")

    known = {name: v for name, cells in table.numbers.items() if not isnan(v := cells.item(row))}
    groups = [(text(*_STREAM), {c: name for c, name in columns.items() if c in known}, basis)]
    for stream, product in rig.products.items():
        if (tag := purity_tag(stream)) in known:
            groups.append((stream, {tag: product.component}, basis or "mole"))
    for stream, own, otherwise in groups:
        if not own or text("status").casefold() == "withdrawn":
            continue
        units = {table.units[column] for column in own}
        if "" in units and len(units) > 1:
            raise InputError("some components state a unit and some do not")
        stated = {found for word in (*units, text("basis")) if (found := _basis_in(word))}
        if text("basis") and not _basis_in(text("basis")):
            raise InputError(f"basis is {text('basis')!r:.40}; write mole or mass")
        if len(stated) > 1:
            raise InputError("it states both a mole and a mass basis")
        if basis and stated - {basis}:
            raise InputError(f"the basis is given as {basis}, but the file says {stated.pop()}")
        if (chosen := next(iter(stated), otherwise)) is None:
            raise InputError("are these by mole or by mass? Give --basis mole or --basis mass")
        has_unit, sd = any(units), known.get("sd")
        if sd is not None and has_unit != bool(table.units["sd"]):
            raise InputError("state a unit for sd and the components alike, or for neither")
        yield lab_sample(
            rig,
            table.times[row],
            stream,
            {name: known[column] for column, name in own.items()},
            basis=chosen,
            scale="fraction" if has_unit else scale,
            sd=sd,
            label=text(*_LABEL),
        )


def _basis_in(word: str) -> Basis | None:
    letters = plain(word).replace("%", "")
    return next((basis for start, basis in _BASES.items() if letters.startswith(start)), None)


def _component_names(rig: Rig) -> dict[str, str]:
    """The component that each column name means: 1-propanol is also n-propanol and propanol."""
    names: dict[str, str] = {}
    for name in rig.mixture.components:
        if short := _STRAIGHT_CHAIN.fullmatch(name):
            names |= dict.fromkeys([short[1], f"n-{short[1]}", f"1-{short[1]}"], name)
    return names | {name: name for name in rig.mixture.components}


def sample_csv(rig: Rig, stored: Iterable[StoredSample]) -> bytes:
    """The samples as CSV. `read_sample_file` reads it, and skips the withdrawn ones."""
    text, components = io.StringIO(), rig.mixture.components
    rows: list[list[object]] = [["time", "stream", "basis", *components, "sd", "label", "status"]]
    for entry in stored:
        sample = entry.sample
        values = [sample.fractions.get(name) for name in components]
        rows.append([sample.drawn, sample.stream, "mole", *values, sample.sd, sample.label])
        rows[-1].append(entry.status)
    csv.writer(text).writerows(map(spreadsheet_cell, row) for row in rows)
    return text.getvalue().encode("utf-8-sig")
