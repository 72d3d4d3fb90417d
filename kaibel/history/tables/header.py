"""Finds the header, and what each of its columns holds."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from kaibel.history.tables import names as ranks
from kaibel.history.tables.attribute_columns import QUALITY_WORDS, STATUS_WORDS, settle_attributes
from kaibel.history.tables.header_rows import (
    NAME_LABELS,
    OTHER_LABELS,
    STATISTICS,
    UNIT_LABELS,
    Column,
    HeaderRows,
    cell_at,
    filled,
    find_header_rows,
    first_cell,
    is_number,
    is_time_like,
    row_label,
)
from kaibel.history.tables.names import (
    KEY,
    QUALITY,
    TIME,
    TIMES,
    UNIT,
    VALUE,
    Match,
    Names,
    label_text,
    normalised_name,
    split_label,
)
from kaibel.history.tables.preamble import Preamble, read_preamble
from kaibel.history.tables.rows import Row, Source, Unreadable, column_flag, quoted
from kaibel.history.tables.time_columns import drop_times_of_analysis, own_time_columns, settle_time
from kaibel.history.tables.units import Target, conversion, plain, sample_unit

_NO_UNITS = ("value", "pv", "avg", "ave", "average", "mean")


class Header(NamedTuple):
    source: Source
    row: Row
    columns: dict[str, Column]
    """By our name, in the file's order."""
    rows: HeaderRows | None = None
    preamble: Preamble = Preamble()
    labels: Sequence[str] = ()
    """Of every column."""
    own_times: Mapping[str, Column] = {}
    """In a file with several time columns, the one that belongs to each of ours."""
    left_out: Collection[int] = ()
    """The positions that --column leaves out."""

    @property
    def ignored(self) -> list[str]:
        used = {c.position for c in (*self.columns.values(), *self.own_times.values())}
        cells = [*self.row.cells, *[""] * len(self.labels)]
        return [
            str(cells[place]).strip() if label.startswith("#") else label
            for place, label in enumerate(self.labels)
            if place not in used and (str(cells[place]).strip() or not label.startswith("#"))
        ]

    @property
    def is_long(self) -> bool:
        """Whether a row holds one value, and names what it is of."""
        return VALUE in self.columns


def find_header(
    sources: Sequence[Source], wanted: Collection[str], mapping: Mapping[str, str]
) -> Header:
    """The header of a table whose wanted columns are all numbers with no unit of their own."""
    return read_header(sources, Names(dict.fromkeys(wanted, Target("")), mapping))


def read_header(sources: Sequence[Source], names: Names, *, needs_time: bool = True) -> Header:
    rows = find_header_rows(sources, names)
    comments = [row for row in rows.above if str(row.cells[0]).startswith("# ")]
    preamble = read_preamble([*rows.preamble, *comments])
    block = [rows.main, *rows.below, *rows.above[::-1]]
    names.spelt_exactly([cell for row in block for cell in row.cells])
    width = max(len(row.cells) for row in block)
    named = [_name(place, block, names, preamble) for place in range(width)]
    texts = [label_text(cell_at(row, place)) for place, (row, _) in enumerate(named)]
    labels = [t if t and texts.count(t) == 1 else f"#{n}" for n, t in enumerate(texts, 1)]
    unit_rows = _unit_rows(rows, names)
    candidates: dict[str, list[Column]] = {}
    for place, (row, match) in enumerate(named):
        if match.name:
            stated = [str(cell_at(other, place)).strip() for other in unit_rows if other is not row]
            stated = [text for text in stated if normalised_name(text) not in UNIT_LABELS]
            unit = _one_unit(match, stated, names, labels[place], row.line)
            unit = unit or preamble.units.get(normalised_name(texts[place]), "")
            column = Column(place, unit, labels[place], match.given_unit, match.rank)
            name = match.name
            if names.wanted.get(name) and match.rank > ranks.BY_POSITION:
                name, column = _by_subheading(name, column)
            candidates.setdefault(name, []).append(column)
    left_out = [n for n, (_, m) in enumerate(named) if not m.name and m.rank <= ranks.MAPPED]
    free = [n for n, (_, match) in enumerate(named) if not match.name and n not in left_out]
    unit_columns = candidates.get(UNIT, [])
    _settle_long(candidates, free, labels, rows, names)
    own_times = own_time_columns(candidates, free, texts, labels, rows, names)
    if not own_times:
        settle_time(candidates, left_out, texts, labels, rows)
    if not needs_time:
        drop_times_of_analysis(candidates, rows)
    spare = [Column(place, "", labels[place], rank=ranks.LAST_RESORT) for place in free]
    settle_attributes(candidates, unit_columns, spare, texts, rows, names)
    _add_units(candidates, rows, names)
    columns = _chosen(candidates, rows.main.line)
    header = Header(rows.source, rows.main, columns, rows, preamble, labels, own_times, left_out)
    _check(header, names, needs_time)
    return header


