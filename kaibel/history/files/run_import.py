"""Adding a run file to the history, and withdrawing it again."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray
from pydantic import JsonValue

from kaibel.history.files.run_file import Run
from kaibel.history.records import Event
from kaibel.history.scans import BAD, GAP_PERIODS, GOOD, Scans, groups
from kaibel.history.storage.blocks import WINDOW_US, delete_blocks, import_scans, read_scans
from kaibel.history.storage.events import event_row
from kaibel.history.storage.runs import RunHead, begin_run
from kaibel.history.storage.schema import blocks, events, runs
from kaibel.history.storage.timestamps import to_micros
from kaibel.history.store import History
from kaibel.history.tables.options import Progress
from kaibel.plant.errors import InputError

_SPAN_AT_ONCE_US = 32 * WINDOW_US


class Imported(NamedTuple):
    added: int
    present: int
    """Rows that the history had already."""


def import_run(
    history: History, run: Run, progress: Progress | None = None, *, actor: str = ""
) -> Imported:
    """Store every row that is new, or none. Recorded values are never changed."""
    return import_numbered(history, run, progress, actor)[0]


def import_numbered(
    history: History, run: Run, progress: Progress | None, actor: str
) -> tuple[Imported, int | None]:
    """As `import_run`, and the number of the new run, if any row was new."""
    head, added, number = RunHead.new(history.rig, run.path.name), 0, None
    with history.database.writing() as connection:
        for new in _new_scans(connection, run, progress):
            import_scans(connection, new, head.key)
            added += len(new)
        if added:
            span_us = to_micros(run.times[0]), to_micros(run.times[-1])
            begin_run(connection, head, "imported", *span_us)
            number = connection.scalar(sa.select(runs.c.id).where(runs.c.key == head.key))
            _audit(connection, "import_run", head.source, actor, {"run": number, "rows": added})
    return Imported(added, len(run.times) - added), number


def count_new_rows(history: History, run: Run, progress: Progress | None = None) -> int:
    """How many rows an import would add. It is refused as the import would be."""
    with history.database.reading() as connection:
        return sum(map(len, _new_scans(connection, run, progress)))


def withdraw_run(history: History, number: int, actor: str = "", reason: str = "") -> int:
    """Delete the rows that an import added, and give their count. Its run stays, marked."""
    with history.database.writing() as connection:
        is_it = runs.c.id == min(max(number, 0), 2**63 - 1)
        run = connection.execute(sa.select(runs).where(is_it)).first()
        if run is None:
            raise InputError(f"{history.name}: there is no run {number}; see `kaibel history info`")
        if run.state == "withdrawn":
            return 0
        if run.state != "imported":
            raise InputError(f"run {number} was recorded, and only an import can be withdrawn")
        span_us, key = (run.start_us, run.end_us + 1), run.key
        if connection.scalar(sa.select(blocks.c.id).where(blocks.c.run_key == key)) is None:
            # An earlier release did not mark its blocks, so only their times tell whose they are.
            key, others = None, (runs.c.id != number, runs.c.state != "withdrawn")
            overlap = runs.c.start_us <= run.end_us, runs.c.end_us >= run.start_us
            if other := connection.scalar(sa.select(runs.c.id).where(*others, *overlap)):
                raise InputError(
                    f"the rows of run {number} cannot be told from those of run {other}, which "
                    "covers the same time; nothing was withdrawn"
                )
        rows = delete_blocks(connection, key, *span_us)
        connection.execute(runs.update().where(is_it).values(state="withdrawn"))
        details: JsonValue = {"run": number, "rows": rows}
        _audit(connection, "withdraw_import", run.source, actor, details, reason)
    return rows


def _audit(
    connection: sa.Connection, action: str, file: str, actor: str, new: JsonValue, reason: str = ""
) -> None:
    event = Event(datetime.now(UTC), "command", action, file, actor, new=new, message=reason)
    connection.execute(events.insert(), event_row(event))


def _new_scans(connection: sa.Connection, run: Run, progress: Progress | None) -> Iterator[Scans]:
    times_us = np.fromiter(map(to_micros, run.times), np.int64, len(run.times))
    steps_us = np.diff(times_us)
    period_us = np.median(steps_us[steps_us > 0]) if steps_us.any() else 0
    after_gap = np.concatenate([[True], steps_us > GAP_PERIODS * period_us])
    for _, rows in groups(times_us // _SPAN_AT_ONCE_US):
        values = np.column_stack([column[rows].copy() for column in run.values.values()])
        qualities = np.where(np.isnan(values), BAD, GOOD).astype(np.uint8)
        scans = Scans(tuple(run.values), times_us[rows], after_gap[rows], values, qualities)
        if new := _new_rows(connection, scans, run, rows.start):
            yield new
        if progress:
            progress(rows.stop / len(times_us))


def _new_rows(connection: sa.Connection, scans: Scans, run: Run, offset: int) -> Scans:
    first_us, last_us = int(scans.times_us[0]), int(scans.times_us[-1])
    stored = read_scans(connection, scans.tags, first_us, last_us + 1)
    if stored is None:
        return scans
    known = stored.usable_values
    lefts = np.searchsorted(stored.times_us, scans.times_us, "left")
    rights = np.searchsorted(stored.times_us, scans.times_us, "right")

    def agree(values: NDArray[np.float64], there: NDArray[np.float64]) -> NDArray[np.bool_]:
        # The tolerance allows for a change of unit, and for the 15 digits of a spreadsheet.
        close: NDArray[np.bool_] = np.abs(there - values) <= 1e-9 * (1 + np.abs(values))
        return np.isnan(values) | close

    same = agree(scans.values, known[np.minimum(lefts, len(known) - 1)]).all(axis=1)
    for row in np.flatnonzero((rights > lefts) & ~same):
        values, there = scans.values[row], known[lefts[row] : rights[row]]
        if not (agrees := agree(values, there)).all(axis=1).any():
            column = int(np.argmin(agrees[0]))
            held = "no value" if np.isnan(there[0, column]) else f"{there[0, column]:.10g}"
            raise InputError(
                f"{run.path}, line {run.lines[offset + row]}: {scans.tags[column]} is "
                f"{values[column]:.10g}, but the history has {held} at that time; "
                "nothing was imported. If an earlier import is wrong, withdraw it first"
            )
    return scans[rights == lefts]
