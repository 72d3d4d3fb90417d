"""A run is one span of recording, or one imported file."""

import uuid
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import datetime
from importlib.metadata import version
from typing import Any, Literal, NamedTuple, get_args

import sqlalchemy as sa

from kaibel.history.database import report_damage
from kaibel.history.recovery.salvage import whole_object
from kaibel.history.storage.compression import UNREADABLE
from kaibel.history.storage.events import storable
from kaibel.history.storage.schema import runs
from kaibel.history.storage.timestamps import from_micros
from kaibel.plant.rig import Rig

RunState = Literal["recording", "clean", "interrupted", "imported", "withdrawn"]


class RecordedRun(NamedTuple):
    id: int
    start: datetime
    end: datetime
    """The time of its last record."""
    state: RunState
    version: str
    """The release of kaibel that recorded it."""
    source: str
    """The name of an imported file."""
    rig: dict[str, Any]
    """The rig file's content."""


@dataclass(frozen=True, slots=True)
class RunHead:
    """What is known of a run when it begins."""

    key: str
    version: str
    source: str
    rig: str

    @classmethod
    def new(cls, rig: Rig, source: str = "") -> "RunHead":
        content = rig.model_dump_json(by_alias=True, exclude_unset=True)
        return cls(uuid.uuid4().hex, version("kaibel"), storable(source), content)


def begin_run(
    connection: sa.Connection, head: RunHead, state: RunState, start_us: int, end_us: int
) -> None:
    if state == "recording":
        unfinished = runs.update().where(runs.c.state == "recording")
        connection.execute(unfinished.values(state="interrupted"))
    row = {**asdict(head), "state": state, "start_us": start_us, "end_us": end_us, "batches": 0}
    connection.execute(runs.insert(), row)


def read_runs(
    connection: sa.Connection, limit: int, abandoned_key: str | None
) -> Iterator[RecordedRun]:
    for row in connection.execute(sa.select(runs).order_by(runs.c.id.desc()).limit(limit)).all():
        abandoned = row.state == "recording" and row.key == abandoned_key
        try:
            span = from_micros(row.start_us), from_micros(row.end_us)
        except UNREADABLE:
            report_damage(connection, f"run {row.id}")
            continue
        rig, is_known = whole_object(str(row.rig or "{}")), row.state in get_args(RunState)
        if rig is None or not is_known:
            report_damage(connection, f"run {row.id}", "is shown in part")
        state: RunState = row.state if is_known and not abandoned else "interrupted"
        yield RecordedRun(row.id, *span, state, row.version, row.source, rig or {})
