"""The rows below a header that hold data."""

import re
from collections.abc import Iterator

from kaibel.history.tables.header import Header
from kaibel.history.tables.header_rows import filled, is_number, is_time_like
from kaibel.history.tables.rows import Row, Unreadable, column_flag, quoted

_FOOTER = re.compile(
    r"(?i)\W*((?P<statistic>mean|average|avg|median|min(imum)?|max(imum)?|std\.? ?(dev)?"
    r"|standard deviation)|totals?|sum|count|end( of [a-z ]+)?|eof)\W*"
)
_ABOUT_COLUMNS = re.compile(
    r"(?i)(mean|average|avg|min(imum)?|max(imum)?|(hi(gh)?|low?|upper|lower) ?(limit|alarm))\W*"
)


def data_rows(
    header: Header, rows: Iterator[Row], notes: list[str], *, samples: bool
) -> Iterator[Row]:
    """Each as wide as the header, without blank rows, comments, repeated headers and a footer."""
    assert header.rows is not None
    block = [*header.rows.above, header.row, *header.rows.below]
    repeats = {tuple(filled(row)) for row in (*header.rows.preamble, *block)}
    openings = {row.cells[0] for row in (*header.rows.preamble, *block) if row.cells}
    last_line = max(row.line for row in (*header.rows.preamble, *block))
    width, ragged = len(header.labels), header.source.ragged
    used = [*header.columns.values(), *header.own_times.values()]
    needed = 1 + max(column.position for column in used)
    hash_is_data = _hash_is_data(header)
    count, comments, footer = 0, [], None
    for row in rows:
        line, cells = row
        if line <= last_line or not cells:
            continue
        first = str(cells[0]).strip()
        if not first[:1].isdigit() or cells[0] in openings:
            if not (content := tuple(filled(row))) or content in repeats:
                continue
            if first.startswith("#") and (
                len(content) == 1 or (first[1:2] == " " and not (hash_is_data and _has_data(row)))
            ):
                if samples and len(content) > 2 and any(map(is_time_like, cells[1:])):
                    _check_is_comment(header, first, line)
                comments.append(line)
                continue
            # A sample may be labelled "End of run", and its operator called Max.
            word = "" if samples and any(map(is_time_like, cells)) else str(content[0]).strip()[:50]
            if not count and _ABOUT_COLUMNS.fullmatch(word) and not hash_is_data:
                notes.append(f"line {line} is left out, as it holds no readings")
                continue
            found = _FOOTER.fullmatch(word)
            if found and count > bool(found["statistic"]):  # One row alone has no statistics.
                footer = footer or line
                continue
        if footer and not header.is_long:
            raise Unreadable("this summary is followed by more data; delete it", footer)
        too_long = len(cells) > width and any(str(cell).strip() for cell in cells[width:])
        if not ragged and (too_long or (len(cells) < needed and not header.own_times)):
            raise Unreadable(f"has {len(cells)} cells, but the header has {width}", line)
        count += 1
        yield row if len(cells) >= width else Row(line, [*cells, *[""] * (width - len(cells))])
    if comments:
        notes.append(f"{len(comments):,} comment lines are left out, from line {comments[0]}")
    if footer:
        notes.append(f"line {footer} is left out, as a summary of the others")


def _check_is_comment(header: Header, first: str, line: int) -> None:
    """Before a column that we know, "# " can only make a comment of a sample's row."""
    if all(column.position for column in header.columns.values()):
        raise Unreadable(
            f"is {quoted(first)} a label? Then give {column_flag(header.labels[0], 'label')}; if "
            "it makes this line a comment, delete the line",
            line,
        )


def _has_data(row: Row) -> bool:
    return any(is_time_like(cell) or is_number(cell) for cell in row.cells[1:])


def _hash_is_data(header: Header) -> bool:
    """Whether "# 2" in the first column is a vial's number, and not the mark of a comment."""
    assert header.rows is not None
    name = next((name for name, column in header.columns.items() if column.position == 0), None)
    if name is not None:
        return name in ("label", "vial", "comment", "sample")
    firsts = [str(row.cells[0]).strip() for row in header.rows.data if _has_data(row)]
    return all(first.startswith("#") for first in firsts)
