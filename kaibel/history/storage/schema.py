"""The tables as the newest migration leaves them. docs/reference/history.md describes them."""

import sqlalchemy as sa

REVISION = "0002"

metadata = sa.MetaData()

# Only a plain INTEGER key counts up by itself in SQLite.
_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")

runs = sa.Table(
    "runs",
    metadata,
    sa.Column("id", _SERIAL, primary_key=True),
    sa.Column("key", sa.Text, nullable=False),
    sa.Column("start_us", sa.BigInteger, nullable=False),
    sa.Column("end_us", sa.BigInteger, nullable=False),
    sa.Column("state", sa.Text, nullable=False),
    sa.Column("batches", sa.BigInteger, nullable=False),
    sa.Column("version", sa.Text, nullable=False),
    sa.Column("source", sa.Text, nullable=False),
    sa.Column("rig", sa.Text, nullable=False),
    sa.Index("runs_by_key", "key", unique=True),
)

layouts = sa.Table(
    "layouts",
    metadata,
    sa.Column("id", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("tags", sa.Text, nullable=False),
)

blocks = sa.Table(
    "blocks",
    metadata,
    sa.Column("id", _SERIAL, primary_key=True),
    sa.Column("layout_id", sa.BigInteger, nullable=False),
    sa.Column("first_us", sa.BigInteger, nullable=False),
    sa.Column("last_us", sa.BigInteger, nullable=False),
    sa.Column("scans", sa.Integer, nullable=False),
    sa.Column("sealed", sa.SmallInteger, nullable=False),
    sa.Column("data", sa.LargeBinary, nullable=False),
    sa.Column("run_key", sa.Text),  # Only for imported blocks.
    sa.Index("blocks_by_time", "first_us", "last_us", "scans", "layout_id"),
    sa.Index("blocks_by_sealed", "sealed", "first_us"),
)

rollups = sa.Table(
    "rollups",
    metadata,
    sa.Column("step_s", sa.Integer, primary_key=True),
    sa.Column("page", sa.BigInteger, primary_key=True),
    sa.Column("layout_id", sa.BigInteger, primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

profiles = sa.Table(
    "profiles",
    metadata,
    sa.Column("id", _SERIAL, primary_key=True),
    sa.Column("time_us", sa.BigInteger, nullable=False),
    sa.Column("components", sa.Integer, nullable=False),
    sa.Column("data", sa.LargeBinary, nullable=False),
    sa.Index("profiles_by_time", "time_us"),
)

events = sa.Table(
    "events",
    metadata,
    sa.Column("id", _SERIAL, primary_key=True),
    sa.Column("time_us", sa.BigInteger, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("action", sa.Text, nullable=False),
    sa.Column("target", sa.Text, nullable=False),
    sa.Column("actor", sa.Text, nullable=False),
    sa.Column("old", sa.Text, nullable=False),
    sa.Column("new", sa.Text, nullable=False),
    sa.Column("accepted", sa.Boolean, nullable=False),
    sa.Column("message", sa.Text, nullable=False),
    sa.Column("search", sa.Text, nullable=False),
    sa.Index("events_by_time", "time_us", "id"),
)
