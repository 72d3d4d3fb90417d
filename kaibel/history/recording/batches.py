"""A batch holds the records of a short interval. It is the unit that is spooled and stored."""

import json
import zlib
from base64 import b64decode, b64encode
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from itertools import groupby
from typing import Any

import sqlalchemy as sa

from kaibel.history.database import insert
from kaibel.history.scans import Scans
from kaibel.history.storage import schema
from kaibel.history.storage.blocks import append_scans
from kaibel.history.storage.runs import RunHead, RunState, begin_run


@dataclass(slots=True)
class Batch:
    head: RunHead
    number: int
    """Counts up within a run. The database remembers the last, so a replay adds nothing."""
    start_us: int
    end_us: int
    """With `start_us`, the span of the run so far."""
    state: RunState = "recording"
    scans: list[Scans] = field(default_factory=list)
    profiles: list[dict[str, Any]] = field(default_factory=list)
    events: list[dict[str, Any]] = field(default_factory=list)

    @property
    def records(self) -> int:
        return sum(map(len, self.scans)) + len(self.profiles) + len(self.events)

    def to_bytes(self) -> bytes:
        content = {
            "head": asdict(self.head),
            "place": [self.number, self.start_us, self.end_us, self.state],
            "scans": [[part.tags, b64encode(part.to_bytes()).decode()] for part in self.scans],
            "profiles": [row | {"data": b64encode(row["data"]).decode()} for row in self.profiles],
            "events": self.events,
        }
        return zlib.compress(json.dumps(content).encode(), 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Batch":
        content = json.loads(zlib.decompress(data))
        batch = cls(RunHead(**content["head"]), *content["place"])
        batch.scans = [Scans.from_bytes(tuple(t), b64decode(d)) for t, d in content["scans"]]
        batch.profiles = [row | {"data": b64decode(row["data"])} for row in content["profiles"]]
        batch.events = content["events"]
        return batch


def store_batches(connection: sa.Connection, batches: Sequence[Batch]) -> None:
    """Store the batches that the database does not have yet."""
    runs = schema.runs
    for key, group in groupby(batches, lambda batch: batch.head.key):
        stored = connection.scalar(sa.select(runs.c.batches).where(runs.c.key == key))
        new = [batch for batch in group if batch.number > (stored or 0)]
        if not new:
            continue
        first, last = new[0], new[-1]
        if stored is None:
            begin_run(connection, first.head, "recording", first.start_us, first.end_us)
        scans = [part for batch in new for part in batch.scans]
        if scans or last.state != "recording":
            append_scans(connection, scans, seal=last.state != "recording")
        insert(connection, schema.profiles, [row for batch in new for row in batch.profiles])
        insert(connection, schema.events, [row for batch in new for row in batch.events])
        progress = {"batches": last.number, "end_us": last.end_us, "state": last.state}
        connection.execute(runs.update().where(runs.c.key == key).values(progress))