def _name(place: int, block: list[Row], names: Names, preamble: Preamble) -> tuple[Row, Match]:
    """What a column is, and the header's row that says so."""
    own = cell_at(block[0], place)
    found = [(block[0], names.match(own, place + 1))]
    says_nothing = len(block) > 1 and (plain(str(own)) in ("", *STATISTICS) or names.is_unit(own))
    is_open = says_nothing and not found[0][1].name
    for row in block[1:]:
        match = names.match(cell := cell_at(row, place))
        is_name = (is_open or row_label(row) in NAME_LABELS) and match.name in names.wanted
        if match.rank <= ranks.MAPPED or is_name or (match.name in TIMES and not found[0][1].name):
            found.append((row, match))
        elif is_open and plain(str(cell)) and not names.is_unit(cell) and place:
            found.append((row, Match(rank=ranks.LAST_RESORT - 1)))
    label = split_label(own)
    for name in (label.whole, *label.names) if preamble.channel_names else ():
        match = names.match(preamble.channel_names.get(normalised_name(name), ""))
        if match.name in names.wanted:
            rank = match.rank if match.rank == ranks.MAPPED else ranks.AVERAGED
            found.append((block[0], match._replace(unit=next(iter(label.units), ""), rank=rank)))
    return min(found, key=lambda entry: entry[1].rank)


def _by_subheading(name: str, column: Column) -> tuple[str, Column]:
    """What stands in a unit's place may name a part instead, as in "T02 (Time stamp)"."""
    word, bare = plain(column.unit), column._replace(unit="", given_unit="")
    if word in (*QUALITY_WORDS, *STATUS_WORDS):
        return name + QUALITY, bare
    if word in ("time", "timestamp"):
        return TIME, bare._replace(rank=ranks.LAST_RESORT)
    return name, column._replace(unit="") if word in _NO_UNITS else column


def _unit_rows(rows: HeaderRows, names: Names) -> list[Row]:
    width = len(filled(rows.main))
    apart = [
        r for r in rows.preamble if row_label(r) in UNIT_LABELS and len(filled(r)) == width > 2
    ]
    if not rows.above and not rows.below:
        return apart[-1:]
    below = [row for row in rows.below if row_label(row) not in (*NAME_LABELS, *OTHER_LABELS)]
    below = [row for row in below if not str(row.cells[0]).startswith("# ") or len(row.cells) > 1]
    above = [r for r in rows.above if not row_label(r) or names.is_unit(r.cells[0])]
    found = [row for row in (*rows.above, *rows.below) if row_label(row) in UNIT_LABELS]
    for row in () if found else (*below, rows.main, *above):
        cells = [cell for cell in row.cells if plain(str(cell)) not in STATISTICS]
        if any(map(names.is_unit, cells)) and (row is not rows.main or not found):
            found.append(row)
    if found or not below:
        return found
    # Nothing is known in it, so it is units that we lack, unless it reads as descriptions.
    cells = [str(cell).strip() for cell in below[0].cells]
    is_text = any(" " in cell for cell in cells[1:]) or any(plain(c) in STATISTICS for c in cells)
    return [] if is_text else below[:1]


