"""Tells the sound lines of a run's `data.csv` from damaged ones, and repairs its header."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise, takewhile

_TIME = re.compile(rb"(19|20|21)\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]\d\d:[0-5]\d)")
_CELL = re.compile(rb"|-?(\d+\.?\d*(e[+-]?\d{1,3})?|inf|nan)")


def is_header(line: bytes, rows: list[bytes]) -> bool:
    text = line.decode(errors="replace").rstrip("\r")
    names = text.split(",")
    if names[0] != "time" or len(set(names)) < len(names) or re.search('[\0-\x1f"\ufffd]', text):
        return False
    # Rows that all have another length show that it is the header which has lost or gained a comma.
    return len(rows) < 2 or any(row.count(b",") == len(names) - 1 for row in rows)


def is_row(line: bytes, commas: int) -> bool:
    time, *cells = line.rstrip(b"\r").split(b",")
    if len(cells) != commas or not _TIME.fullmatch(time):
        return False
    try:
        datetime.fromisoformat(time.decode())
    except ValueError:
        return False
    return all(map(_CELL.fullmatch, cells))


def repaired_header(lines: Sequence[bytes], tags: Sequence[str]) -> bytes:
    """The header that fits the rows, from what is left of it and the tags that the rig has now.

    An earlier release recorded fewer tags, in the same order. A column whose name cannot be
    worked out is called `unnamed_N`, so that no value is given to another tag.
    """
    names = ["time", *tags]
    widths = Counter(line.count(b",") + 1 for line in lines if is_row(line, line.count(b",")))
    width = max(widths, key=widths.__getitem__, default=len(names))
    damaged = list(takewhile(lambda line: not is_row(line, width - 1), lines))
    left = b",".join(damaged).decode(errors="replace").replace("\r", "").split(",")
    if len(names) != width:
        names = _recorded(names, left)
    if len(names) != width:
        first = list(takewhile(left.__contains__, names))
        last = list(takewhile(left.__contains__, names[::-1]))[::-1]
        if len(first) + len(last) > width:
            first, last = [], []
        unknown = (f"unnamed_{n + 1}" for n in range(len(first), width - len(last)))
        names = [*first, *unknown, *last]
    return ",".join(["time", *names[1:]]).encode()


def _recorded(names: list[str], left: list[str]) -> list[str]:
    """Without the names that would lie between two that are still side by side."""
    places = {name: place for place, name in enumerate(names)}
    absent: set[str] = set()
    for before, after in pairwise(left):
        if before in places and after in places:
            between = set(names[places[before] + 1 : places[after]])
            absent |= between if between.isdisjoint(left) else set()
    return [name for name in names if name not in absent]
