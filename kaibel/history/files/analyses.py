"""The analyses in a table of GC results: the stream, the basis and the shares of each."""

import re
from collections.abc import Iterator
from math import isnan
from typing import NamedTuple

import numpy as np

from kaibel.history.tables.missing import OVERLOAD, are_error_codes
from kaibel.history.tables.numbers import CellNote
from kaibel.history.tables.options import ReadOptions
from kaibel.history.tables.reader import Table
from kaibel.history.tables.rows import column_flag
from kaibel.history.tables.series import OTHER_PEAK
from kaibel.history.tables.units import SampleUnit, plain, sample_unit
from kaibel.plant.errors import InputError
from kaibel.plant.lab_samples import Basis, Scale, streams
from kaibel.plant.rig import Rig
from kaibel.plant.tags import mass_tag, purity_tag

_STRAIGHT_CHAIN = re.compile(r"(?:1|n)-(.+)")
_ABBREVIATIONS = {"methanol": "MeOH", "ethanol": "EtOH", "propanol": "PrOH", "butanol": "BuOH"}
_BASIS_WORDS = {"mol": "mole", "mas": "mass", "w": "mass", "kg": "mass", "area": "area"}
_DISCARDED = re.compile(r"(?i)withdrawn|rejected|invalid|cancell?ed|void(ed)?|failed|error|bad")
_MAX_OTHER_AREA = 0.02
_NEAR_ZERO = 0.005


class Analysis(NamedTuple):
    row: int
    stream: str
    values: dict[str, float]
    """By component."""
    basis: Basis
    scale: Scale | None
    """`fraction` if the file states a unit, and otherwise None."""
    sd: float | None = None
    limits: dict[str, float] = {}
    """Of the components that are below one, and read as zero."""
    in_percent: bool = False
    origin: str = ""

    def without_high_limits(self, whole: float) -> dict[str, float]:
        """ "<5 %" does not say that a share is near zero, unless the others leave no room."""
        if sum(self.values.values()) >= (1 - _NEAR_ZERO) * whole:
            return self.values
        limit = _NEAR_ZERO * whole
        return {name: v for name, v in self.values.items() if self.limits.get(name, 0) <= limit}

    def refusal(self, table: Table, error: InputError) -> InputError:
        return _refusal(table, self.row, error)


def component_names(rig: Rig) -> dict[str, str]:
    """The component that each name means: 1-propanol is also n-propanol, propanol and PrOH."""
    names: dict[str, str] = {}
    for name in rig.mixture.components:
        short = match[1] if (match := _STRAIGHT_CHAIN.fullmatch(name)) else name
        for word in filter(None, (short, _ABBREVIATIONS.get(short))):
            names |= dict.fromkeys([word, *([f"n-{word}", f"1-{word}"] if match else [])], name)
        if short in _ABBREVIATIONS:
            alkyl = f"{short[:-4]}yl alcohol"
            names |= dict.fromkeys([alkyl, *[f"n-{alkyl}"] * bool(match)], name)
        if match and short.endswith("anol"):
            names[f"{short[:-2]}-1-ol"] = name
    return {name: name for name in rig.mixture.components} | {
        word: name for word, name in names.items() if word not in rig.mixture.components
    }


def analyses_in(
    table: Table, rig: Rig, options: ReadOptions, basis: Basis | None, scale: Scale | None
) -> list[Analysis]:
    names = component_names(rig)
    columns = {column: names[column] for column in table.numbers if column in names}
    for column, name in columns.items():
        if (first := next(c for c in columns if columns[c] == name)) != column:
            labels = [table.summary.columns[c].label for c in (first, column)]
            raise InputError(
                f"{table.path}: the columns {' and '.join(labels)} are one component; leave one "
                f"out with {' or '.join(column_flag(label, '') for label in labels)}"
            )
    if discarded := sum(map(bool, map(_DISCARDED.fullmatch, table.texts.get("status", ())))):
        table.summary.notes.append(f"{discarded:,} rows are left out, as their status says")
    for column, values in table.numbers.items():
        about = table.summary.columns[column]
        raw, is_area = values / about.conversion[0], sample_unit(about.stated) == (None, "area")
        impossible = (values < 0) | (values > (1.02 if about.stated else 102)) & (not is_area)
        table.summary.reject(column, values, are_error_codes(raw) & impossible)
    if below := sum(n.below is not None for notes in table.cell_notes.values() for n in notes):
        table.summary.notes.append(f"{below:,} results are below their limit, and count as zero")
    found: list[Analysis] = []
    for row in range(len(table.lines)):
        try:
            found += _Row(table, row, rig, options, basis, scale).analyses(columns)
        except InputError as error:
            raise _refusal(table, row, error) from None
    return found


