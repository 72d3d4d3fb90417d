import pytest

from kaibel.history.files.run_file import read_run, write_run
from kaibel.history.files.run_import import import_run
from kaibel.plant.errors import InputError
from tests.history.scan_helpers import at, record, stored


@pytest.fixture
def run_of(rig, tmp_path):
    def run_of(seconds):
        with write_run(tmp_path / "run.csv", ["T02", "level"]) as write:
            for second in seconds:
                write(at(second), {"T02": second / 1000})
        return read_run(tmp_path / "run.csv", rig)

    return run_of


def test_a_repeated_or_longer_import_adds_only_the_new_rows(history, run_of):
    assert import_run(history, run_of(range(0, 9000, 60))) == (150, 0)
    assert import_run(history, run_of(range(0, 9000, 60))) == (0, 150)
    assert import_run(history, run_of(range(0, 12000, 60))) == (50, 150)
    expected = [second / 1000 for second in range(0, 12000, 60)]
    assert stored(history) == history.trend(["T02"]).series["T02"].values == expected
    assert [(run.state, run.source) for run in history.runs()] == [("imported", "run.csv")] * 2


def test_a_silence_in_the_file_is_a_gap_in_the_trend(sqlite_history, run_of):
    import_run(sqlite_history, run_of([0, 1000, 2000, 9000, 10_000]))
    assert sqlite_history.trend(["T02"]).series["T02"].values == [0, 1, 2, None, 9, 10]


def test_an_import_that_contradicts_the_record_stores_nothing(history, run_of):
    record(history, [50_000], T02=lambda _: 75.0)
    with pytest.raises(InputError, match="line 7: T02 is 50, but the history has 75"):
        import_run(history, run_of(range(0, 60_000, 10_000)))
    assert (stored(history), len(history.runs())) == ([75.0], 1)
