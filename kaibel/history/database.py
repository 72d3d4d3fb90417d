"""Connections to SQLite or PostgreSQL: transactions, migrations and errors in plain words."""

import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from kaibel.history.recovery.damage import DamageLog
from kaibel.history.storage.schema import REVISION
from kaibel.plant.errors import InputError

_WAIT_S = 5
_WRITE_LOCK = 0x6B616962
_ROWS_PER_INSERT = 200
_RESTORE = "move the file aside, and restore a backup"
_MIGRATING = threading.Lock()  # Alembic keeps its state in module globals.
_POSTGRES_DEFAULTS = {
    "connect_timeout": _WAIT_S,
    "client_encoding": "utf8",
    # Without these, a pulled cable hangs a connection for hours.
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 30_000,
}


class HistoryUnavailable(InputError):
    """The database is down, locked or full. The same request may succeed later."""


class Database:
    """Safe to share between threads. Nothing is opened until it is needed."""

    def __init__(self, engine: sa.Engine, name: str) -> None:
        self.engine = engine
        self.name = name
        """Where the database is, without a password."""
        self.damage = DamageLog()
        engine.update_execution_options(kaibel_damage=self.damage)
        self._migrated = False

    @classmethod
    def sqlite(cls, path: Path, *, live: bool = True) -> "Database":
        """A database that is not `live` stays one file, which a read-only disk can serve."""
        url = sa.URL.create("sqlite", database=str(path.absolute()))
        engine = sa.create_engine(url, connect_args={"timeout": _WAIT_S}, max_overflow=-1)
        sa.event.listen(engine, "connect", _set_up_sqlite)
        if live:
            sa.event.listen(engine, "connect", _use_write_ahead_log)
        return cls(engine, str(path))

    @classmethod
    def from_url(cls, text: str, variable: str) -> "Database":
        """`variable` names the URL in messages, which never quote it: it holds a password."""
        try:
            url = sa.make_url(text.strip())
        except (sa.exc.ArgumentError, ValueError):
            url = sa.URL.create("unreadable")
        if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
            return cls.sqlite(Path(str(url.database)))
        split_password = "@" in f"{url.host}{url.database}"
        if url.get_backend_name() not in ("postgresql", "postgres") or split_password:
            raise InputError(
                f"{variable} must look like postgresql://USER:PASSWORD@HOST:PORT/DATABASE or "
                "sqlite:///FILE; in a password, write @ as %40"
            )
        try:
            engine = sa.create_engine(
                url.set(drivername="postgresql+psycopg"),
                connect_args={k: v for k, v in _POSTGRES_DEFAULTS.items() if k not in url.query},
                pool_pre_ping=True,
                max_overflow=-1,
            )
        except ImportError as error:
            raise InputError(
                f'{variable} names PostgreSQL, which needs: pip install "psycopg[binary]"'
            ) from error
        without_login = sa.URL.create("postgresql", None, None, url.host, url.port, url.database)
        return cls(engine, without_login.render_as_string())

    @property
    def is_sqlite(self) -> bool:
        return self.engine.dialect.name == "sqlite"

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """One consistent snapshot, which holds up no writer."""
        self.migrate()
        with self._transaction(writes=False) as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """One transaction. Writers are serialised, so each may read, merge and write back."""
        self.migrate()
        with self._transaction(writes=True) as connection:
            yield connection

    def migrate(self) -> None:
        """Create the tables, or bring those of an older release up to date."""
        if self._migrated:
            return
        if self.revision() != REVISION:
            with self._transaction(writes=True) as connection, _MIGRATING:
                self._upgrade(connection)
        self._migrated = True

    def revision(self) -> str | None:
        """The last migration applied; None if the database holds no history."""
        with self._transaction(writes=False) as connection:
            return _revision(connection)

    def size_bytes(self) -> int:
        with self.reading() as connection:
            if not self.is_sqlite:
                size = sa.func.pg_database_size(sa.func.current_database())
                return int(connection.execute(sa.select(size)).scalar_one())
            files = [Path(f"{self.engine.url.database}{end}") for end in ("", "-wal")]
            return sum(file.stat().st_size for file in files if file.exists())

    def close(self) -> None:
        self.engine.dispose()

    def _upgrade(self, connection: sa.Connection) -> None:
        from alembic import command, config, script

        settings = config.Config(attributes={"connection": connection})
        location = str(Path(__file__).with_name("migrations"))
        settings.set_main_option("script_location", location.replace("%", "%%"))
        known = script.ScriptDirectory.from_config(settings).walk_revisions()
        found = _revision(connection)
        if found is not None and found not in {step.revision for step in known}:
            raise InputError(
                f"{self.name}: the history was written by a newer release of kaibel (format "
                f"{found}; this one knows up to {REVISION}). Upgrade kaibel; nothing was changed"
            )
        command.upgrade(settings, "head")

    @contextmanager
    def _transaction(self, *, writes: bool) -> Iterator[sa.Connection]:
        if self.is_sqlite:
            opening = ["BEGIN IMMEDIATE" if writes else "BEGIN"]
        elif writes:
            opening = [
                f"SET LOCAL lock_timeout = '{_WAIT_S}s'",
                f"SELECT pg_advisory_xact_lock({_WRITE_LOCK})",
            ]
        else:
            opening = ["SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"]
        try:
            with self.engine.begin() as connection:
                for statement in opening:
                    connection.exec_driver_sql(statement)
                yield connection
                if not writes:  # SQLite refuses to commit once it has met a damaged page.
                    connection.rollback()
        except UnicodeDecodeError:  # SQLite quotes a damaged schema in its message.
            raise InputError(f"{self.name}: is damaged; {_RESTORE}") from None
        except (sa.exc.DataError, sa.exc.IntegrityError):
            raise  # The fault is in the rows, and trying again cannot help.
        except sa.exc.DBAPIError as error:
            cause = str(error.orig).strip().partition("\n")[0]
            if is_corruption(error):
                raise InputError(f"{self.name}: {cause}; {_RESTORE}") from None
            raise HistoryUnavailable(f"{self.name}: {cause}") from None


