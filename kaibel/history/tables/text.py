"""Rows from delimited text, in any encoding."""

import codecs
import csv
import io
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Literal

from kaibel.history.tables.instruments.chemstation import chemstation_sources, is_chemstation
from kaibel.history.tables.instruments.shimadzu import is_shimadzu, shimadzu_sources
from kaibel.history.tables.instruments.yokogawa import is_yokogawa, yokogawa_source
from kaibel.history.tables.labview import is_labview, labview_source
from kaibel.history.tables.options import Progress, ReadOptions
from kaibel.history.tables.rows import (
    MAX_LINE_CHARACTERS,
    MAX_LINES_BEFORE_HEADER,
    MAX_ROWS,
    Row,
    Source,
    Unreadable,
    chosen_sheet,
)

_SEPARATORS = ",;\t|"
_DATA_LINE = re.compile(r"(?m)^ *[-+]?[0-9].*")
_WORD = re.compile(
    r'(?i)"[^"]*"|date +time\b|\S+(?: \d\d?:\d\d\S*)?(?: [ap]m\b)?(?: +[(\[][^)\]]{0,30}[)\]])?'
)
"""A date stays with its time of day, and a name with its unit."""
_OPENING_BYTES = 2**15
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def text_sources(path: Path, options: ReadOptions, progress: Progress) -> list[Source]:
    with path.open("rb") as file:
        head = file.read(_OPENING_BYTES)
    line_count = _line_count(path)
    known = _encoding(path, head, options.encoding)
    # Digits, tag names and "°" are the same in every Windows code page, so it seldom matters which.
    encoding = known or "cp1252"
    opening = head.decode(encoding, "replace")
    if "\0" in opening[:4096].rstrip("\0") or "\0" in opening[:1]:
        raise Unreadable("this is not a text file or an xlsx workbook; save it as CSV or xlsx")
    rows = partial(_rows, path, encoding, "strict" if known else "replace", progress)
    plain = Source(partial(rows, ",", csv.QUOTE_MINIMAL), "", False, not known, "text")
    plain = plain._replace(line_count=line_count)
    separator = max(_SEPARATORS, key=opening.count)
    if is_labview(opening):
        separator = _separator_after("Separator", opening, separator)
        return [labview_source(plain._replace(rows=partial(rows, separator, csv.QUOTE_NONE)))]
    if is_yokogawa(opening):
        return [yokogawa_source(plain._replace(rows=partial(rows, separator, csv.QUOTE_MINIMAL)))]
    if is_shimadzu(opening):
        separator = _separator_after("(?:Peak#|ID#)", opening, separator)
        split = plain._replace(rows=partial(rows, separator, csv.QUOTE_MINIMAL))
        return chosen_sheet(shimadzu_sources(split), options.sheet)
    if is_chemstation(opening):
        whole_lines = plain._replace(rows=partial(rows, None, csv.QUOTE_NONE))
        return chosen_sheet(chemstation_sources(whole_lines), options.sheet)
    sources = [plain._replace(rows=partial(rows, mark, csv.QUOTE_MINIMAL)) for mark in _SEPARATORS]
    data = "".join(_DATA_LINE.findall(opening))
    if " " in data and not any(mark in data for mark in _SEPARATORS):
        sources.append(plain._replace(rows=lambda: _split_at_spaces(rows(None, csv.QUOTE_NONE))))
    return sources


def _separator_after(word: str, opening: str, commonest: str) -> str:
    """The commonest mark may be a decimal comma, so a line that the format always has decides."""
    if found := re.search(rf'(?m)^"?{word}"?([{_SEPARATORS}])', opening):
        return found[1]
    return "\t" if "\t" in opening else commonest


def _split_at_spaces(lines: Generator[Row, None, None]) -> Generator[Row, None, None]:
    """An empty cell cannot show in such a file, so a row must have all of its cells."""
    width = 0
    with closing(lines):
        for line, cells in lines:
            text = "".join(cells)
            words = [word.strip('"') for word in _WORD.findall(text.strip().removeprefix("#"))]
            if _DATA_LINE.match(text):
                if len(words) != (width := width or len(words)):
                    raise Unreadable(f"has {len(words)} cells, but other rows have {width}", line)
            elif width and text.lstrip().startswith("#"):
                words = [text]
            yield Row(line, words)


def _line_count(path: Path) -> int:
    """Counted first, so that a file past the limit is refused before any of it is parsed."""
    feeds = returns = 0
    with path.open("rb") as file:
        while chunk := file.read(2**22):
            feeds, returns = (
                feeds + chunk.count(b"\n"),
                0 if feeds else returns + chunk.count(b"\r"),
            )
            if (feeds or returns) > MAX_ROWS + MAX_LINES_BEFORE_HEADER:
                raise Unreadable(f"has more than {MAX_ROWS:,} rows, the limit; split it")
    return feeds or returns


def _encoding(path: Path, head: bytes, given: str | None) -> str | None:
    """The file's encoding; None for a code page, which cannot be detected."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if given:
        try:
            b"a".decode(given, "replace")
        except (LookupError, ValueError):
            raise Unreadable(f"--encoding {given} is unknown; try utf-8 or cp1252") from None
        return given
    head = head.rstrip(b"\0")  # A logger that loses power leaves zeros at the end of its file.
    for encoding, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with path.open("rb") as file:
            while chunk := file.read(2**20):
                decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _rows(
    path: Path,
    encoding: str,
    errors: str,
    progress: Progress,
    separator: str | None,
    quoting: Literal[0, 3],
) -> Generator[Row, None, None]:
    """The lines split at the separator; without one, each line is one cell."""
    size, last_line, exhausted = path.stat().st_size, 0, False

    def lines(file: io.TextIOWrapper) -> Iterator[str]:
        nonlocal exhausted
        while line := file.readline(MAX_LINE_CHARACTERS + 1):
            if len(line) > MAX_LINE_CHARACTERS:
                raise Unreadable(f"longer than {MAX_LINE_CHARACTERS:,} characters", last_line + 1)
            yield line.strip("\ufeff\x1a\0")
        exhausted = True

    with path.open("rb") as raw, io.TextIOWrapper(raw, encoding, errors, newline="") as file:
        reader = csv.reader(
            lines(file),
            delimiter=separator or "\x1f",
            quoting=quoting,
            skipinitialspace=bool(separator),
        )
        try:
            for cells in reader:
                if exhausted:
                    raise csv.Error
                yield Row(last_line + 1, cells)
                last_line = reader.line_num
                if last_line % 1000 == 0:
                    progress(raw.tell() / size)
        except csv.Error:
            raise Unreadable("a quotation mark is never closed", last_line + 1) from None
        except UnicodeError:
            raise Unreadable(
                f"the text is not valid {encoding}; it may be cut short, or need another --encoding"
            ) from None
