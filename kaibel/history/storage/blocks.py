"""Scans in the database, as compressed blocks that each lie within one window of time.

New scans go in at once, as small open blocks. When their window has passed, these are sealed:
joined into one block, which compresses far better, and merged into the rollups.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import sqlalchemy as sa

from kaibel.history.database import insert, readable_rows, report_damage
from kaibel.history.scans import Scans, Tags, groups
from kaibel.history.storage.compression import UNREADABLE
from kaibel.history.storage.layouts import layout_tags, store_layout
from kaibel.history.storage.rollups import add_to_rollups, rebuild_rollups
from kaibel.history.storage.schema import blocks
from kaibel.history.storage.timestamps import SECOND_US

WINDOW_US = 256 * SECOND_US  # Stored rows depend on it.
_MAX_OPEN_BLOCKS = 600
_IS_OPEN = blocks.c.sealed == 0


def append_scans(connection: sa.Connection, parts: Sequence[Scans], *, seal: bool) -> None:
    """Store scans. `seal` leaves no block open, for the end of a run."""
    window = int(parts[-1].times_us[-1]) // WINDOW_US if parts else None
    summary = sa.select(
        sa.func.count(), sa.func.min(blocks.c.first_us), sa.func.max(blocks.c.first_us)
    )
    count, *ends_us = connection.execute(summary.where(_IS_OPEN)).one()
    seal = seal or count >= _MAX_OPEN_BLOCKS
    if count and (seal or any(end_us // WINDOW_US != window for end_us in ends_us)):
        sound = _read(connection, _IS_OPEN)
        parts = [*sound.values(), *parts]
        connection.execute(blocks.delete().where(blocks.c.id.in_(list(sound))))
        if len(sound) < count:  # A damaged block stays as it is.
            connection.execute(blocks.update().where(_IS_OPEN).values(sealed=1))
    for scans in _by_layout(parts):
        key = store_layout(connection, scans.tags)
        rows = [
            _row(key, scans[part], sealed=seal or number != window)
            for number, part in groups(scans.times_us // WINDOW_US)
        ]
        insert(connection, blocks, rows)
        sealed = scans if seal else scans[scans.times_us // WINDOW_US != window]
        if len(sealed):
            add_to_rollups(connection, sealed, partial(read_scans, connection))


def import_scans(connection: sa.Connection, scans: Scans, run_key: str) -> None:
    """Store scans in sealed blocks of their own, which `delete_blocks` can find again."""
    key = store_layout(connection, scans.tags)
    parts = (scans[part] for _, part in groups(scans.times_us // WINDOW_US))
    insert(connection, blocks, [_row(key, p, sealed=True) | {"run_key": run_key} for p in parts])
    add_to_rollups(connection, scans, partial(read_scans, connection))


def delete_blocks(
    connection: sa.Connection, run_key: str | None, start_us: int, stop_us: int
) -> int:
    """Delete a run's blocks within a span, and take them out of the rollups. Gives their scans."""
    own = blocks.c.run_key == run_key, blocks.c.first_us >= start_us, blocks.c.last_us < stop_us
    query = blocks.delete().where(_overlaps(start_us, stop_us), *own)
    deleted = connection.execute(query.returning(blocks.c.layout_id, blocks.c.scans)).all()
    for key in {key for key, _ in deleted}:
        rebuild_rollups(connection, key, start_us, stop_us, partial(_sealed, connection, key))
    return sum(count for _, count in deleted)


def read_scans(
    connection: sa.Connection, tags: Tags, start_us: int, stop_us: int, *, only_open: bool = False
) -> Scans | None:
    """The scans of a span, in order of time."""
    where = _overlaps(start_us, stop_us)
    found = _read(connection, sa.and_(where, _IS_OPEN) if only_open else where)
    parts = [part.select(tags) for part in found.values()]
    scans = Scans.join(parts).between(start_us, stop_us) if parts else None
    return scans or None