def insert(connection: sa.Connection, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Insert many rows in few statements.

    `executemany` releases the GIL for each row, and then waits 5 ms to get it back from a busy scan
    thread.
    """
    if len(rows) == 1:
        connection.execute(table.insert(), rows[0])
        return
    for start in range(0, len(rows), _ROWS_PER_INSERT):
        connection.execute(table.insert().values(list(rows[start : start + _ROWS_PER_INSERT])))


def is_corruption(error: sa.exc.DBAPIError) -> bool:
    name = getattr(error.orig, "sqlite_errorname", "")
    return name.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT"))


def report_damage(connection: sa.Connection, what: str, remedy: str = "is skipped") -> None:
    damage: DamageLog = connection.get_execution_options()["kaibel_damage"]
    damage.report(f"In the history's database, {what} is damaged, and {remedy}")


def readable_rows(
    connection: sa.Connection, query: sa.Select[Any], table: sa.Table, ids: sa.Select[Any]
) -> Iterator[Any]:
    """The rows of `query`, without those on a damaged page of an SQLite file.

    `ids` selects at least the ids of these rows, in their order, by way of an index.
    """
    try:
        rows = connection.execute(query).all()
    except sa.exc.DBAPIError as error:
        if not is_corruption(error):
            raise
    else:
        yield from rows
        return
    for number in connection.scalars(ids).all():
        try:
            yield from connection.execute(query.where(table.c.id == number)).all()
        except sa.exc.DBAPIError as error:
            if not is_corruption(error):
                raise
            report_damage(connection, f"a page of the table {table.name}")


def _revision(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table("alembic_version"):
        return None
    return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()


def _set_up_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.isolation_level = None  # We issue BEGIN, so that it covers reads and DDL too.
    connection.text_factory = lambda text: text.decode(errors="replace")  # It may be damaged.
    # A commit must outlast a power cut, because the spool then deletes its copy.
    connection.execute("PRAGMA synchronous = FULL")


def _use_write_ahead_log(connection: sqlite3.Connection, _record: object) -> None:
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute(f"PRAGMA journal_size_limit = {16 * 2**20}")
