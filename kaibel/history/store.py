"""The history of one rig, and its queries."""

import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import sqlalchemy as sa

from kaibel.history.database import Database, HistoryUnavailable, report_damage
from kaibel.history.recording.outbox import deliver_events, waiting_events
from kaibel.history.recording.recorder_lock import RecorderLock
from kaibel.history.records import EventKind
from kaibel.history.scans import Scans
from kaibel.history.storage import blocks, schema
from kaibel.history.storage.compression import UNREADABLE
from kaibel.history.storage.events import EventPage, read_events
from kaibel.history.storage.rollups import delete_rollups
from kaibel.history.storage.runs import RecordedRun, read_runs
from kaibel.history.storage.timestamps import from_micros, span_us, to_micros
from kaibel.history.tables.options import Progress
from kaibel.history.trend import Trend, read_trend
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig

__all__ = ["History", "HistoryUnavailable", "Profile", "open_history"]

DATABASE_FILE = "history.sqlite"
MIN_POINTS, MAX_POINTS = 4, 20_000
MAX_TREND_TAGS = 100
MAX_EVENTS = 10_000
_WINDOWS_PER_READ = 4


class Profile(NamedTuple):
    time: datetime
    fractions: list[list[float]]
    """Mole fractions, by stage and component."""


class History:
    """Safe to share between threads. A span includes both ends; None leaves that end open.

    Every method raises `HistoryUnavailable` while the database cannot be reached.
    """

    def __init__(self, database: Database, rig: Rig, directory: Path) -> None:
        self.database = database
        self.rig = rig
        self.spool_directory = directory / "spool"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_details: object) -> None:
        self.close()

    def close(self) -> None:
        self.database.close()

    @property
    def name(self) -> str:
        """Where the database is, without a password."""
        return self.database.name

    def trend(
        self,
        tags: Sequence[str],
        start: datetime | None = None,
        end: datetime | None = None,
        max_points: int = 2000,
    ) -> Trend:
        """Each tag's line, with at most `max_points` values besides the marks of its gaps."""
        if not MIN_POINTS <= max_points <= MAX_POINTS:
            raise InputError(f"a trend has {MIN_POINTS} to {MAX_POINTS} points, not {max_points}")
        if not 1 <= len(tags) <= MAX_TREND_TAGS:
            raise InputError(f"a trend has 1 to {MAX_TREND_TAGS} tags, not {len(tags)}")
        with self.database.reading() as connection:
            return read_trend(connection, tuple(tags), *span_us(start, end), max_points)

    def scans(
        self,
        tags: Sequence[str] | None = None,
        start: datetime | None = None,
        end: datetime | None = None,
        progress: Progress | None = None,
    ) -> Iterator[Scans]:
        """Every scan in order of time, a few minutes at a time; see `Scans.readings`.

        No connection is held between parts, so a slow reader holds nothing up.
        """
        wanted = tuple(self.tags(start, end) if tags is None else tags)
        with self.database.reading() as connection:
            start_us, stop_us = blocks.extent_us(connection, *span_us(start, end)) or (0, 0)
        length_us = stop_us - start_us
        while start_us < stop_us:
            with self.database.reading() as connection:
                first_us = blocks.first_time_us(connection, start_us, stop_us)
                if first_us is None:
                    return
                window = first_us // blocks.WINDOW_US + _WINDOWS_PER_READ
                start_us = min(window * blocks.WINDOW_US, stop_us)
                part = blocks.read_scans(connection, wanted, first_us, start_us)
            if part:
                yield part
            if progress:
                progress(1 - (stop_us - start_us) / length_us)

    def tags(self, start: datetime | None = None, end: datetime | None = None) -> list[str]:
        """The tags recorded in a span, which may include some that the rig no longer has."""
        with self.database.reading() as connection:
            return list(blocks.recorded_tags(connection, *span_us(start, end)))

    def span(self) -> tuple[datetime, datetime] | None:
        """The times of the first and the last scan; None if there is none."""
        with self.database.reading() as connection:
            extent = blocks.extent_us(connection, *span_us(None, None))
        return (from_micros(extent[0]), from_micros(extent[1] - 1)) if extent else None

    def profile(self, time: datetime | None = None) -> Profile | None:
        """The last profile at or before `time`. Its own time tells how old it was by then."""
        table = schema.profiles
        before_us = span_us(None, time)[1]
        query = sa.select(table).order_by(table.c.time_us.desc()).limit(1)
        with self.database.reading() as connection:
            while row := connection.execute(query.where(table.c.time_us < before_us)).first():
                try:
                    fractions = np.frombuffer(row.data, "<f4").reshape(-1, row.components)
                    return Profile(from_micros(row.time_us), fractions.tolist())
                except UNREADABLE:
                    report_damage(connection, f"profile {row.id}")
                    before_us = row.time_us
        return None

    def events(
        self,
        start: datetime | None = None,
        end: datetime | None = None,
        *,
        kinds: Collection[EventKind] | None = None,
        text: str = "",
        limit: int = 100,
        cursor: int | None = None,
        oldest_first: bool = False,
    ) -> EventPage:
        """A page of events, newest first. `text` is sought literally, in any letter case."""
        if not 1 <= limit <= MAX_EVENTS:
            raise InputError(f"a page has 1 to {MAX_EVENTS} events, not {limit}")
        span = span_us(start, end)
        with self.database.reading() as connection:
            return read_events(
                connection, span, kinds, text, limit, cursor, oldest_first=oldest_first
            )

    def runs(self, limit: int = 100) -> list[RecordedRun]:
        """The spans of recording and the imports, the latest first."""
        abandoned = RecorderLock(self.spool_directory).abandoned_run()
        with self.database.reading() as connection:
            return list(read_runs(connection, limit, abandoned))

    def size_bytes(self) -> int:
        return self.database.size_bytes()

    def prune(self, before: datetime) -> None:
        """Delete older scans, in whole blocks, and profiles. Events and runs always stay."""
        before_us = to_micros(before)
        scans, profiles = schema.blocks, schema.profiles
        older = (scans.c.first_us < before_us, scans.c.last_us < before_us)
        with self.database.writing() as connection:
            connection.execute(scans.delete().where(*older))
            connection.execute(profiles.delete().where(profiles.c.time_us < before_us))
            delete_rollups(connection, before_us // blocks.WINDOW_US * blocks.WINDOW_US)


def open_history(rig: Rig, directory: str | Path | None = None, *, create: bool = True) -> History:
    """Open the history in `directory`, by default the rig's own, and bring its tables up to date.

    A database that is down is no error here: the column must be able to run without it.
    """
    folder = rig.path(rig.storage.directory) if directory is None else Path(directory)
    variable = rig.storage.database_url_env
    if url := os.environ.get(variable, "").strip():
        database = Database.from_url(url, variable)
    elif create or has_history(rig, folder):
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot hold the history: {error.strerror}") from error
        database = Database.sqlite(folder / DATABASE_FILE)
    else:
        raise InputError(f"{folder}: there is no history here; give --rig RIG or --data DIR")
    try:
        with suppress(HistoryUnavailable):
            database.migrate()
    except InputError:
        database.close()
        raise
    with suppress(InputError):  # They wait until the database takes them.
        deliver_events(folder, database)
    return History(database, rig, folder)


def has_history(rig: Rig, directory: str | Path | None = None) -> bool:
    """Whether there is one to open, or a database is named for it."""
    folder = rig.path(rig.storage.directory) if directory is None else Path(directory)
    is_named = bool(os.environ.get(rig.storage.database_url_env, "").strip())
    return is_named or (folder / DATABASE_FILE).exists() or _has_only_audit_records(folder)


def _has_only_audit_records(folder: Path) -> bool:
    """A spool without a database file beside it shows that the database is elsewhere."""
    return bool(waiting_events(folder)) and not (folder / "spool").exists()
