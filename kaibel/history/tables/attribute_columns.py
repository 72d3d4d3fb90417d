"""Finds the columns that hold the quality or the unit of the values in other columns."""

from collections.abc import Sequence

from kaibel.history.tables.header_rows import Column, HeaderRows, cell_at, first_cell, is_number
from kaibel.history.tables.names import (
    DERIVED,
    PLAIN,
    QUALITY,
    QUALITY_WORDS,
    UNIT,
    UNIT_WORDS,
    VALUE,
    Names,
    cuts,
    normalised_name,
    split_label,
)
from kaibel.history.tables.quality import FLAGS, are_qualities
from kaibel.history.tables.units import conversion, plain

_ROLES = dict.fromkeys(QUALITY_WORDS, QUALITY) | dict.fromkeys(UNIT_WORDS, UNIT)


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

    def holds_qualities(column: Column) -> bool:
        return are_qualities({str(cell_at(row, column.position)) for row in rows.data})

    if VALUE in candidates:
        if found := list(filter(holds_qualities, spare)):
            candidates.setdefault(QUALITY, []).extend(found)
        for column in spare:
            if (word := normalised_name(texts[column.position])) in FLAGS:
                candidates[f":{word}"] = [column]
        return
    owners = {
        min(columns, key=lambda column: column.rank).position: name
        for name, columns in candidates.items()
        if names.wanted.get(name)
    }
    others = {c.position for c in spare if is_number(first_cell(rows, c.position))}
    qualities = candidates.pop(QUALITY, [])
    by_name = {key: place for place in (*others, *owners) for key in _spellings(texts[place])}
    for column in spare:
        named = [
            (by_name[key], _ROLES[word])
            for start, end in cuts(split_label(texts[column.position]).names[0])
            if (word := end.casefold()) in _ROLES and (key := normalised_name(start)) in by_name
        ]
        if named and named[0][0] in owners:
            candidates.setdefault(owners[named[0][0]] + named[0][1], []).append(column)
        elif not named and holds_qualities(column):
            qualities.append(column)

    if len(qualities) == 1 and (rank := qualities[0].rank) <= DERIVED:
        # One "status" is more likely that of the plant, unless its words are those of a quality.
        if rank <= PLAIN or holds_qualities(qualities[0]):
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


def _spellings(text: str) -> set[str]:
    """How another column's name may refer to this one: "TI-101" stands for "TI-101.PV (°C)"."""
    whole = split_label(text).names
    starts = (start for name in whole for start, _ in cuts(name))
    return set(map(normalised_name, (*whole, *starts)))
