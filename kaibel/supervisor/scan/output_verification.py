"""Turns what the drivers read back into qualities, alarms and trips."""

from collections.abc import Callable, Container, Mapping
from datetime import datetime

from kaibel.control.alarm_conditions import output_limited
from kaibel.control.interlocks import output_ignored
from kaibel.drivers.protocol import Link, OutputDoubt
from kaibel.history.records import Event
from kaibel.plant.readings import Quality, Reading


class OutputVerification:
    def __init__(self, trips: Container[str], record: Callable[[Event], object]) -> None:
        """`trips` has the names of the rig's interlocks."""
        self._trips, self._record = trips, record
        self._announced: set[str] = set()
        self.doubts: list[OutputDoubt] = []

    def update(self, links: Mapping[str, Link], time: datetime) -> None:
        self.doubts = [doubt for link in links.values() for doubt in link.doubts]
        for tag, kind, reason, _ in self.doubts:
            if kind == "unverified" and tag not in self._announced:
                self._announced.add(tag)
                message = f"{tag} is not verified by reading back: {reason}"
                self._record(Event(time, "system", "output_unverified", tag, message=message))

    @property
    def demands(self) -> dict[str, str]:
        """The trips that are called for, each with its detail."""
        names = {output_ignored(d.tag): d.reason for d in self.doubts if d.kind == "ignored"}
        return {name: reason for name, reason in names.items() if name in self._trips}

    @property
    def alarms(self) -> dict[str, str]:
        found = {}
        for tag, kind, reason, _ in self.doubts:
            if kind == "limited":
                found[output_limited(tag)] = f"{tag} is not at its command: {reason}"
            elif kind != "unverified" and output_ignored(tag) not in self._trips:
                found[output_ignored(tag)] = f"Writes to {tag} are ignored: {reason}"
        return found

    @property
    def held(self) -> dict[str, float]:
        """The outputs that are known to differ from their commands."""
        return {doubt.tag: doubt.held for doubt in self.doubts if doubt.held is not None}

    def mark(self, readings: dict[str, Reading]) -> None:
        for tag, kind, reason, held in self.doubts:
            time = readings[tag].time
            if kind == "limited":
                readings[tag] = Reading(held, time, Quality.UNCERTAIN, reason)
            elif kind == "unverified":
                readings[tag] = readings[tag]._replace(reason=f"not verified: {reason}")
            else:
                readings[tag] = Reading.bad(time, reason)
