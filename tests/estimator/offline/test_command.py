import csv

import numpy as np
import pytest

from kaibel.plant.errors import InputError
from tests.estimator.replay import PURITIES, worst_rms
from tests.estimator.run_files import run, write
from tests.support import kaibel


def read(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_it_writes_one_row_for_each_row(recording, tmp_path):
    source, output = write(tmp_path / "run.csv", recording, 240), tmp_path / "out.csv"
    done = kaibel("estimate", source, "-o", output)
    notice = "Rig: Kaibel pilot column (shipped as `reference`)\n"  # since --rig is not given
    assert (done.returncode, done.stderr) == (0, notice)
    rows = read(output)
    assert list(rows[0]) == ["time", *PURITIES, *(f"{tag}_sd" for tag in PURITIES)]
    assert [row["time"] for row in rows] == [row["time"] for row in read(source)]
    estimates = np.array([[float(row[tag]) for tag in PURITIES] for row in rows])
    assert worst_rms((estimates - recording.purities[:240])[180:]) < 0.005


def test_rows_with_no_estimate_are_empty_and_counted(recording, tmp_path):
    source = write(tmp_path / "run.csv", recording, 10, lambda row: row | {"heater": 0.0})
    done = run("estimate", source, "-o", tmp_path / "out.csv", "--all")
    assert "10 rows have no estimate: the column is not boiling" in done.stderr
    assert {row["feed_methanol"] for row in read(tmp_path / "out.csv")} == {""}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda row: {k: v for k, v in row.items() if k != "feed"}, "column feed is missing"),
        (lambda row: {k: v for k, v in row.items() if k[0] != "T"}, "T02, T06, T09 are missing"),
        (lambda row: row | {"heater": None}, "column heater has no values"),
        (lambda row: row | {"heater": 2700}, "line 2: heater is 2700, outside the rig's 0 to 3"),
        (lambda row: row | {"pressure": 1013}, "pressure is about 1013"),
    ],
)
def test_a_file_that_cannot_be_right_is_refused(recording, tmp_path, change, message):
    source, output = write(tmp_path / "run.csv", recording, 5, change), tmp_path / "out.csv"
    with pytest.raises(InputError, match=message):
        run("estimate", source, "-o", output)
    assert not output.exists()


def test_it_does_not_write_over_its_input(recording, tmp_path):
    source = write(tmp_path / "run.csv", recording, 5)
    with pytest.raises(InputError, match="is an input too"):
        run("estimate", source, "-o", source)