def _one_unit(match: Match, stated: list[str], names: Names, label: str, line: int) -> str:
    """The unit in the column's name, or in a row of units."""
    units = [unit for unit in (match.unit, *stated) if plain(unit)]
    target = Target("s") if match.name in TIMES else names.wanted.get(match.name or "")
    if len(units) > 1 and target and target.unit:
        known = {conversion(unit, target): unit for unit in units[::-1] if conversion(unit, target)}
        if len(known) > 1:
            both = " and in ".join(map(quoted, known.values()))
            raise Unreadable(f"{label} is stated to be in {both}; correct the header", line)
        with_basis = [unit for unit in units if (found := sample_unit(unit)) and found.basis]
        return next(iter(with_basis or known.values()), units[-1])
    return next(iter(units), "")


def _add_units(candidates: dict[str, list[Column]], rows: HeaderRows, names: Names) -> None:
    """Those in a column of units, and in a heading that spans several columns."""
    values = {name: target for name in candidates if (target := names.wanted.get(name))}
    targets = {c.position: target.unit for n, target in values.items() for c in candidates[n]}
    for name, target in values.items():
        for index, column in enumerate(candidates[name]):
            stated = [str(first_cell(rows, c.position)) for c in candidates.get(name + UNIT, ())]
            own = Match(name, column.unit)
            unit = _one_unit(own, stated, names, column.label, rows.main.line)
            for row in rows.above[::-1]:
                start = column.position
                while targets.get(start - 1) == target.unit and not cell_at(row, start):
                    start -= 1
                heading = split_label(cell_at(row, start))
                # Beside a bare "%", an empty cell is more likely that of a fraction.
                found = [*heading.units, heading.whole * (heading.whole != "%")]
                found = [u for u in found if plain(u) and not u.isdigit() and conversion(u, target)]
                unit = unit or next(iter(found), "")
            candidates[name][index] = column._replace(unit=unit)


def _settle_long(
    candidates: dict[str, list[Column]],
    free: list[int],
    labels: list[str],
    rows: HeaderRows,
    names: Names,
) -> None:
    """Keep the parts of a long table if it is one, and drop them if not."""

    def named_in(place: int) -> set[str]:
        cells = {str(cell_at(row, place)) for row in rows.data}
        found = {names.match(cell).name for cell in cells if not is_number(cell)}
        return {name for name in found if name and names.wanted.get(name)}

    wide = {n: cs[0] for n, cs in candidates.items() if names.wanted.get(n) and n != "sd"}
    keys = [k for k in candidates.pop(KEY, []) if not is_time_like(first_cell(rows, k.position))]
    if len(wide) <= 1 and not any(key.rank <= ranks.MAPPED for key in keys):
        unnamed = [Column(place, "", labels[place]) for place in free]
        keys = [key for key in (*keys, *unnamed) if named_in(key.position)] or keys
    for name, column in wide.items() if len(wide) == 1 and keys else ():
        named = {cell_at(row, keys[0].position) for row in rows.data}
        if column.rank <= ranks.MAPPED and (len(named) > 1 or named_in(keys[0].position) - {name}):
            raise Unreadable(
                f"column {column.label} holds values of all that column {keys[0].label} names; "
                f"give {column_flag(column.label, 'value')}, and --column for each name there",
                rows.main.line,
            )
    if wide or not keys:
        candidates.pop(VALUE, None)
        candidates.pop(UNIT, None)
        return
    if VALUE not in candidates:
        if not any(named_in(key.position) for key in keys) and keys[0].rank > ranks.MAPPED:
            return
        numeric = [labels[place] for place in free if is_number(first_cell(rows, place))]
        raise Unreadable(
            f"column {keys[0].label} says what each row is of, but which column has the values? "
            f"Give {' or '.join(column_flag(label, 'value') for label in numeric[:4] or ['NAME'])}",
            rows.main.line,
        )
    candidates[KEY] = keys
    values = [
        c for c in candidates[VALUE] if c.rank <= ranks.MAPPED or first_cell(rows, c.position) != ""
    ]
    candidates[VALUE] = [c._replace(rank=_value_rank(c)) for c in values or candidates[VALUE]]