def _refusal(table: Table, row: int, error: InputError) -> InputError:
    unused = ", ".join(table.ignored[:12])
    hint = f" (not recognised: {unused})" if unused else ""
    return InputError(f"{table.path}, line {table.lines[row]}: {error}{hint}")


class _Row:
    def __init__(
        self,
        table: Table,
        row: int,
        rig: Rig,
        options: ReadOptions,
        basis: Basis | None,
        scale: Scale | None,
    ) -> None:
        self._table, self._row, self._rig, self._options = table, row, rig, options
        self._basis, self._scale = basis, scale
        cells = {name: values.item(row) for name, values in table.numbers.items()}
        self._known = {name: value for name, value in cells.items() if not isnan(value)}

    def analyses(self, columns: dict[str, str]) -> Iterator[Analysis]:
        if _DISCARDED.fullmatch(self._text("status")):
            return
        if own := {column: name for column, name in columns.items() if column in self._known}:
            yield self._analysis(self._stream(), own, None)
        for stream, product in self._rig.products.items():
            tag = purity_tag(stream)
            if tag in self._known:
                yield self._analysis(stream, {tag: product.component}, "mole")
            elif mass_tag(tag) in self._known:
                yield self._analysis(stream, {mass_tag(tag): product.component}, "mass")

    def _text(self, *names: str) -> str:
        texts = self._table.texts
        return next((texts[name][self._row] for name in names if name in texts), "")

    def _note(self, column: str) -> CellNote:
        return self._table.cell_notes[column][self._row]

    def _stream(self) -> str:
        """From its column, or else from the one word of the sample's name that names a stream."""
        known, given = streams(self._rig), self._options.stream
        words = re.findall(r"[^\W_]+(?:-[0-9]+)?", name := self._text("sample"))
        words += re.findall(r"[^\W_]+", name)
        named = {s for s in known for w in words if w == s or (s[1:] and w.lower() == s.lower())}
        stated = self._text("stream", "product") or (named.pop() if len(named) == 1 else "")
        if given and stated and given.casefold() != stated.casefold():
            raise InputError(f"--stream {given} contradicts the file, which says {stated}")
        if stream := stated or given:
            return next((s for s in known if s.casefold() == stream.casefold()), stream)
        advice = f"give --stream with one of {', '.join(known)}"
        if name:
            raise InputError(
                f"which stream is the sample {name!r:.60} of? Name it there, or {advice}"
            )
        if self._table.texts.keys() & {"stream", "product"}:
            raise InputError("the stream is missing")
        raise InputError(
            f"column stream is missing; {advice}, or if the column has another name, "
            f"{column_flag('NAME', 'stream')}"
        )

    def _analysis(self, stream: str, own: dict[str, str], usual: Basis | None) -> Analysis:
        values = {name: self._known[column] for column, name in own.items()}
        units = {column: sample_unit(self._note(column).unit) for column in own}
        # "<0.01 %" has the unit of its limit, which says nothing of the other cells.
        stated = {unit for c, unit in units.items() if unit and self._note(c).below is None}
        stated = {unit for unit in units.values() if unit and (stated or not any(values.values()))}
        if stated and any(not units[column] and self._known[column] for column in own):
            raise InputError("some components state a unit and some do not")
        bases = {str(unit.basis) for unit in stated if unit.basis} | self._basis_in_cell()
        if len(bases) > 1:
            raise InputError(
                "it states both " + " and ".join(f"a {b}" for b in sorted(bases)[::-1]) + " basis"
            )
        if "area" in bases:
            return self._from_areas(stream, values, stated)
        if self._basis and bases - {self._basis}:
            raise InputError(
                f"the basis is given as {self._basis}, but the file says {bases.pop()}; "
                "leave --basis out"
            )
        basis: Basis | None = (
            "mass" if "mass" in bases else "mole" if bases else self._basis or usual
        )
        if basis is None:
            raise InputError("are these by mole or by mass? Give --basis mole or --basis mass")
        sizes, sd = {unit.size for unit in stated}, self._known.get("sd")
        if self._scale and sizes and (0.01 if self._scale == "percent" else 1.0) not in sizes:
            raise InputError(f"--scale {self._scale} contradicts the file's unit; leave it out")
        if sd is not None and bool(stated) != bool(self._note("sd").unit):
            raise InputError("state a unit for sd and the components alike, or for neither")
        usual_size = min(filter(None, sizes), default=1)
        whole = 100 if not stated and sum(values.values()) > 2 else 1
        limits = {
            name: below * (whole * (unit.size or 1) if (unit := units[column]) else usual_size)
            for column, name in own.items()
            if (below := self._note(column).below)
        }
        scale: Scale | None = "fraction" if stated else None
        return Analysis(self._row, stream, values, basis, scale, sd, limits, 0.01 in sizes)

    def _basis_in_cell(self) -> set[str]:
        if not (word := self._text("basis")):
            return set()
        letters, unit = plain(word).replace("%", ""), sample_unit(word)
        found = [basis for start, basis in _BASIS_WORDS.items() if letters.startswith(start)]
        if unit and unit.basis:
            return {unit.basis}
        if not found or "/v" in letters or "/l" in letters:
            raise InputError(f"basis is {word!r:.40}; write mole or mass, or area")
        return {found[0]}

    def _from_areas(self, stream: str, areas: dict[str, float], units: set[SampleUnit]) -> Analysis:
        """A component with no peak is absent. Peaks of other compounds must be small."""
        gc, components = self._rig.gc, self._rig.mixture.components
        if gc is None:
            factors = ", ".join(f'"{name}" = FACTOR' for name in components)
            amounts = [n for n in self._table.ignored if re.match(r"(?i)amount|conc|norm", n)]
            other = f"; or if {amounts[0]} is a composition, give " if amounts else ""
            other += column_flag(amounts[0], "value") if amounts else ""
            raise InputError(
                "these are peak areas, which cannot be converted to a composition without the "
                "lab's response factors. Add a table [gc] to the rig file, with response_factors "
                f"= {{ {factors} }}, each an amount per area, and a basis, for which write mole "
                f"or mass{other}"
            )
        if self._basis or self._scale:
            raise InputError("these are peak areas, so leave out --basis and --scale")
        if len({unit.size for unit in units}) > 1:
            raise InputError("some areas are in per cent and some are not")
        for column, notes in self._table.cell_notes.items():
            if notes[self._row].is_fault or self._known.get(column, 0) >= OVERLOAD:
                label = self._table.summary.columns[column].label
                raise InputError(
                    f"{label} has no valid area, so the shares are unknown; correct it"
                )
        if min(areas.values()) < 0 or not (total := sum(areas.values())):
            raise InputError("the areas must not be negative, or all zero")
        others = {n[1:]: area for n, area in self._known.items() if n.startswith(OTHER_PEAK)}
        if sum(others.values()) > _MAX_OTHER_AREA * (total + sum(others.values())):
            name = max(others, key=others.__getitem__)
            raise InputError(
                f"{name} has {others[name] / (total + sum(others.values())):.0%} of the area, and "
                f"is no component; name it, as in {column_flag(name, components[0])}, or if it is "
                f"a solvent or a standard, give {column_flag(name, '')}"
            )
        if not self._table.is_long:
            self._check_all_areas(areas, total, units)
        amounts_of = {name: areas.get(name, 0) * gc.response_factors[name] for name in components}
        values = {name: amount / sum(amounts_of.values()) for name, amount in amounts_of.items()}
        origin = f"peak areas times the rig file's response factors, by {gc.basis}"
        return Analysis(self._row, stream, values, gc.basis, "fraction", origin=origin)

    def _check_all_areas(
        self, areas: dict[str, float], total: float, units: set[SampleUnit]
    ) -> None:
        names = component_names(self._rig)
        listed = {names.get(column) for column in self._table.numbers}
        word = "area" if listed >= set(self._rig.mixture.components) else "area|peak|ol\\b|oh\\b"
        unread = [label for label in self._table.unrecognised if re.search(word, label.casefold())]
        unread = [label for label in unread if not re.search("(?i)total|sum", label)]
        absent = [name for name in self._rig.mixture.components if name not in areas]
        slack = _NEAR_ZERO if absent else _MAX_OTHER_AREA
        is_whole = bool(np.isclose(total, 1 if units else 100, rtol=slack))
        if is_whole and units != {SampleUnit(None, "area")}:
            return
        if unread:
            raise InputError(
                f"is {unread[0]} a component's area? Then name it, as in "
                f"{column_flag(unread[0], self._rig.mixture.components[0])}; if not, give "
                f"{column_flag(unread[0], '')}"
            )
        is_percent = SampleUnit(0.01, "area") in units
        if absent and (is_percent or len(areas) < 2):
            raise InputError(f"areas give a composition only with every peak; add {absent[0]}")
        if is_percent and total > 1:
            raise InputError(f"the areas add up to {100 * total:g} %")
