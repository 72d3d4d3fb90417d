"""Agilent ChemStation's text reports, whose tables have fixed widths that a ruler shows."""

import re
from collections.abc import Iterator
from contextlib import closing
from itertools import groupby, pairwise

from kaibel.history.tables.instruments.peak_reports import Peak, merged, peak_sources
from kaibel.history.tables.rows import Source, Unreadable

_RULER = re.compile(r"\s*-+(\|-+){2,}\|?\s*")
_FIELD = re.compile(r"(Sample Name|Injection Date)\s*: ?(.*?)(?:\s{3,}\S.*:.*)?\s*")
_SIGNAL = re.compile(r"Signal \d+\s*:\s*([^,]*).*")
_NUMBER = re.compile(r"-|[-+]?[0-9]+([.,][0-9]*)?([eE][-+]?[0-9]+)?")
_TEXT_COLUMNS = ("Type", "Grp", "ISTD", "Name")


def is_chemstation(opening: str) -> bool:
    return "RetTime" in opening and any(map(_RULER.fullmatch, opening.splitlines()))


def chemstation_sources(lines: Source) -> list[Source]:
    return peak_sources(lines, "ChemStation report", _each_once(_peaks(lines)))


def _each_once(peaks: Iterator[Peak]) -> Iterator[Peak]:
    """A report may list a signal's peaks twice: by area per cent, and against a calibration."""
    for _, of_one_injection in groupby(peaks, lambda peak: (peak.sample, peak.injected)):
        found: dict[tuple[str, str], Peak] = {}
        for peak in of_one_injection:
            key = peak.detector, peak.retention
            found[key] = merged(found.get(key, peak), peak)
        yield from found.values()


def _peaks(lines: Source) -> Iterator[Peak]:
    fields = {"Sample Name": "", "Injection Date": ""}
    detector, above, has_head = "", ["", ""], False
    columns: list[tuple[str, int, int]] = []
    with closing(lines.rows()) as rows:
        for line, cells in rows:
            text = "".join(cells)[:400].rstrip()
            has_head |= text.startswith("Data File")
            if match := _FIELD.fullmatch(text.strip()):
                fields[match[1]] = match[2].strip()
            elif match := _SIGNAL.fullmatch(text.strip()):
                detector, columns = match[1].strip(), []
            elif _RULER.fullmatch(text):
                columns = _columns(text, above) if "RetTime" in above[0] + above[1] else []
            elif text.strip().startswith(("Totals", "===", "***")):
                columns = []
            elif columns and re.match(r"\s*[0-9]+([.,][0-9]+)?\s+\S", text) and "rror" not in text:
                found = _cells(text, columns, line)
                retention = next((v for k, v in found.items() if k.startswith("RetTime")), "")
                amounts = {k: v for k, v in found.items() if re.match("Area|Amount|Norm", k)}
                signal = f"{detector} {found.get('Sig', '')}".strip()
                sample, injected = fields.values()
                yield Peak(
                    line, signal, sample, injected, found.get("Name", ""), retention, amounts
                )
            if text:
                above = [above[1], text]
    if columns and has_head:
        raise Unreadable(
            "the last table has no Totals, so it is cut short; export the report again"
        )


def _columns(ruler: str, above: list[str]) -> list[tuple[str, int, int]]:
    """Each column's title, with its unit, and where it begins and ends."""
    bars = [0, *(place + 1 for place, mark in enumerate(ruler.rstrip("|")) if mark == "|"), 400]
    titles = above if "RetTime" in above[0] else above[1:]
    words = [word for text in titles for word in re.finditer(r"\[[^\]]*\]|\S+", text)]
    return [
        (" ".join(w[0] for w in words if start <= sum(w.span()) // 2 < stop), start, stop)
        for start, stop in pairwise(bars)
    ]


def _cells(text: str, columns: list[tuple[str, int, int]], line: int) -> dict[str, str]:
    """By title. If all the numbers are there their order decides, and otherwise their place."""
    numeric = [column for column in columns if not column[0].startswith(_TEXT_COLUMNS)]
    numbers = [word for word in re.finditer(r"\S+", text) if _NUMBER.fullmatch(word[0])]
    name_start = next((start for title, start, _ in columns if title == "Name"), len(text))
    numbers = [word for word in numbers if word.start() < name_start]
    if len(numbers) == len(numeric):
        cells = {column[0]: word[0] for column, word in zip(numeric, numbers, strict=True)}
    else:
        cells = {title: text[start:stop].strip() for title, start, stop in numeric}
        if not all(_NUMBER.fullmatch(cell) for cell in cells.values() if cell):
            raise Unreadable("this peak does not fit the columns of its table", line)
    last = max(numbers[-1].end() if numbers else 0, text.rfind(" ", 0, name_start + 1))
    return cells | {"Name": text[last:].strip() if name_start < len(text) + 8 else ""}
