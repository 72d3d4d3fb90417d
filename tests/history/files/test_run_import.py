from contextlib import closing

import pytest

from kaibel.history.backup import restore
from kaibel.history.database import Database
from kaibel.history.files.run_file import read_run, write_run
from kaibel.history.files.run_import import count_new_rows, import_run, withdraw_run
from kaibel.history.storage.schema import blocks
from kaibel.history.store import open_history
from kaibel.plant.errors import InputError
from tests.damage import FIRST_RELEASE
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


def test_a_withdrawn_import_leaves_the_record_and_its_trends_as_they_were(history, run_of):
    record(history, range(1, 60_000, 600), T02=lambda _: 75.0, level=lambda _: 50.0)
    trends = [history.trend(["T02"], max_points=points) for points in (4, 40, 2000)]
    run = run_of(range(0, 90_000, 300))
    assert count_new_rows(history, run) == import_run(history, run, actor="anna").added == 300
    imported, recorded = history.runs()
    with pytest.raises(InputError, match="only an import"):
        withdraw_run(history, recorded.id)
    with pytest.raises(InputError, match="no run 99"):
        withdraw_run(history, 99)
    assert [withdraw_run(history, imported.id, "bo", "in °F") for _ in range(2)] == [300, 0]
    assert [history.trend(["T02"], max_points=points) for points in (4, 40, 2000)] == trends
    assert history.runs()[0].state == "withdrawn"
    assert [(e.action, e.actor, e.message) for e in history.events(kinds=["command"]).events] == [
        ("withdraw_import", "bo", "in °F"),
        ("import_run", "anna", ""),
    ]
    assert import_run(history, run) == (300, 0)


def test_an_import_by_the_first_release_is_withdrawn_unless_it_overlaps(sqlite_history, run_of):
    for seconds in ([0, 10], [1000, 1010], [1005]):
        import_run(sqlite_history, run_of(seconds))
    with sqlite_history.database.writing() as connection:
        connection.execute(blocks.update().values(run_key=None))
    assert withdraw_run(sqlite_history, 1) == 2
    with pytest.raises(InputError, match="cannot be told from those of run 3"):
        withdraw_run(sqlite_history, 2)
    assert stored(sqlite_history) == [1.0, 1.005, 1.01]


def test_the_first_releases_database_is_migrated_but_its_backup_is_not(rig, run_of, tmp_path):
    FIRST_RELEASE.extract("history.sqlite", tmp_path / "old")
    with open_history(rig, tmp_path / "new") as history:
        restore(history, tmp_path / "old/history.sqlite")
        before = stored(history)
    with closing(Database.sqlite(tmp_path / "old/history.sqlite")) as database:
        assert database.revision() == "0001"
    with open_history(rig, tmp_path / "old") as history:
        import_run(history, run_of([5000]))
        assert withdraw_run(history, history.runs()[0].id) == 1
        assert (stored(history), len(before)) == (before, 38)
