"""Which step of a run ran when, from its events."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from kaibel.history.records import Event

_GROUPS = ("phase", "repeat")
_ENDS = ("step", "step_ended_early", "run_paused")


class StepSpan(NamedTuple):
    start: datetime
    end: datetime
    place: str
    """Such as `step 3.2`."""
    do: str
    """The kind of step; empty in the record of a release that did not note it."""
    phase: str
    """The name of the plan's phase that it is in, if any."""
    text: str


def step_spans(events: Iterable[Event], end: datetime) -> list[StepSpan]:
    """`events` are those of the run itself, and `end` is the last time in its record."""
    spans: list[StepSpan] = []
    is_open = False
    for event in events:
        if event.action in _ENDS and is_open:
            spans[-1], is_open = spans[-1]._replace(end=event.time), False
        details = event.new if isinstance(event.new, dict) else {}
        do, phase = str(details.get("do", "")), str(details.get("phase", ""))
        if event.action == "step" and do not in _GROUPS:
            spans.append(StepSpan(event.time, end, event.target, do, phase, event.message))
            is_open = True
        elif event.action == "run_resumed" and spans and not is_open:
            spans.append(spans[-1]._replace(start=event.time, end=end))
            is_open = True
        elif event.action == "phase_restarted" and is_open:
            spans.pop()
            is_open = False
    return spans
