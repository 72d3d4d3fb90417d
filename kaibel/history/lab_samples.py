"""Lab samples in the history.

They are events of the kind `sample`, dated when the sample was drawn. So they share the audit
trail's spool, backups and search, are never pruned, and mark the trends at the right time.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, NamedTuple, cast

from kaibel.history.records import Event
from kaibel.history.storage import schema
from kaibel.history.storage.events import event_row
from kaibel.history.store import MAX_EVENTS, History
from kaibel.plant.lab_samples import LabSample, Status
from kaibel.plant.readings import Quality
from kaibel.plant.tags import purity_tag, sd_tag

DRAWN, WITHDRAWN = "sample_drawn", "sample_withdrawn"
_ADDED = "add_samples"
_MARGIN = timedelta(seconds=1)
_ESTIMATE_WITHIN = timedelta(seconds=60)


@dataclass(frozen=True)
class StoredSample:
    sample: LabSample
    entered: datetime
    status: Status = "stored"
    reason: str = ""


class Shown(NamedTuple):
    """A purity as the estimator gave it."""

    value: float
    sd: float


class SampleImport(NamedTuple):
    number: int
    """That of its entry in the audit trail."""
    time: datetime
    actor: str
    file: str
    ids: list[str]


def drawn_event(sample: LabSample, entered: datetime) -> Event:
    new: dict[str, Any] = {"id": sample.id, "fractions": dict(sample.fractions), "sd": sample.sd}
    new |= {"label": sample.label, "entered": entered.isoformat()}
    return Event(sample.drawn, "sample", DRAWN, sample.stream, new=new, message=str(sample))


def status_event(sample: LabSample, status: Status, reason: str) -> Event:
    action = f"sample_{status}"
    return Event(
        sample.drawn, "sample", action, sample.stream, new={"id": sample.id}, message=reason
    )


def sample_events(
    history: History, start: datetime | None, end: datetime | None
) -> Iterator[tuple[int, Event]]:
    """The sample events with their numbers, by sampling time and then in order of entry."""
    cursor = None
    while True:
        page = history.events(
            start, end, kinds=["sample"], limit=MAX_EVENTS, cursor=cursor, oldest_first=True
        )
        yield from zip(page.ids, page.events, strict=True)
        if (cursor := page.cursor) is None:
            return


def fold(events: Iterable[Event]) -> dict[str, StoredSample]:
    """The samples by id, as these events leave them. Entering one again undoes its withdrawal."""
    stored: dict[str, StoredSample] = {}
    for event in events:
        if event.kind != "sample":
            continue
        new = cast(dict[str, Any], event.new)
        known = stored.get(new["id"])
        if event.action == DRAWN and (known is None or known.status == "withdrawn"):
            sample = LabSample(event.time, event.target, new["fractions"], new["sd"], new["label"])
            stored[new["id"]] = StoredSample(sample, datetime.fromisoformat(new["entered"]))
        elif event.action != DRAWN and known and known.status != "withdrawn":
            status = cast(Status, event.action.removeprefix("sample_"))
            stored[new["id"]] = replace(known, status=status, reason=event.message)
    return stored


def read_samples(
    history: History, start: datetime | None = None, end: datetime | None = None
) -> dict[str, StoredSample]:
    """The samples drawn in a span, by id, oldest first."""
    return fold(event for _, event in sample_events(history, start, end))


def find_sample(history: History, sample_id: str) -> StoredSample | None:
    page = history.events(kinds=["sample"], text=sample_id, limit=MAX_EVENTS, oldest_first=True)
    return fold(page.events).get(sample_id)


def unknown_samples(history: History, samples: Sequence[LabSample]) -> list[LabSample]:
    """The samples that the history lacks, each once. A withdrawn one counts as present."""
    times = [sample.drawn for sample in samples]
    known = read_samples(history, min(times) - _MARGIN, max(times) + _MARGIN)
    return list({sample.id: sample for sample in samples if sample.id not in known}.values())


def sample_imports(history: History) -> Iterator[SampleImport]:
    """The files of samples that were imported, the latest entry first."""
    page = history.events(kinds=["command"], text=_ADDED, limit=MAX_EVENTS)
    for number, event in sorted(zip(page.ids, page.events, strict=True), key=lambda e: -e[0]):
        if event.action == _ADDED and event.accepted and event.message:
            ids = cast(list[str], event.new)
            yield SampleImport(number, event.time, event.actor, event.message, ids)


def append_events(history: History, events: Sequence[Event]) -> None:
    """Store events in one transaction, for a command that runs outside the supervisor."""
    with history.database.writing() as connection:
        connection.execute(schema.events.insert(), [event_row(event) for event in events])


def shown_at(history: History, sample: LabSample) -> Shown | None:
    """The good estimate of the sample's purity that was recorded as it was drawn, if any."""
    tag = purity_tag(sample.stream)
    parts = list(history.scans([tag, sd_tag(tag)], sample.drawn - _ESTIMATE_WITHIN, sample.drawn))
    if not parts:
        return None
    *_, (_, readings) = parts[-1].readings()
    value, sd = readings[tag], readings[sd_tag(tag)]
    if value.quality is not Quality.GOOD or value.value is None or sd.value is None:
        return None
    return Shown(value.value, sd.value)
