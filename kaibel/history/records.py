"""The records that the scan passes to the recorder."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple, Protocol

from pydantic import JsonValue

from kaibel.plant.readings import Reading

EventKind = Literal["command", "alarm", "trip", "note", "sample", "move", "system"]
"""A `move` is made by purity control."""


@dataclass(frozen=True, slots=True)
class Event:
    """One line of the audit trail."""

    time: datetime
    kind: EventKind
    action: str
    """What happened, as a short code such as `set_output` or `raised`."""
    target: str = ""
    """The tag, loop, alarm or interlock concerned."""
    actor: str = ""
    """Who did it; empty when the supervisor acted by itself."""
    old: JsonValue = None
    new: JsonValue = None
    accepted: bool = True
    message: str = ""
    """The reason for a refusal, an alarm's text, or a note."""


class RecorderStatus(NamedTuple):
    ok: bool = True
    reason: str = ""
    """Why rows are not reaching the database, in an operator's words."""
    backlog: int = 0
    """Records waiting to be written."""
    dropped: int = 0
    """Records lost since the start, because there was no room to keep them."""


class Recorder(Protocol):
    """The scan's side of the history. No method blocks or raises."""

    def record_scan(self, time: datetime, readings: Mapping[str, Reading]) -> None:
        """Every tag of one scan. The mapping is not changed afterwards."""

    def record_profile(self, time: datetime, fractions: Sequence[Sequence[float]]) -> None:
        """The estimated mole fractions, by stage and component."""

    def record_event(self, event: Event) -> Future[bool]:
        """Resolves to True once the event would survive a crash, or False if it cannot be kept."""

    def status(self) -> RecorderStatus: ...
