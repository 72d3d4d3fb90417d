"""Adding a run file to the history."""

from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from kaibel.history.files.run_file import Run
from kaibel.history.scans import BAD, GAP_PERIODS, GOOD, Scans, groups
from kaibel.history.storage.blocks import WINDOW_US, append_scans, read_scans
from kaibel.history.storage.runs import RunHead, begin_run
from kaibel.history.storage.timestamps import to_micros
from kaibel.history.store import History
from kaibel.history.tables.options import Progress
from kaibel.plant.errors import InputError

_SPAN_AT_ONCE_US = 32 * WINDOW_US


class Imported(NamedTuple):
    added: int
    present: int
    """Rows that the history had already."""


def import_run(history: History, run: Run, progress: Progress | None = None) -> Imported:
    """Store every row that is new, or none. Recorded values are never changed."""
    times_us = np.array([to_micros(time) for time in run.times])
    steps_us = np.diff(times_us)
    period_us = np.median(steps_us[steps_us > 0]) if steps_us.any() else 0
    after_gap = np.concatenate([[True], steps_us > GAP_PERIODS * period_us])
    added = 0
    with history.database.writing() as connection:
        for _, rows in groups(times_us // _SPAN_AT_ONCE_US):
            values = np.column_stack([column[rows] for column in run.values.values()])
            qualities = np.where(np.isnan(values), BAD, GOOD).astype(np.uint8)
            scans = Scans(tuple(run.values), times_us[rows], after_gap[rows], values, qualities)
            if new := _new_rows(connection, scans, run, rows.start):
                append_scans(connection, [new], seal=True)
                added += len(new)
            if progress:
                progress(rows.stop / len(times_us))
        if added:
            head = RunHead.new(history.rig, run.path.name)
            begin_run(connection, head, "imported", int(times_us[0]), int(times_us[-1]))
    return Imported(added, len(times_us) - added)


def _new_rows(connection: sa.Connection, scans: Scans, run: Run, offset: int) -> Scans:
    first_us, last_us = int(scans.times_us[0]), int(scans.times_us[-1])
    stored = read_scans(connection, scans.tags, first_us, last_us + 1)
    if stored is None:
        return scans
    known = stored.usable_values
    lefts = np.searchsorted(stored.times_us, scans.times_us, "left")
    rights = np.searchsorted(stored.times_us, scans.times_us, "right")
    for row in np.flatnonzero(rights > lefts):
        values, there = scans.values[row], known[lefts[row] : rights[row]]
        # The tolerance allows for a change of unit, and for the 15 digits of a spreadsheet.
        agrees = np.isnan(values) | (np.abs(there - values) <= 1e-9 * (1 + np.abs(values)))
        if not agrees.all(axis=1).any():
            column = int(np.argmin(agrees[0]))
            held = "no value" if np.isnan(there[0, column]) else f"{there[0, column]:.10g}"
            raise InputError(
                f"{run.path}, line {run.lines[offset + row]}: {scans.tags[column]} is "
                f"{values[column]:.10g}, but the history has {held} at that time; "
                "nothing was imported"
            )
    return scans[rights == lefts]
