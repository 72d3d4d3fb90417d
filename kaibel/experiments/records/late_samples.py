"""Adds a lab result to the record of the run in which it was drawn, however late it comes."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from kaibel.experiments.records.archive import DIRECTORY, Archive
from kaibel.experiments.records.record import EVENTS_FILE, RunInfo, event_lines
from kaibel.history.records import Event


def add_sample_events(archive: Archive, runs: Iterable[RunInfo], events: Sequence[Event]) -> None:
    """A sample's events are dated when it was drawn."""
    for info in runs:
        if own := [event for event in events if info.covers(event.time)]:
            archive.append(info.id, EVENTS_FILE, event_lines(own))


def add_to_stored_runs(data_directory: Path, events: Sequence[Event]) -> str:
    """For a command that runs outside the service. Returns what went wrong, if anything did."""
    with Archive(data_directory / DIRECTORY, live=False, reports=False) as archive:
        runs = [
            r.info for r in archive.stored() if r.directory == archive.record(r.info.id).directory
        ]
        add_sample_events(archive, runs, events)
    return archive.trouble
