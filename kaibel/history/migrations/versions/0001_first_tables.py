"""Runs, scans and their rollups, profiles and events."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _serial() -> sa.Column[int]:
    return sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), primary_key=True)


def _columns(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def upgrade() -> None:
    op.create_table(
        "runs",
        _serial(),
        *_columns(sa.Text, "key", "state"),
        *_columns(sa.BigInteger, "start_us", "end_us", "batches"),
        *_columns(sa.Text, "version", "source", "rig"),
    )
    op.create_index("runs_by_key", "runs", ["key"], unique=True)
    op.create_table(
        "layouts",
        sa.Column("id", sa.BigInteger, primary_key=True, autoincrement=False),
        *_columns(sa.Text, "tags"),
    )
    op.create_table(
        "blocks",
        _serial(),
        *_columns(sa.BigInteger, "layout_id", "first_us", "last_us"),
        *_columns(sa.Integer, "scans"),
        *_columns(sa.SmallInteger, "sealed"),
        *_columns(sa.LargeBinary, "data"),
    )
    op.create_index("blocks_by_time", "blocks", ["first_us", "last_us", "scans", "layout_id"])
    op.create_index("blocks_by_sealed", "blocks", ["sealed", "first_us"])
    op.create_table(
        "rollups",
        *_columns(sa.Integer, "step_s"),
        *_columns(sa.BigInteger, "page", "layout_id"),
        *_columns(sa.LargeBinary, "data"),
        sa.PrimaryKeyConstraint("step_s", "page", "layout_id"),
    )
    op.create_table(
        "profiles",
        _serial(),
        *_columns(sa.BigInteger, "time_us"),
        *_columns(sa.Integer, "components"),
        *_columns(sa.LargeBinary, "data"),
    )
    op.create_index("profiles_by_time", "profiles", ["time_us"])
    op.create_table(
        "events",
        _serial(),
        *_columns(sa.BigInteger, "time_us"),
        *_columns(sa.Text, "kind", "action", "target", "actor", "old", "new"),
        *_columns(sa.Boolean, "accepted"),
        *_columns(sa.Text, "message", "search"),
    )
    op.create_index("events_by_time", "events", ["time_us", "id"])
