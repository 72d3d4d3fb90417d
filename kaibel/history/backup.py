"""A backup is a SQLite history, whichever database it was taken from."""

import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import sqlalchemy as sa

from kaibel.history.database import Database, insert
from kaibel.history.files.atomic_write import replacing
from kaibel.history.recording.recorder_lock import RecorderLock
from kaibel.history.storage.schema import REVISION, events, metadata, runs
from kaibel.history.store import History
from kaibel.history.tables.options import Progress
from kaibel.plant.errors import InputError

_ROWS_AT_ONCE = 100
_SQLITE_MAGIC = b"SQLite format 3\0"


def back_up(
    history: History, path: Path, *, overwrite: bool = False, progress: Progress | None = None
) -> None:
    """Copy the history as it is at one moment, while recording goes on."""
    live = history.database.engine.url.database
    if history.database.is_sqlite and Path(str(live)).resolve() == path.resolve():
        raise InputError(f"{path}: this is the history itself; name another file")
    if path.exists() and not overwrite:
        raise InputError(f"{path}: exists already; name another file, or give --overwrite")
    with (
        replacing(path) as draft,
        closing(Database.sqlite(draft, live=False)) as copy,
        history.database.reading() as source,
        copy.writing() as target,
    ):
        _copy(source, target, progress)


def restore(history: History, path: Path, progress: Progress | None = None) -> None:
    """Fill an empty history from a backup. A failure leaves it empty."""
    try:
        with path.open("rb") as file:
            is_sqlite = file.read(len(_SQLITE_MAGIC)) == _SQLITE_MAGIC
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    with _up_to_date(path, is_sqlite=is_sqlite) as copy:
        if RecorderLock(history.spool_directory).is_taken():
            raise InputError(f"{history.name}: stop the supervisor before restoring")
        with copy.reading() as source, history.database.writing() as target:
            if target.scalar(sa.select(runs.c.id).limit(1)) is not None:
                raise InputError(
                    f"{history.name}: holds history already, and a restore never replaces any; "
                    "restore into a new directory or an empty database"
                )
            # Changes to users are audited even while nothing is being recorded.
            fields = [column for column in events.c if column is not events.c.id]
            own = [dict(row) for row in target.execute(sa.select(*fields)).mappings()]
            target.execute(events.delete())
            _copy(source, target, progress)
            insert(target, events, own)


@contextmanager
def _up_to_date(path: Path, *, is_sqlite: bool) -> Iterator[Database]:
    """A backup's database. One from an older release is migrated in a copy, and stays as it is."""
    with closing(Database.sqlite(path, live=False)) as original:
        if not is_sqlite or (revision := original.revision()) is None:
            raise InputError(f"{path}: this is not a backup of a kaibel history")
        if revision >= REVISION:
            yield original
            return
    with tempfile.TemporaryDirectory() as directory:
        draft = Path(directory, path.name)
        try:
            with closing(sqlite3.connect(path)) as old, closing(sqlite3.connect(draft)) as new:
                old.backup(new)
        except sqlite3.Error as error:
            raise InputError(f"{path}: cannot be copied to {directory}: {error}") from None
        with closing(Database.sqlite(draft, live=False)) as copy:
            yield copy


def _copy(source: sa.Connection, target: sa.Connection, progress: Progress | None) -> None:
    tables = metadata.sorted_tables
    counts = (source.execute(sa.select(sa.func.count()).select_from(table)) for table in tables)
    total, done = sum(count.scalar_one() for count in counts), 0
    for table in tables:
        query = sa.select(table).execution_options(yield_per=_ROWS_AT_ONCE)
        for rows in source.execute(query).mappings().partitions():
            target.execute(table.insert(), [dict(row) for row in rows])
            done += len(rows)
            if progress:
                progress(done / total)
        if target.dialect.name == "postgresql" and table.autoincrement_column is not None:
            counter = sa.func.pg_get_serial_sequence(table.name, "id")
            target.execute(sa.select(sa.func.setval(counter, sa.func.max(table.c.id))))
