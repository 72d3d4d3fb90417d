"""Each tag's minimum and maximum over steps of 32 s, 64 s and so on, for long trends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from kaibel.history.database import insert, report_damage
from kaibel.history.scans import Scans, Tags, group_starts, groups, pick
from kaibel.history.storage.compression import UNREADABLE, pack, unpack
from kaibel.history.storage.layouts import layout_id, layout_tags
from kaibel.history.storage.schema import rollups
from kaibel.history.storage.timestamps import SECOND_US

# Stored rows depend on these two.
STEPS_S = tuple(32 * 2**level for level in range(12))
_BUCKETS_PER_PAGE = 32

ReadScans = Callable[[Tags, int, int], Scans | None]
"""Gives the scans of a span, from which a damaged page is rebuilt. Without it, damage raises."""


@dataclass(frozen=True, slots=True)
class Buckets:
    """A row for each stretch of time that has scans, and a column for each tag."""

    tags: Tags
    first_us: NDArray[np.int64]
    last_us: NDArray[np.int64]
    low: NDArray[np.float64]
    """NaN if the bucket has no usable value."""
    high: NDArray[np.float64]
    broken: NDArray[np.bool_]
    """Whether a value was stale or bad, or a gap in the record ends here."""

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Buckets":
        return Buckets(self.tags, *(array[rows] for array in self._arrays))

    @property
    def _arrays(self) -> list[NDArray[Any]]:
        return [self.first_us, self.last_us, self.low, self.high, self.broken]

    @classmethod
    def of(cls, scans: Scans) -> "Buckets":
        """A bucket for each scan."""
        values = scans.usable_values
        broken = np.isnan(values) | scans.after_gap[:, None]
        return cls(scans.tags, scans.times_us, scans.times_us, values, values, broken)

    @classmethod
    def merge(cls, parts: Sequence["Buckets"], step_s: int) -> "Buckets":
        """Parts with the same tags, gathered into buckets of `step_s`."""
        columns = zip(*(part._arrays for part in parts), strict=True)
        rows = cls(parts[0].tags, *(np.concatenate(arrays) for arrays in columns))
        rows = rows[np.argsort(rows.first_us, kind="stable")]
        starts = group_starts(rows.first_us // (step_s * SECOND_US))
        return cls(
            rows.tags,
            rows.first_us[starts],
            np.maximum.reduceat(rows.last_us, starts),
            np.fmin.reduceat(rows.low, starts),
            np.fmax.reduceat(rows.high, starts),
            np.logical_or.reduceat(rows.broken, starts),
        )

    def select(self, tags: Tags) -> "Buckets":
        low, high = (pick(array, self.tags, tags, np.nan) for array in (self.low, self.high))
        broken = pick(self.broken, self.tags, tags, True)
        return Buckets(tags, self.first_us, self.last_us, low, high, broken)

    def to_bytes(self) -> bytes:
        return pack(self._arrays)

    @classmethod
    def from_bytes(cls, tags: Tags, data: bytes) -> "Buckets":
        n = len(tags)
        shapes = [("<i8", None), ("<i8", None), ("<f8", n), ("<f8", n), ("?", n)]
        return cls(tags, *unpack(data, shapes))


def add_to_rollups(
    connection: sa.Connection, scans: Scans, read_scans: ReadScans | None = None
) -> None:
    """Merge scans into the pages of every step. They may be older than what is there."""
    key = layout_id(scans.tags)
    buckets = Buckets.of(scans)
    rows: list[dict[str, Any]] = []
    for step_s in STEPS_S:
        buckets = Buckets.merge([buckets], step_s)
        pages = {page: buckets[part] for page, part in groups(buckets.first_us // _page_us(step_s))}
        old = connection.execute(
            rollups.delete()
            .where(rollups.c.step_s == step_s, rollups.c.layout_id == key)
            .where(rollups.c.page.in_(list(pages)))
            .returning(rollups.c.page, rollups.c.data)
        )
        for page, data in old.all():
            try:
                before = [Buckets.from_bytes(scans.tags, data)]
            except UNREADABLE:
                if read_scans is None:
                    raise
                insert(connection, rollups, rows)  # It is rebuilt from these finer steps.
                rows = []
                before = _rebuild(connection, scans.tags, step_s, page, read_scans)
            pages[page] = Buckets.merge([*before, pages[page]], step_s)
        rows += [
            {"step_s": step_s, "page": page, "layout_id": key, "data": content.to_bytes()}
            for page, content in pages.items()
        ]
    insert(connection, rollups, rows)


def read_rollups(
    connection: sa.Connection,
    tags: Tags,
    step_s: int,
    start_us: int,
    stop_us: int,
    read_scans: ReadScans | None = None,
) -> list[Buckets]:
    """The buckets of a span whose ends are multiples of the step."""
    page_us = _page_us(step_s)
    query = sa.select(rollups.c.page, rollups.c.layout_id, rollups.c.data).where(
        rollups.c.step_s == step_s,
        rollups.c.page.between(start_us // page_us, (stop_us - 1) // page_us),
    )
    pages = []
    for number, key, data in connection.execute(query).all():
        try:
            pages.append(Buckets.from_bytes(layout_tags(connection, key), data).select(tags))
        except UNREADABLE:
            if read_scans is None:
                raise
            pages += _rebuild(connection, tags, step_s, number, read_scans)
    return [page[(page.first_us >= start_us) & (page.first_us < stop_us)] for page in pages]


def rebuild_rollups(
    connection: sa.Connection,
    key: int,
    start_us: int,
    stop_us: int,
    read_sealed: Callable[[int, int], list[Scans]],
) -> None:
    """Make one layout's pages for a span anew, each from the blocks or from two finer pages."""

    def parts_of(step_s: int, page: int) -> list[Buckets]:
        if step_s > STEPS_S[0]:
            finer = rollups.c.step_s == step_s // 2, rollups.c.page.in_([2 * page, 2 * page + 1])
            query = sa.select(rollups.c.data).where(rollups.c.layout_id == key, *finer)
            try:
                tags = layout_tags(connection, key)
                return [Buckets.from_bytes(tags, data) for data in connection.scalars(query).all()]
            except UNREADABLE:
                report_damage(connection, f"a page of the {step_s // 2} s rollup", "is passed over")
        sealed = read_sealed(page * _page_us(step_s), (page + 1) * _page_us(step_s))
        return [Buckets.merge([Buckets.of(scans)], step_s) for scans in sealed]

    for step_s in STEPS_S:
        pages = rollups.c.page.between(start_us // _page_us(step_s), stop_us // _page_us(step_s))
        old = rollups.delete().where(rollups.c.step_s == step_s, rollups.c.layout_id == key, pages)
        for page in connection.scalars(old.returning(rollups.c.page)).all():
            if parts := parts_of(step_s, page):
                data = Buckets.merge(parts, step_s).to_bytes()
                row = {"step_s": step_s, "page": page, "layout_id": key, "data": data}
                connection.execute(rollups.insert(), row)


def delete_rollups(connection: sa.Connection, before_us: int) -> None:
    for step_s in STEPS_S:
        older = rollups.c.page < before_us // _page_us(step_s)
        connection.execute(rollups.delete().where(rollups.c.step_s == step_s, older))


def _rebuild(
    connection: sa.Connection, tags: Tags, step_s: int, page: int, read_scans: ReadScans
) -> list[Buckets]:
    report_damage(connection, f"page {page} of the {step_s} s rollup", "is rebuilt")
    span_us = page * _page_us(step_s), (page + 1) * _page_us(step_s)
    if step_s > STEPS_S[0]:
        return read_rollups(connection, tags, step_s // 2, *span_us, read_scans)
    return [Buckets.of(scans)] if (scans := read_scans(tags, *span_us)) else []


def _page_us(step_s: int) -> int:
    return step_s * SECOND_US * _BUCKETS_PER_PAGE
