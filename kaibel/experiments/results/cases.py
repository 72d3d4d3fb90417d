"""The cases of a run, each with the window over which it is averaged."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

from kaibel.experiments.plans.steps import Value
from kaibel.experiments.records.record import Mark, Record
from kaibel.plant.lab_samples import LabSample

_UNSTEADY_WINDOW = timedelta(minutes=15)
_DRAWING_TIME = timedelta(minutes=3)
"""A sample that was asked for as a case ended still belongs to it if it is drawn this soon."""
_PASSIVE_STEPS = ("wait", "wait_until", "wait_steady", "sample", "prompt", "note")


class Case(NamedTuple):
    label: str
    settings: dict[str, Value]
    start: datetime
    end: datetime
    window: Mark
    """Its last steady state, or else its last minutes."""
    is_steady: bool


def cases_of(record: Record) -> list[Case]:
    """Those of the innermost grids; without a grid, each steady state; or else the run's end."""
    if not len(record.data):
        return []
    marks, (first, last) = record.info.marks, record.data.index[[0, -1]]
    steady = [mark for mark in marks if mark.kind == "steady"]
    grid = [mark for mark in marks if mark.kind == "case"]
    # A case is marked as it ends, so one that holds others follows the last of them.
    innermost = [m for n, m in enumerate(grid) if not (n and grid[n - 1].start >= m.start)]
    if innermost:
        return [_case(m.label, m.settings, m.start, m.end, steady) for m in innermost]
    if not steady:
        return [_case("", {}, first, record.info.ended or last, [])]
    cases, start = [], first
    for mark, following in zip(steady, [*steady[1:], None], strict=True):
        moves = [
            s.start for s in record.steps if s.start >= mark.end and s.do not in _PASSIVE_STEPS
        ]
        end = min([*moves, following.start if following else record.info.ended or last])
        phase = next((s.phase for s in record.steps if s.start < mark.end <= s.end), "")
        cases.append(Case(phase, {}, start, start := max(end, mark.end), mark, True))
    return cases


def samples_of(record: Record, case: Case) -> Iterator[LabSample]:
    """Those drawn from the start of the case's window to its end."""
    asked = [s.start for s in record.steps if s.do == "sample" and case.start <= s.start < case.end]
    inside = [s for s in record.samples if case.window.start <= s.drawn < case.end]
    yield from inside
    until, streams = (
        max(asked, default=case.start - _DRAWING_TIME) + _DRAWING_TIME,
        {s.stream for s in inside},
    )
    yield from (
        s for s in record.samples if case.end <= s.drawn <= until and s.stream not in streams
    )


def _case(
    label: str, settings: dict[str, Value], start: datetime, end: datetime, steady: list[Mark]
) -> Case:
    own = [mark for mark in steady if start < mark.end <= end]
    last_minutes = Mark(kind="case", start=max(start, end - _UNSTEADY_WINDOW), end=end)
    return Case(label, settings, start, end, own[-1] if own else last_minutes, bool(own))
