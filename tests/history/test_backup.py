from pathlib import Path

import pytest

from kaibel.history.backup import back_up, restore
from kaibel.history.recording.writer import HistoryWriter
from kaibel.history.store import open_history
from kaibel.plant.errors import InputError
from tests.history.scan_helpers import at, messages, note, record, scan, stored


def test_a_backup_taken_while_recording_is_of_one_moment_and_restores(
    backend, history, rig, tmp_path, request, monkeypatch
):
    with HistoryWriter(history) as writer:
        for second in range(1000):
            scan(writer, second, T02=second)
        writer.record_profile(at(0), [[1.0]])
        writer.record_event(note(0, "before"))
        assert writer.flush()

        def record_more(_share):
            scan(writer, 2000, T02=2000)
            writer.record_event(note(2000, "during"))
            assert writer.flush()

        back_up(history, tmp_path / "copy.sqlite", progress=record_more)
    assert [path.name for path in tmp_path.iterdir() if path.is_file()] == ["copy.sqlite"]

    if backend == "postgres":
        monkeypatch.setenv("KAIBEL_DATABASE_URL", request.getfixturevalue("cluster").new_database())
    with open_history(rig, tmp_path / "new") as restored:
        restore(restored, tmp_path / "copy.sqlite")
        assert restored.profile() == history.profile()
        with HistoryWriter(restored) as writer:
            scan(writer, 1000, T02=1000)
            writer.record_event(note(1000, "after"))
        assert stored(restored) == list(range(1001))
        assert messages(restored) == ["after", "before"]
        assert restored.trend(["T02"], max_points=10).series["T02"].values[0] == 0


def test_nothing_is_overwritten_unasked(sqlite_history, tmp_path):
    record(sqlite_history, [0])
    copy = tmp_path / "copy.sqlite"
    copy.write_text("an older backup")
    with pytest.raises(InputError, match="--overwrite"):
        back_up(sqlite_history, copy)
    with pytest.raises(InputError, match="not a backup"):
        restore(sqlite_history, copy)
    assert copy.read_text() == "an older backup"
    with pytest.raises(InputError, match="the history itself"):
        back_up(sqlite_history, Path(sqlite_history.name), overwrite=True)
    back_up(sqlite_history, copy, overwrite=True)
    with pytest.raises(InputError, match="holds history already"):
        restore(sqlite_history, copy)
    with HistoryWriter(sqlite_history), pytest.raises(InputError, match="stop the supervisor"):
        restore(sqlite_history, copy)
