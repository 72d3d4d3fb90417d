"""The ASCII exports of Shimadzu's LabSolutions and GCsolution, in sections such as [Header]."""

import re
from collections.abc import Iterator
from contextlib import closing

from kaibel.history.tables.instruments.peak_reports import Peak, merged, peak_sources
from kaibel.history.tables.rows import Source, Unreadable

_TABLE = re.compile(r"\[(Peak Table|Compound Results) ?(?:\((.*)\))?\]")


def is_shimadzu(opening: str) -> bool:
    has_section = "[Sample Information]" in opening or _TABLE.search(opening)
    return opening.lstrip('\r\n"').startswith("[") and bool(has_section)


def shimadzu_sources(text: Source) -> list[Source]:
    return peak_sources(text, "Shimadzu report", _peaks(text))


def _peaks(text: Source) -> Iterator[Peak]:
    fields: dict[str, str] = {}
    tables: dict[tuple[str, str], list[Peak]] = {}
    table = None
    titles: list[str] = []
    promised, line = 0, 0
    with closing(text.rows()) as rows:
        for line, raw in rows:
            cells = [cell.strip() for cell in raw] or [""]
            if cells[0].startswith("["):
                _check_complete(promised, line)
                table, titles = _TABLE.fullmatch(cells[0]), []
                if cells[0] == "[Sample Information]":  # A batch has several reports in one file.
                    yield from _best(tables)
                    fields, tables = {}, {}
            elif cells[0] in ("Acquired", "Acquisition Date", "Sample Name", "Sample ID"):
                fields[cells[0]] = " ".join(cells[1:]).strip()
            elif table and cells[0] in ("# of Peaks", "# of IDs") and cells[1:2] > [""]:
                promised = int(cells[1]) if cells[1].isdecimal() else 0
            elif table and cells[0] in ("Peak#", "ID#"):
                titles = cells
            elif table and titles and cells[0].isdigit():
                row, detector = dict(zip(titles, cells, strict=False)), table[2] or ""
                sample = fields.get("Sample Name") or fields.get("Sample ID", "")
                amounts = {title: row[title] for title in row if title in ("Area", "Conc.")}
                injected = fields.get("Acquired") or fields.get("Acquisition Date", "")
                about = injected, row.get("Name", ""), row.get("R.Time", "")
                peak = Peak(line, detector, sample, *about, amounts)
                tables.setdefault((detector, table[1]), []).append(peak)
                promised -= 1
    _check_complete(promised, line)
    yield from _best(tables)


def _check_complete(lacking: int, line: int) -> None:
    if lacking > 0:
        raise Unreadable(f"the table lacks {lacking} of its peaks; export the report again", line)


def _best(tables: dict[tuple[str, str], list[Peak]]) -> Iterator[Peak]:
    """The peak table has every peak, but the compound results have the names and the amounts."""
    for detector in dict.fromkeys(detector for detector, _ in tables):
        compounds = tables.get((detector, "Compound Results"), [])
        found = {peak.retention: peak for peak in compounds}
        for peak in tables.get((detector, "Peak Table"), compounds):
            yield merged(peak, found.get(peak.retention, peak)) if peak not in compounds else peak