def first_time_us(connection: sa.Connection, start_us: int, stop_us: int) -> int | None:
    """No scan of the span is earlier than this; None if no block reaches into the span."""
    query = sa.select(blocks.c.first_us).where(_overlaps(start_us, stop_us))
    first_us = connection.scalar(query.order_by(blocks.c.first_us).limit(1))
    return None if first_us is None else max(int(first_us), start_us)


def extent_us(connection: sa.Connection, start_us: int, stop_us: int) -> tuple[int, int] | None:
    """The span without the empty time at its ends."""
    first_us = first_time_us(connection, start_us, stop_us)
    if first_us is None:
        return None
    query = sa.select(blocks.c.first_us).where(_overlaps(start_us, stop_us))
    newest_us = connection.execute(query.order_by(blocks.c.first_us.desc()).limit(1)).scalar_one()
    last = sa.select(sa.func.max(blocks.c.last_us)).where(_overlaps(newest_us, stop_us))
    last_us = connection.execute(last).scalar_one()
    if not isinstance(last_us, int):
        report_damage(connection, "the time of the newest block")
        last_us = (newest_us if isinstance(newest_us, int) else first_us) + WINDOW_US
    return first_us, min(last_us + 1, stop_us)


def more_scans_than(connection: sa.Connection, limit: int, start_us: int, stop_us: int) -> bool:
    """Counts only the blocks that lie wholly in the span, at a cost that `limit` bounds."""
    inside = sa.select(blocks.c.scans).where(
        blocks.c.first_us >= start_us, blocks.c.first_us < stop_us, blocks.c.last_us < stop_us
    )
    some = inside.limit(limit + 1).subquery()
    return (connection.scalar(sa.select(sa.func.sum(some.c.scans))) or 0) > limit


def recorded_tags(connection: sa.Connection, start_us: int, stop_us: int) -> Tags:
    """Every tag recorded in the span; those of the newest layout come first."""
    query = (
        sa.select(blocks.c.layout_id)
        .where(_overlaps(start_us, stop_us))
        .group_by(blocks.c.layout_id)
        .order_by(sa.func.max(blocks.c.last_us).desc(), blocks.c.layout_id)
    )
    tags: list[str] = []
    for key in connection.scalars(query).all():
        try:
            tags += layout_tags(connection, key)
        except UNREADABLE:
            report_damage(connection, f"layout {key}")
    return tuple(dict.fromkeys(tags))


def _overlaps(start_us: int, stop_us: int) -> sa.ColumnElement[bool]:
    return sa.and_(
        blocks.c.first_us >= start_us // WINDOW_US * WINDOW_US,
        blocks.c.first_us < stop_us,
        blocks.c.last_us >= start_us,
    )


def _read(connection: sa.Connection, where: sa.ColumnElement[bool]) -> dict[int, Scans]:
    """The undamaged blocks, by id."""
    query = sa.select(blocks.c.id, blocks.c.layout_id, blocks.c.data).where(where)
    rows = readable_rows(connection, query, blocks, sa.select(blocks.c.id).where(where))
    found = {}
    # Sorted here, since ORDER BY id can make the database scan the whole table.
    for number, key, data in sorted(rows, key=lambda row: row[0]):
        try:
            found[number] = Scans.from_bytes(layout_tags(connection, key), data)
        except UNREADABLE:
            report_damage(connection, f"block {number}")
    return found


def _sealed(connection: sa.Connection, key: int, start_us: int, stop_us: int) -> list[Scans]:
    where = sa.and_(_overlaps(start_us, stop_us), blocks.c.layout_id == key, ~_IS_OPEN)
    return list(_read(connection, where).values())


def _by_layout(parts: Sequence[Scans]) -> list[Scans]:
    by_tags: dict[Tags, list[Scans]] = {}
    for part in parts:
        by_tags.setdefault(part.tags, []).append(part)
    return [Scans.join(alike) for alike in by_tags.values()]


def _row(key: int, scans: Scans, *, sealed: bool) -> dict[str, Any]:
    return {
        "layout_id": key,
        "first_us": int(scans.times_us[0]),
        "last_us": int(scans.times_us[-1]),
        "scans": len(scans),
        "sealed": int(sealed),
        "data": scans.to_bytes(),
    }
