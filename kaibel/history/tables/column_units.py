"""Settles each column's unit from what the file and the options state."""

from kaibel.history.tables.header import Header
from kaibel.history.tables.header_rows import Column
from kaibel.history.tables.names import MAPPED, normalised_name
from kaibel.history.tables.options import ReadOptions
from kaibel.history.tables.rows import Unreadable, column_flag, quoted
from kaibel.history.tables.summary import ColumnSummary, Summary
from kaibel.history.tables.units import (
    SAME,
    SHARE,
    Target,
    conversion,
    is_beyond_doubt,
    sample_unit,
)


def column_unit(
    name: str,
    column: Column,
    target: Target,
    header: Header,
    options: ReadOptions,
    notes: list[str],
) -> ColumnSummary:
    if not target.unit:
        return ColumnSummary(column.label, column.unit)
    own = column.unit or header.preamble.units.get(normalised_name(name), "")
    own = own or header.preamble.unit_of(target, column.label, name)
    own_conversion, given = conversion(own, target) if own else None, column.given_unit
    if given and own_conversion and conversion(given, target) and not _agree(own, given, target):
        raise Unreadable(
            f"the file states that {column.label} is in {own}, which contradicts "
            f"{column_flag(column.label, f'{name}[{given}]')}; leave that unit out, or correct "
            "the file",
            header.row.line,
        )
    if given and own and not own_conversion:
        notes.append(f"{column.label} is read in {given}, as given, though the file says {own}")
    stated = given or own
    if target.unit == "°C" and not target.difference and options.temperature_unit and not stated:
        stated = {"K": "K"}.get(options.temperature_unit, f"°{options.temperature_unit}")
    if given and (found := sample_unit(own)) and found.basis and target.unit == SHARE:
        stated = own
    converted = conversion(stated, target) if stated else SAME
    if converted is None:
        raise Unreadable(_unknown_unit(name, column, stated, target, header), header.row.line)
    unit = "" if target.unit == SHARE else target.unit
    is_suffix = column.rank <= MAPPED and column.label.endswith(own) and not is_beyond_doubt(own)
    is_file_unit = bool(own_conversion) and not is_suffix
    return ColumnSummary(column.label, stated, unit, converted, is_file_unit)


def check_temperature_unit(summary: Summary, options: ReadOptions) -> None:
    """Refuse --temperature-unit if every temperature states its unit, and one states another."""
    columns = [column for column in summary.columns.values() if column.unit == "°C"]
    given = options.temperature_unit
    if given and columns and all(column.is_file_unit for column in columns):
        other = next((c for c in columns if c.conversion != conversion(given, "°C")), None)
        if other and options.shared:
            summary.notes.append("--temperature-unit is not used, as the file states its units")
        elif other:
            raise Unreadable(
                f"--temperature-unit {given} contradicts the file, which has {other.label} in "
                f"{other.stated}; leave it out"
            )


def _agree(own: str, given: str, target: Target) -> bool:
    theirs, ours = sample_unit(own), sample_unit(given)
    if theirs and ours and theirs.basis and ours.basis and theirs.basis != ours.basis:
        return False
    return conversion(own, target) == conversion(given, target)


def _unknown_unit(name: str, column: Column, stated: str, target: Target, header: Header) -> str:
    ours = "a share by mole or by mass" if target.unit == SHARE else target.unit
    unsure = header.source.encoding_unknown and not stated.isascii()
    example = "wt%" if target.unit == SHARE else target.unit
    return (
        f"{name} is in {quoted(stated)}, which cannot be converted to {ours}"
        + ("; the file may need an --encoding" if unsure else "")
        + f". Leave it out with {column_flag(column.label, '')}; only if that is not its unit, "
        f"give the true one, as in {column_flag(column.label, f'{name}[{example}]')}"
    )
