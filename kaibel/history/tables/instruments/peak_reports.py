"""A chromatograph's peak tables, as one long table for each detector."""

from collections.abc import Generator, Iterable
from functools import partial
from typing import NamedTuple

from kaibel.history.tables.rows import MAX_COLUMNS, Row, Source, Unreadable

_MAX_PEAKS = 50 * MAX_COLUMNS


class Peak(NamedTuple):
    line: int
    detector: str
    sample: str
    injected: str
    name: str
    retention: str
    amounts: dict[str, str]
    """The area and the amounts, by a column name that includes the unit."""


def merged(peak: Peak, again: Peak) -> Peak:
    """One peak that two tables of a report list."""
    return peak._replace(
        name=peak.name.strip(" ?") or again.name, amounts=peak.amounts | again.amounts
    )


def peak_sources(text: Source, format_name: str, peaks: Iterable[Peak]) -> list[Source]:
    by_detector: dict[str, list[Peak]] = {}
    for count, peak in enumerate(peaks):
        if count > _MAX_PEAKS:
            raise Unreadable(f"has more than {_MAX_PEAKS:,} peaks, the limit; split it")
        by_detector.setdefault(peak.detector, []).append(peak)
    if not by_detector:
        raise Unreadable(f"this {format_name} has no peaks")
    return [
        text._replace(rows=partial(_rows, found), sheet=detector, format=format_name, line_count=0)
        for detector, found in by_detector.items()
    ]


def _rows(peaks: list[Peak]) -> Generator[Row, None, None]:
    titles = list(dict.fromkeys(title for peak in peaks for title in peak.amounts))
    yield Row(peaks[0].line - 1, ["Sample Name", "Injection Date", "Compound", *titles])
    for peak in peaks:
        name = peak.name.strip(" ?") or f"peak at {peak.retention}"
        amounts = [peak.amounts.get(title, "") for title in titles]
        yield Row(peak.line, [peak.sample, peak.injected, name, *amounts])
