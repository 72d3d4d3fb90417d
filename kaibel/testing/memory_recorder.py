"""A recorder that needs no database."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from datetime import datetime

from kaibel.history.recording.futures import resolved
from kaibel.history.records import Event, RecorderStatus
from kaibel.plant.readings import Reading


class MemoryRecorder:
    """Keeps the events. Scans are not kept, so that a long run takes no more memory."""

    def __init__(self) -> None:
        self.events: list[Event] = []

    def record_scan(self, time: datetime, readings: Mapping[str, Reading]) -> None:
        return

    def record_profile(self, time: datetime, fractions: Sequence[Sequence[float]]) -> None:
        return

    def record_event(self, event: Event) -> Future[bool]:
        self.events.append(event)
        return resolved(True)

    def status(self) -> RecorderStatus:
        return RecorderStatus()
