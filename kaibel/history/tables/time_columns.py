"""Settles which of a header's columns tell the time."""

import re
from itertools import pairwise

from kaibel.history.tables import names as ranks
from kaibel.history.tables.dates import split_stamp
from kaibel.history.tables.header_rows import (
    NAME_LABELS,
    UNIT_LABELS,
    Column,
    HeaderRows,
    cell_at,
    first_cell,
    is_time_like,
)
from kaibel.history.tables.names import (
    DATE,
    ELAPSED,
    HALF_DAY,
    SUBSECOND,
    TIME,
    TIMES,
    VALUE,
    Names,
    normalised_name,
    split_label,
)
from kaibel.history.tables.time_cells import has_date_and_time
from kaibel.history.tables.units import plain

_OWN_TIME = re.compile(r"(?i)(.+?)[\s_.]*[(\[]?time ?(?:stamp)?[)\]]?")
_NUMBERING = re.compile(r"[\s_.#]*[0-9]+$")
_NUMBERED_TIME = re.compile(r"(?i)|(?:date ?)?time ?(?:stamp)?[\s_.#]*[0-9]+")


def own_time_columns(
    candidates: dict[str, list[Column]],
    free: list[int],
    texts: list[str],
    labels: list[str],
    rows: HeaderRows,
    names: Names,
) -> dict[str, Column]:
    """Each value's time column, as in "time, T02, time, T06" or "T02 time, T02"."""
    values = {
        name: min(columns, key=lambda column: column.rank).position
        for name, columns in candidates.items()
        if names.wanted.get(name)
    }
    times = {column.position: column for column in candidates.get(TIME, [])}
    for place in free:
        if _NUMBERED_TIME.fullmatch(texts[place]) and has_date_and_time(first_cell(rows, place)):
            times[place] = Column(place, "", labels[place], rank=ranks.LAST_RESORT)
    places = sorted(times)
    titles = {_NUMBERING.sub("", texts[p]) for p in places if times[p].rank < ranks.LAST_RESORT}
    is_paired = len(places) > 1 and all(b - a > 1 for a, b in pairwise(places))
    are_alike = len(titles) <= 1 or all(column.rank <= ranks.MAPPED for column in times.values())
    if values and is_paired and are_alike and DATE not in candidates:
        if places[0] < min(values.values()):
            own = {n: times[max(p for p in places if p < place)] for n, place in values.items()}
            candidates.pop(TIME, None)
            return own
        if all(place + 1 in times for place in values.values()):
            candidates.pop(TIME, None)
            return {name: times[place + 1] for name, place in values.items()}
    if not candidates.keys().isdisjoint(TIMES):
        return {}
    by_channel = {
        normalised_name(match[1]): Column(place, "", labels[place])
        for place in range(len(texts))
        if (match := _OWN_TIME.fullmatch(texts[place]))
    }
    own = {}
    for name, place in values.items():
        words = [name, *split_label(texts[place]).names, texts[place].split(" ")[0]]
        if found := [by_channel[k] for k in map(normalised_name, words) if k in by_channel]:
            own[name] = found[0]
    return own if len(own) == len(values) else {}


def settle_time(
    candidates: dict[str, list[Column]],
    left_out: list[int],
    texts: list[str],
    labels: list[str],
    rows: HeaderRows,
) -> None:
    """Of several columns that tell the time, keep those that are needed."""

    def is_whole(column: Column) -> bool:
        return has_date_and_time(first_cell(rows, column.position))

    times = candidates.get(TIME, [])
    if len(times) > 1 and all(column.rank > ranks.PREFERRED for column in times):
        stamps = [c for c in times if is_time_like(first_cell(rows, c.position))]
        candidates[TIME] = list(filter(is_whole, times)) or stamps or times
    for place, text in enumerate(texts):
        first = first_cell(rows, place)
        is_unnamed = not text or (not place and normalised_name(text) in NAME_LABELS + UNIT_LABELS)
        is_time = is_time_like(first) or bool(re.match(r"1[0-9]{9}", str(first)))
        if is_unnamed and is_time and place not in left_out and TIME not in candidates:
            is_day = isinstance(first, str) and is_time_like(first) and ":" not in first
            if DATE not in candidates or not is_whole(candidates[DATE][0]):
                candidates.setdefault(DATE if is_day else TIME, [Column(place, "", labels[place])])
    if DATE in candidates:
        day = first_cell(rows, candidates[DATE][0].position)
        is_timed = is_whole(candidates[DATE][0]) and (stamp := split_stamp(day)) and stamp.clock
        clock = first_cell(rows, candidates[TIME][0].position) if TIME in candidates else ""
        if is_timed and TIME in candidates and candidates[TIME][0].rank > ranks.PREFERRED:
            if not is_time_like(clock):
                del candidates[TIME]
        elif TIME not in candidates and ELAPSED in candidates and not is_whole(candidates[DATE][0]):
            del candidates[DATE]
    if ELAPSED in candidates and candidates[ELAPSED][0].rank <= ranks.MAPPED:
        for name in (TIME, DATE):
            if name in candidates and candidates[name][0].rank > ranks.MAPPED:
                del candidates[name]
    if not candidates.keys().isdisjoint((TIME, DATE)):
        candidates.pop(ELAPSED, None)
    after = {column.position + 1 for column in candidates.get(TIME, [])}
    for place in after.intersection(range(len(labels))):
        if plain(str(first_cell(rows, place))) in ("am", "pm") and place not in left_out:
            candidates.setdefault(HALF_DAY, [Column(place, "", labels[place])])
    subseconds = candidates.pop(SUBSECOND, [])
    if beside := [c for c in subseconds if c.position in after or c.label == "Millitm"]:
        candidates[SUBSECOND] = beside[:1]
    elif subseconds and not subseconds[0].position and candidates.keys().isdisjoint(TIMES):
        candidates[ELAPSED] = [subseconds[0]._replace(unit=texts[subseconds[0].position])]


def drop_times_of_analysis(candidates: dict[str, list[Column]], rows: HeaderRows) -> None:
    """A "Time" that is a peak's retention time, or the injection's, is not the time drawn."""
    times = candidates.get(TIME, [])
    if len(times) != 1 or times[0].rank <= ranks.PREFERRED or DATE in candidates:
        return
    place = times[0].position
    cells = [cell_at(row, place) for row in rows.data[:2]]
    is_peak_table = VALUE in candidates and candidates.keys().isdisjoint(("stream", "product"))
    is_retention = is_peak_table and len(set(cells)) > 1 and all(map(_is_minutes, cells))
    follows_day = any(column.position == place - 1 for column in candidates.get("injected", ()))
    is_its_clock = follows_day and ":" not in str(first_cell(rows, place - 1))
    if (is_retention or is_its_clock) and not has_date_and_time(first_cell(rows, place)):
        del candidates[TIME]


def _is_minutes(cell: object) -> bool:
    return bool(re.fullmatch(r"\s*\d{1,3}([.,]\d+)?\s*", str(cell)))
