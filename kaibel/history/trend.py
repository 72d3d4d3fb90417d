"""Trend series: every scan when there are few, otherwise the extremes of each step."""

from functools import partial
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from kaibel.history.scans import Scans, Tags
from kaibel.history.storage.blocks import extent_us, more_scans_than, read_scans
from kaibel.history.storage.rollups import STEPS_S, Buckets, read_rollups
from kaibel.history.storage.timestamps import SECOND_US


class Series(NamedTuple):
    times_ms: list[int]
    """Milliseconds since 1970 in UTC, in order."""
    values: list[float | None]
    """None breaks the line: data were stale, bad or absent there."""


class Trend(NamedTuple):
    series: dict[str, Series]
    step_s: int
    """0 if every scan is there; otherwise each step gives its minimum and its maximum."""


def read_trend(
    connection: sa.Connection, tags: Tags, start_us: int, stop_us: int, max_points: int
) -> Trend:
    empty = Trend({tag: Series([], []) for tag in tags}, 0)
    extent = extent_us(connection, start_us, stop_us) if start_us < stop_us else None
    if extent is None:
        return empty
    start_us, stop_us = extent
    step_s = 1
    while _steps_touched(start_us, stop_us, step_s) > max_points // 2:
        step_s *= 2

    if step_s < STEPS_S[0] or not more_scans_than(connection, max_points, start_us, stop_us):
        scans = read_scans(connection, tags, start_us, stop_us)
        if scans is None:
            return empty
        if len(scans) <= max_points:
            return Trend(_every_scan(scans), 0)
        parts = [Buckets.of(scans)]
    else:
        parts = _cover(connection, tags, start_us, stop_us, min(step_s, STEPS_S[-1]))
        if recent := read_scans(connection, tags, start_us, stop_us, only_open=True):
            parts.append(Buckets.of(recent))
    if not any(len(part.first_us) for part in parts):  # All of it is damaged.
        return empty
    return Trend(_extremes(Buckets.merge(parts, step_s)), step_s)


def _steps_touched(start_us: int, stop_us: int, step_s: int) -> int:
    step_us = step_s * SECOND_US
    return (stop_us - 1) // step_us - start_us // step_us + 1


def _cover(
    connection: sa.Connection, tags: Tags, start_us: int, stop_us: int, step_s: int
) -> list[Buckets]:
    """The whole steps of the span, and finer ones at its ends, so nothing outside it shows."""
    if start_us >= stop_us:
        return []
    if step_s < STEPS_S[0]:
        scans = read_scans(connection, tags, start_us, stop_us)
        return [Buckets.of(scans)] if scans else []
    step_us, finer_s = step_s * SECOND_US, step_s // 8
    inner_start_us, inner_stop_us = -(-start_us // step_us) * step_us, stop_us // step_us * step_us
    if inner_start_us >= inner_stop_us:
        return _cover(connection, tags, start_us, stop_us, finer_s)
    return [
        *_cover(connection, tags, start_us, inner_start_us, finer_s),
        *read_rollups(
            connection, tags, step_s, inner_start_us, inner_stop_us, partial(read_scans, connection)
        ),
        *_cover(connection, tags, inner_stop_us, stop_us, finer_s),
    ]


def _every_scan(scans: Scans) -> dict[str, Series]:
    return {
        tag: _line(scans.times_us, values, scans.after_gap)
        for tag, values in zip(scans.tags, scans.usable_values.T, strict=True)
    }


def _extremes(buckets: Buckets) -> dict[str, Series]:
    times_us = np.column_stack([buckets.first_us, buckets.last_us]).ravel()
    series = {}
    for column, tag in enumerate(buckets.tags):
        low, high = buckets.low[:, column], buckets.high[:, column]
        # Which came first is not stored. Following the slope keeps a ramp from showing as a
        # sawtooth.
        falling = np.gradient(low + high) < 0 if len(low) > 1 else np.zeros(1, bool)
        values = np.column_stack([np.where(falling, high, low), np.where(falling, low, high)])
        breaks = np.column_stack([buckets.broken[:, column], np.zeros(len(low), bool)])
        series[tag] = _line(times_us, values.ravel(), breaks.ravel())
    return series


def _line(
    times_us: NDArray[np.int64], values: NDArray[np.float64], break_before: NDArray[np.bool_]
) -> Series:
    known = ~np.isnan(values)
    cuts = np.flatnonzero(break_before[1:] & known[1:] & known[:-1]) + 1
    times_us = np.insert(times_us, cuts, (times_us[cuts - 1] + times_us[cuts]) // 2)
    points = np.insert(values, cuts, np.nan).tolist()
    return Series((times_us // 1000).tolist(), [v if v == v else None for v in points])