def _value_rank(column: Column) -> int:
    """An amount on a stated basis is best, and an area is better than an amount in no unit."""
    if column.rank <= ranks.MAPPED:
        return column.rank
    size, basis = sample_unit(column.unit) or (None, None)
    order = [basis in ("mole", "mass"), basis and not size, basis, size, True]
    return 10 * next(place for place, holds in enumerate(order, 1) if holds) + column.rank


def _chosen(candidates: dict[str, list[Column]], line: int) -> dict[str, Column]:
    chosen, doubts = {}, []
    for name, columns in candidates.items():
        rank = min(column.rank for column in columns)
        first, *others = (column for column in columns if column.rank == rank)
        chosen[name] = first
        if others:
            ours = name.replace(":", " ").strip()
            pair = (first, *others[:3])
            if rank == ranks.BY_POSITION:
                advice = "give it to one only"
            else:
                advice = "choose " + " or ".join(
                    column_flag(f"#{c.position + 1}", ours) for c in pair
                )
            places = " and ".join(str(column.position + 1) for column in pair)
            doubts.append(f"columns {places} are both {ours}: {advice}")
    if doubts:
        raise Unreadable("; ".join(doubts[:8]), line)
    return dict(sorted(chosen.items(), key=lambda item: item[1].position))


def _check_one_series(header: Header, unused: list[int]) -> None:
    """Refuse a long table in which a further column, such as a plant's name, parts a tag's rows."""
    assert header.rows is not None
    places = [header.columns[role].position for role in (KEY, *TIMES) if role in header.columns]
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in header.rows.data:
        groups.setdefault(tuple(cell_at(row, place) for place in places), []).append(row)
    repeats = [rows for rows in groups.values() if len(rows) > 1]
    for place in unused if 2 * len(repeats) > len(groups) else ():
        found = [{cell_at(row, place) for row in rows} for rows in repeats]
        is_text = not any(is_number(cell) or is_time_like(cell) for cell in found[0])
        if is_text and all(len(a) == len(b) for a, b in zip(found, repeats, strict=True)):
            label = header.labels[place]
            raise Unreadable(
                f"a tag has several values at one time, which differ in column {label}; keep only "
                f"the rows of one, or if all are of this rig, give {column_flag(label, '')}",
                repeats[0][1].line,
            )


def _check(header: Header, names: Names, needs_time: bool) -> None:
    line, seen = header.row.line, ", ".join(map(quoted, header.ignored[:8])) or "no other"
    hint = " (or the file needs an --encoding)" if header.source.encoding_unknown else ""
    for theirs in names.mapping:
        if theirs not in names.used and (not header.is_long or names.position(theirs)):
            raise Unreadable(f"--column: there is no column {quoted(theirs)}{hint}", line)
    used = {column.position for column in header.columns.values()}
    unused = [place for place in range(len(header.labels)) if place not in used]
    assert header.rows is not None
    if needs_time and not header.own_times and header.columns.keys().isdisjoint(TIMES):
        timed = [place for place in unused if is_time_like(first_cell(header.rows, place))]
        advice = column_flag(header.labels[timed[0]] if timed else "NAME", "time")
        if len(timed) > 1 and ":" not in str(first_cell(header.rows, timed[0])):
            day, clock = (header.labels[place] for place in timed[:2])
            advice = f"{column_flag(day, 'date')} {column_flag(clock, 'time')}"
        raise Unreadable(
            f"column time is missing (found {seen}); if it has another name, give {advice}"
            f"{'' if timed else ', where NAME may be a position such as #1'}{hint}",
            line,
        )
    if header.is_long and needs_time:
        _check_one_series(header, [place for place in unused if place not in header.left_out])
    if not header.is_long and not any(names.wanted.get(name) for name in header.columns):
        first = next(iter(names.wanted))
        cells = {place: first_cell(header.rows, place) for place in unused}
        texts = [p for p, c in cells.items() if c and not is_number(c) and not is_time_like(c)]
        long = '; if a row holds one value, give --column "NAME=tag" --column "NAME=value"'
        raise Unreadable(
            f"no column has a name such as {first} (found {seen}); give "
            f"{column_flag('NAME', first)} for each, where NAME may be a position such as #2"
            f"{hint}{long if texts else ''}",
            line,
        )
