"""Audit records from outside the supervisor, which wait as files until the database has them.

The spool has a single writer, and the database may be down or not yet exist.
"""

import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import sqlalchemy as sa
from pydantic import TypeAdapter, ValidationError

from kaibel.history.database import Database
from kaibel.history.files.atomic_write import replacing
from kaibel.history.records import Event
from kaibel.history.storage.events import event_row
from kaibel.history.storage.schema import events

_EVENTS = TypeAdapter(list[Event])
_IDENTITY = ("time_us", "action", "target")


def post_events(directory: Path, posted: Sequence[Event]) -> Path:
    """Write the events, and return their file once it is on disk. Raises `InputError` otherwise."""
    path = directory / f"audit-{uuid.uuid4().hex}.json"
    with replacing(path) as draft:
        draft.write_bytes(_EVENTS.dump_json(list(posted)))
    return path


def waiting_events(directory: Path) -> list[Path]:
    return sorted(directory.glob(f"audit-{'[0-9a-f]' * 32}.json"))


def deliver_events(directory: Path, database: Database) -> None:
    """Each is stored once, even if several processes deliver it."""
    for path in waiting_events(directory):
        try:
            rows = [event_row(event) for event in _EVENTS.validate_json(path.read_bytes())]
        except OSError:
            continue  # Another process has delivered it, or will.
        except (ValidationError, TypeError):
            kept = path.with_name(f"{path.name}.damaged")
            database.damage.report(f"An audit record is damaged; its bytes are kept in {kept}")
            with suppress(OSError):
                path.replace(kept)
            continue
        with database.writing() as connection:
            for row in rows:
                same = (events.c[name] == row[name] for name in _IDENTITY)
                if connection.scalar(sa.select(events.c.id).where(*same).limit(1)) is None:
                    connection.execute(events.insert(), row)
        with suppress(OSError):
            path.unlink()
