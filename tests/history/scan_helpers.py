"""Short ways to put scans into a history and to get them out."""

from datetime import UTC, datetime, timedelta

from kaibel.history.recording.writer import HistoryWriter
from kaibel.history.records import Event
from kaibel.plant.readings import Reading

START = datetime(2026, 3, 2, 8, tzinfo=UTC)


def at(seconds):
    return START + timedelta(seconds=float(seconds))


def note(seconds, message="", **fields):
    return Event(at(seconds), "note", "note", message=message, **fields)


def scan(writer, seconds, **values):
    time = at(seconds)
    readings = {t: v if isinstance(v, Reading) else Reading(v, time) for t, v in values.items()}
    writer.record_scan(time, readings)


def record(history, seconds, **tags):
    """One run. Each tag is a function of the second; by default T02 is the second itself."""
    with HistoryWriter(history) as writer:
        for second in seconds:
            scan(writer, second, **{t: f(second) for t, f in (tags or {"T02": float}).items()})


def stored(history, tag="T02"):
    return [value for part in history.scans([tag]) for value in part.values[:, 0].tolist()]


def messages(history, **query):
    return [event.message for event in history.events(**query).events]
