"""Finds the columns that hold the quality or the unit of the values in other columns."""

import re
from collections.abc import Sequence

from kaibel.history.tables.header_rows import Column, HeaderRows, cell_at, first_cell, is_number
from kaibel.history.tables.names import (
    BOUND,
    DERIVED,
    LAST_RESORT,
    PLAIN,
    QUALITY,
    UNIT,
    VALUE,
    Names,
    cuts,
    normalised_name,
    split_label,
)
from kaibel.history.tables.quality import FLAGS, are_qualities, are_statuses, are_truth_values
from kaibel.history.tables.units import conversion, plain

QUALITY_WORDS = ("quality", "qualität", "güte", "qual", "dataintegrity", "valid", "validity")
STATUS_WORDS = ("status", "flag", "qc", "qf")
BELOW_MARKS = ("<", "≤", "u", "nd")
_UNIT_WORDS = ("unit", "units", "uom", "einheit")
_MODES = {"on", "off", "auto", "manual", "running", "stopped"}
_FILLERS = (
    *("code", "id", "detail", "is", "opc", "data", "value", "tag", "sensor"),
    *("eng", "engineering", "of", "measure", "measurement"),
)
_WORD = re.compile(r"[A-ZÄÖÜ]?[^\W\dA-Z_]+|[A-ZÄÖÜ]+(?![a-z])|\d+")


def settle_attributes(
    candidates: dict[str, list[Column]],
    units: list[Column],
    spare: list[Column],
    texts: Sequence[str],
    rows: HeaderRows,
    names: Names,
) -> None:
    """Enter each under its owner's name and its role; a quality of whole rows has no owner.

    `units` are the columns that are called so, and `spare` those whose names say nothing.
    """
    used = {column.position for columns in candidates.values() for column in columns}
    spare = [column for column in spare if column.position not in used]
    if VALUE in candidates:
        _settle_long(candidates, spare, texts, rows, names)
        return
    owners = {
        min(columns, key=lambda column: column.rank).position: name
        for name, columns in candidates.items()
        if names.wanted.get(name)
    }
    others = {c.position for c in spare if is_number(first_cell(rows, c.position))}
    qualities, units = candidates.pop(QUALITY, []), list(units)
    by_name = {key: place for place in (*others, *owners) for key in _spellings(texts[place])}
    for column in spare:
        cells, before = _cells(rows, column), owners.get(column.position - 1)
        role, rank, subject = _role(texts[column.position], cells)
        if role and by_name.get(subject, column.position) != column.position:
            if owner := owners.get(by_name[subject]):
                candidates.setdefault(owner + role, []).append(column)
        elif role and not subject and rank < LAST_RESORT:
            (qualities if role == QUALITY else units).append(column._replace(rank=rank))
        elif are_qualities(cells):
            qualities.append(column)
        elif before and not texts[column.position] and _are_units(cells, names):
            candidates.setdefault(before + UNIT, []).append(column)

    if len(qualities) == 1 and (rank := qualities[0].rank) <= DERIVED:
        # One "status" is more likely that of the plant, unless its words are those of a sensor.
        if rank <= PLAIN or are_statuses(_cells(rows, qualities[0])):
            candidates[QUALITY] = qualities
        qualities = []
    if len(units) == 1 and units[0].position - 1 not in others:
        unit = str(first_cell(rows, units[0].position))
        for name in owners.values() if plain(unit) and not is_number(unit) else ():
            if conversion(unit, names.wanted[name] or ""):
                candidates.setdefault(name + UNIT, units)
        units = []
    for role, columns in ((QUALITY, qualities), (UNIT, units)):
        for column in columns:
            if owner := owners.get(column.position - 1):
                candidates.setdefault(owner + role, []).append(column)


def _settle_long(
    candidates: dict[str, list[Column]],
    spare: list[Column],
    texts: Sequence[str],
    rows: HeaderRows,
    names: Names,
) -> None:
    """A row has one value, so each attribute is that value's."""
    for column in spare:
        text, cells = texts[column.position], _cells(rows, column)
        role, _, subject = _role(text, cells)
        word = normalised_name(text).removeprefix("is")
        if word in FLAGS and (are_truth_values(cells) or not cells):
            role = f":{word}"
        elif (are_statuses(cells) and (not word or word == "state")) or are_qualities(cells):
            role = QUALITY
        elif word == "qualifier" or ("<" in cells and cells <= {"<", "=", ">"}):
            role = BOUND
        elif not text and _are_units(cells, names):
            role = UNIT
        elif subject:
            continue
        if role:
            candidates.setdefault(role, []).append(column)


def _cells(rows: HeaderRows, column: Column) -> set[str]:
    return {str(cell_at(row, column.position)).strip() for row in rows.data} - {""}


def _are_units(cells: set[str], names: Names) -> bool:
    return bool(cells) and all(names.is_unit(cell) and not is_number(cell) for cell in cells)


def _role(text: str, cells: set[str]) -> tuple[str, int, str]:
    """For a name such as "T02 Quality Code": the role, how surely it says so, and whose it is."""
    words = [word.casefold() for word in _WORD.findall(text)]
    if cells and {cell.casefold() for cell in cells} <= _MODES:
        return "", LAST_RESORT, ""
    is_truth = are_truth_values(cells)
    # "Q" may be a heat, and an "error" an uncertainty, so their cells must agree.
    is_code = words[-1:] == ["q"] and all(cell.isalnum() for cell in cells) and len(words) > 1
    doubtful = [*FLAGS, "ok"] * is_truth + ["q"] * ("192" in cells or is_code)
    doubtful += ["q", "state"] * are_statuses(cells)
    for role, rank, known in (
        (QUALITY, PLAIN, QUALITY_WORDS),
        (QUALITY, DERIVED, STATUS_WORDS),
        (UNIT, PLAIN, () if any(map(is_number, cells)) else _UNIT_WORDS),
        (QUALITY, LAST_RESORT, doubtful),
    ):
        if any(word in known for word in words):
            parts = (*known, *QUALITY_WORDS, *STATUS_WORDS, *_FILLERS)
            subject = "".join(word for word in words if word not in parts)
            return role, rank, subject
    return "", LAST_RESORT, ""


def _spellings(text: str) -> set[str]:
    """How another column's name may refer to this one: "TI-101" stands for "TI-101.PV (°C)"."""
    whole = split_label(text).names
    starts = (start for name in whole for start, _ in cuts(name))
    found = {normalised_name(name) for name in (*whole, *starts)}
    words = [word.casefold() for word in _WORD.findall(whole[0])]
    return (found | {"".join(word for word in words if word not in _FILLERS)}) - {""}
