"""The text files of Yokogawa's GX, GP and GM recorders, which begin with YREC."""

from collections.abc import Generator, Sequence
from contextlib import closing
from itertools import zip_longest

from kaibel.history.tables.rows import Row, Source, Unreadable


def is_yokogawa(opening: str) -> bool:
    return opening.lstrip('\r\n"').startswith("YREC") and "Sampling Data" in opening


def yokogawa_source(text: Source) -> Source:
    return text._replace(rows=lambda: _rows(text), format="Yokogawa recorder")


def _rows(text: Source) -> Generator[Row, None, None]:
    """The file's `Time Zone` is not used: it keeps its factory setting on a clock set by hand."""
    settings: dict[str, Sequence[str]] = {}
    with closing(text.rows()) as rows:
        for row in rows:
            line, cells = row.line, [cell.strip() for cell in row.cells] or [""]
            if cells[0] == "Sampling Data":
                break
            settings[cells[0]] = cells[1:]
        else:
            raise Unreadable("there is no line `Sampling Data`")
        parts = (settings.get(key, ()) for key in ("Ch", "Tag", "Kind"))
        # Display data have a Min and a Max for each channel, and the user chooses between them.
        columns = [
            (channel, tag or channel, kind if kind in ("Min", "Max") else "")
            for channel, tag, kind in zip_longest(*parts, fillvalue="")
        ]
        yield Row(line - 2, ["time", *(f"{tag} {kind}".strip() for _, tag, kind in columns)])
        yield Row(line - 1, ["Ch", *(f"{channel} {kind}".strip() for channel, _, kind in columns)])
        yield Row(line, ["Unit", *settings.get("Unit", ())])
        yield from rows
