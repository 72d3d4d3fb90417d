import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.history.recording.writer import HistoryWriter
from kaibel.history.storage import rollups
from kaibel.history.storage.timestamps import to_micros
from kaibel.history.store import open_history
from kaibel.plant.errors import InputError
from kaibel.plant.readings import Quality, Reading
from tests.history.scan_helpers import at, record, scan

NOISE = np.random.default_rng(1).normal(size=40_000)


def line(history, *arguments, **options):
    """T02 as pairs of seconds and values."""
    times_ms, values = history.trend(["T02"], *arguments, **options).series["T02"]
    return [(t / 1000 - to_micros(at(0)) / 1e6, v) for t, v in zip(times_ms, values, strict=True)]


def test_few_scans_come_back_as_they_are_with_their_gaps(history):
    odd = {
        1: Reading(1.0, at(1), Quality.UNCERTAIN),
        2: Reading(1.0, at(1), Quality.STALE),
        4: Reading.bad(at(4), "open wire"),
    }
    record(history, [0, 1, 2, 3, 4, 5, 65], T02=lambda second: odd.get(second, second))
    record(history, [67])
    assert history.trend(["T02"]).step_s == 0
    assert line(history) == [
        *[(0, 0), (1, 1), (2, None), (3, 3), (4, None), (5, 5)],
        *[(35, None), (65, 65), (66, None), (67, 67)],
    ]


def test_a_long_trend_keeps_one_sample_spikes_and_gaps(history):
    odd = {7_777: 99.0, 12_345: -99.0, 3_000: Reading(500.0, at(0), Quality.STALE)}
    seconds = [s for s in range(20_000) if not 16_000 <= s < 16_010]
    record(history, seconds, T02=lambda second: odd.get(second, 1.0))
    points = line(history, at(-1e6), at(1e6), max_points=200)
    assert history.trend(["T02"], max_points=200).step_s == 256
    assert [v for _, v in points if v not in (1.0, None)] == [99.0, -99.0]
    assert [t for t, v in points if v is None] == pytest.approx([3_000, 16_010], abs=256)


def test_a_trend_includes_scans_that_are_not_rolled_up_yet(history):
    with HistoryWriter(history) as writer:
        for second in range(3_000):
            scan(writer, second, T02=second)
            if second in (1_500, 2_990, 2_999):
                assert writer.flush()
        assert [v for _, v in line(history, max_points=10)][-1] == 2_999


def test_scans_from_a_clock_that_stepped_back_reach_the_rollups(history):
    record(history, range(5_000), T02=lambda _: 1.0)
    record(history, [2_000], T02=lambda _: 7.0)
    assert max(v for _, v in line(history, max_points=10) if v) == 7.0


@pytest.fixture(scope="module")
def noisy(rig, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("KAIBEL_DATABASE_URL", raising=False)
        history = open_history(rig, tmp_path_factory.mktemp("noisy"))
    with history:
        record(history, range(len(NOISE)), T02=NOISE.__getitem__)
        yield history


@given(st.integers(0, len(NOISE) - 1), st.integers(0, len(NOISE)), st.integers(4, 3000))
def test_any_trend_has_the_extremes_of_its_span_and_nothing_else(noisy, first, length, limit):
    points = line(noisy, at(first), at(first + length), limit)
    times, values = zip(*points, strict=True)
    truth = NOISE[first : first + length + 1]
    assert len(points) <= limit
    assert (min(values), max(values)) == (truth.min(), truth.max())
    assert list(times) == sorted(times)
    assert (times[0], times[-1]) == (first, first + len(truth) - 1)


def test_the_work_for_a_trend_depends_on_its_points_and_not_on_its_span(noisy, monkeypatch):
    pages, read = [], rollups.Buckets.from_bytes
    monkeypatch.setattr(rollups.Buckets, "from_bytes", lambda *a: pages.append(1) or read(*a))
    noisy.trend(["T02"], max_points=200)
    assert 0 < len(pages) <= math.ceil(100 / 32) + 5


def test_a_falling_ramp_is_not_drawn_as_a_saw(sqlite_history):
    record(sqlite_history, range(2_000), T02=lambda second: -second)
    assert (np.diff([v for _, v in line(sqlite_history, max_points=50)]) <= 0).all()


def test_a_span_that_is_backwards_or_between_scans_is_empty(sqlite_history):
    record(sqlite_history, [0, 4])
    assert line(sqlite_history, at(1), at(3)) == line(sqlite_history, at(3), at(1)) == []


@pytest.mark.parametrize(("tags", "points"), [([], 100), (["T02"], 1), (["T02"], 10**9)])
def test_a_trend_beyond_the_limits_is_refused(sqlite_history, tags, points):
    with pytest.raises(InputError, match="a trend has"):
        sqlite_history.trend(tags, max_points=points)
