import math
from datetime import timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.history.files.run_file import read_run, write_run
from kaibel.history.tables import reader, value_store
from kaibel.history.tables.options import ReadOptions
from kaibel.plant.errors import InputError
from tests.history.scan_helpers import at

values = st.none() | st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(st.tuples(st.floats(0, 100), values), min_size=1, max_size=20), st.integers(-9, 9))
def test_what_is_written_is_read_back_exactly(rig, tmp_path_factory, rows, offset_h):
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    zone = timezone(timedelta(hours=offset_h))
    times = [at(1 + second).astimezone(zone) for second in np.cumsum([step for step, _ in rows])]
    with write_run(path, ["true_purity_D"]) as write:
        for time, (_, value) in zip(times, rows, strict=True):
            write(time, {"true_purity_D": value})
    run = read_run(path, rig)
    assert [time.isoformat() for time in run.times] == [time.isoformat() for time in times]
    expected = [math.nan if value is None else value for _, value in rows]
    np.testing.assert_array_equal(run.values["true_purity_D"], expected)


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "run.csv"
    path.write_text("old")
    with pytest.raises(ValueError, match="offset"), write_run(path, ["T02"]) as write:
        write(at(0).replace(tzinfo=None), {"T02": 1.0})
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "old")]


@pytest.mark.parametrize("name", ["no/such/run.csv", "."])
def test_a_place_that_cannot_be_written_is_named(tmp_path, name):
    with pytest.raises(InputError, match="cannot be written"), write_run(tmp_path / name, []):
        pass


def test_rows_know_their_lines_and_a_missing_column_is_named(rig, tmp_path):
    path = tmp_path / "run.csv"
    path.write_text("Run 7\ntime,T02,Q\n\n2026-03-02T08:00Z,74,1\n2026-03-02T09:00:07+01:00,,1\n")
    run = read_run(path, rig)
    assert (run.lines, run.elapsed_s.tolist(), run.ignored) == ([4, 5], [0, 7], ["Q"])
    run.require(["T02"])
    with pytest.raises(InputError, match=r"run.csv: column heater is missing.*Q.*--column"):
        run.require(["T02", "heater"])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["08:00:05Z,74", "08:00:00Z,74"], "line 3: the time goes back"),
        (["08:00Z,74"] * 12 + ["08:01Z,74"] * 12, "lost their seconds"),
        (["08:00:00Z,347.3"], "--temperature-unit K"),
    ],
)
def test_rows_that_would_be_misread_are_refused(rig, tmp_path, rows, message):
    path = tmp_path / "run.csv"
    path.write_text("time,T02\n" + "".join(f"2026-03-02T{row}\n" for row in rows))
    with pytest.raises(InputError, match=message):
        read_run(path, rig)


def test_kelvin_changes_temperatures_but_not_their_differences(rig, tmp_path):
    path = tmp_path / "run.csv"
    path.write_text("time,T02,T02_bias,heater\n2026-03-02T08:00Z,347.15,0.2,1.8\n")
    run = read_run(path, rig, ReadOptions(temperature_unit="K"))
    assert [column[0] for column in run.values.values()] == pytest.approx([74, 0.2, 1.8])


def test_columns_kept_on_disk_give_the_same_run(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(value_store, "_SPILL_AT", 2)
    monkeypatch.setattr(reader, "_CELLS_AT_ONCE", 3)
    path, values = tmp_path / "run.csv", [74, 99999, 76, 77, 78]
    path.write_text("time,T02,T06\n" + "".join(f"{at(-n)},{v},70\n" for n, v in enumerate(values)))
    run = read_run(path, rig, scratch=tmp_path)
    assert len(list(tmp_path.glob("*.values"))) == 2
    np.testing.assert_equal(dict(run.values), {"T02": [78, 77, 76, np.nan, 74], "T06": [70] * 5})
