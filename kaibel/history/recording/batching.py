"""Builds batches from the records that the scan has queued."""

import logging
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from dataclasses import replace
from datetime import datetime
from itertools import groupby
from typing import NamedTuple

import numpy as np

from kaibel.history.recording.batches import Batch
from kaibel.history.records import Event
from kaibel.history.scans import GAP_PERIODS, Scans
from kaibel.history.storage.events import event_row
from kaibel.history.storage.runs import RunHead, RunState
from kaibel.history.storage.timestamps import SECOND_US, from_micros, to_micros
from kaibel.plant.readings import Reading

log = logging.getLogger(__name__)

ScanRecord = tuple[datetime, Mapping[str, Reading]]
ProfileRecord = tuple[datetime, Sequence[Sequence[float]]]
_MALFORMED = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


class EventRecord(NamedTuple):
    event: Event
    kept: Future[bool]


class BatchBuilder:
    """Numbers the batches of one run, and notes the gaps between its scans."""

    def __init__(self, head: RunHead, scan_s: float) -> None:
        self.malformed = 0
        """Records that could not be stored, such as one whose time has no offset."""
        self._head = head
        self._gap_us = GAP_PERIODS * scan_s * SECOND_US
        self._number = 0
        self._span_us: tuple[int, int] | None = None
        self._last_scan_us: int | None = None

    def batch(
        self,
        scans: Sequence[ScanRecord],
        profiles: Sequence[ProfileRecord],
        events: Sequence[EventRecord],
        state: RunState,
    ) -> Batch | None:
        """None if there is nothing to store. A malformed event's future is resolved here."""
        self._number += 1
        batch = Batch(self._head, self._number, 0, 0, state)
        for _, alike in groupby(scans, lambda scan: list(scan[1])):
            batch.scans += self._scans(list(alike))
        for time, fractions in profiles:
            try:
                array = np.array(fractions, "<f4")
                _, components = array.shape
                row = {"time_us": _micros(time), "components": components, "data": array.tobytes()}
                batch.profiles.append(row)
            except _MALFORMED:
                self._refuse("profile")
        for event, kept in events:
            try:
                batch.events.append(event_row(event) | {"time_us": _micros(event.time)})
            except _MALFORMED:
                self._refuse("event")
                kept.set_result(False)

        times_us = [int(part.times_us[end]) for part in batch.scans for end in (0, -1)]
        times_us += [row["time_us"] for row in (*batch.profiles, *batch.events)]
        if times_us:
            self._span_us = (self._span_us[0] if self._span_us else min(times_us), max(times_us))
        if self._span_us is None or (not times_us and state == "recording"):
            return None
        batch.start_us, batch.end_us = self._span_us
        return batch

    def note_kept(self) -> None:
        """A batch is on disk, so later ones need not repeat the rig file."""
        self._head = replace(self._head, rig="")

    def note_lost(self) -> None:
        self._last_scan_us = None

    def _scans(self, scans: Sequence[ScanRecord]) -> list[Scans]:
        try:
            times_us = [_micros(time) for time, _ in scans]
            after_gap = [
                before is None or not 0 <= now - before <= self._gap_us
                for before, now in zip([self._last_scan_us, *times_us], times_us, strict=False)
            ]
            packed = Scans.from_readings(times_us, after_gap, [readings for _, readings in scans])
        except _MALFORMED:
            if len(scans) > 1:
                return [part for scan in scans for part in self._scans([scan])]
            self._refuse("scan")
            return []
        self._last_scan_us = times_us[-1]
        return [packed]

    def _refuse(self, what: str) -> None:
        if not self.malformed:
            log.exception("A malformed %s was not recorded", what)
        self.malformed += 1


def _micros(time: datetime) -> int:
    time_us = to_micros(time)
    from_micros(time_us)  # What cannot be read back must not be stored.
    return time_us
