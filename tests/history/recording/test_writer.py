import errno
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest
import sqlalchemy as sa

from kaibel.history.recording import delivery, spool
from kaibel.history.recording.writer import HistoryWriter
from kaibel.history.records import Event
from kaibel.history.store import HistoryUnavailable, open_history
from kaibel.plant.errors import InputError
from kaibel.plant.rig import override_rig
from tests.history.scan_helpers import at, messages, note, record, scan, stored
from tests.support import wait_until

RECORD_UNTIL_KILLED = """
import itertools, sys, time
from kaibel.history.store import open_history
from kaibel.history.recording.writer import HistoryWriter
from kaibel.plant.rig import load_rig
from tests.history.scan_helpers import note, scan

with HistoryWriter(open_history(load_rig(), sys.argv[1])) as writer:
    for tenth in itertools.count():
        scan(writer, tenth / 10, T02=tenth)
        if tenth == 3:
            assert writer.record_event(note(0, "acknowledged")).result()
        print(tenth, flush=True)
        time.sleep(0.1)
"""


def no_space(_descriptor):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def test_a_locked_database_is_reported_and_its_rows_are_written_afterwards(impatient, history):
    with HistoryWriter(history) as writer:
        with history.database.writing():
            scan(writer, 0, T02=0)
            assert writer.record_event(note(0, "meanwhile")).result(30)
            assert "lock" in wait_until(lambda: writer.status().reason)
            scan(writer, 1, T02=1)
            assert (writer.status().ok, writer.status().backlog >= 3) == (False, True)
        wait_until(lambda: writer.status() == (True, "", 0, 0))
    assert (stored(history), messages(history)) == ([0, 1], ["meanwhile"])


def test_a_database_that_hangs_is_reported_and_events_are_still_kept(history, monkeypatch):
    monkeypatch.setattr(delivery, "_PATIENCE_S", 0.05)
    with HistoryWriter(history) as writer:
        with history.database.writing():
            assert writer.record_event(note(0, "first")).result(30)
            wait_until(lambda: "does not answer" in writer.status().reason)
            assert writer.record_event(note(1, "second")).result(30)
        wait_until(lambda: writer.status() == (True, "", 0, 0))
    assert messages(history) == ["second", "first"]


def test_recording_restarts_during_an_outage_and_catches_up(
    impatient, cluster, rig, tmp_path, monkeypatch
):
    monkeypatch.setenv("KAIBEL_DATABASE_URL", cluster.new_database())
    with open_history(rig, tmp_path) as history, HistoryWriter(history) as writer:
        scan(writer, 0, T02=0)
        assert writer.flush()
        cluster.stop()
        scan(writer, 1, T02=1)
    with open_history(rig, tmp_path) as history, HistoryWriter(history) as writer:
        try:
            scan(writer, 2, T02=2)
            assert writer.record_event(note(2, "in the outage")).result(30)
            assert str(cluster.port) in wait_until(lambda: writer.status().reason)
            with pytest.raises(HistoryUnavailable):
                history.span()
        finally:
            cluster.start()
        wait_until(lambda: writer.status() == (True, "", 0, 0))
        assert (stored(history), messages(history)) == ([0, 1, 2], ["in the outage"])
        assert [run.state for run in history.runs()] == ["recording", "clean"]


def test_a_spool_that_is_replayed_with_a_torn_end_adds_no_duplicates(history, tmp_path):
    with HistoryWriter(history) as writer:
        scan(writer, 0, T02=0)
        assert writer.record_event(note(0, "once")).result(30)
        (segment,) = history.spool_directory.glob("*.spool")
        content = segment.read_bytes()
    segment.write_bytes(content + content[:40])
    record(history, [1])
    assert (stored(history), messages(history)) == ([0, 1], ["once"])
    assert not list(history.spool_directory.glob("*.spool"))


def test_a_full_spool_loses_samples_openly_but_keeps_events(impatient, sqlite_history):
    with HistoryWriter(sqlite_history, spool_bytes=100) as writer:
        with sqlite_history.database.writing():
            for second in range(3):
                scan(writer, second, T02=second)
                assert writer.record_event(note(second, str(second))).result(30)
            assert "spool is full" in writer.status().reason
        wait_until(lambda: not writer.status().backlog)
        scan(writer, 3, T02=3)
        wait_until(lambda: writer.status() == (True, "", 0, 2))
    assert messages(sqlite_history) == ["2", "1", "0"]
    assert sqlite_history.trend(["T02"]).series["T02"].values == [0, None, 3]


def test_on_a_full_disk_rows_wait_in_memory_and_no_event_is_promised(
    impatient, history, monkeypatch
):
    with HistoryWriter(history) as writer:
        scan(writer, 0, T02=0)
        assert writer.flush()
        with monkeypatch.context() as patch, history.database.writing():
            patch.setattr(spool.os, "fsync", no_space)
            scan(writer, 1, T02=1)
            assert writer.record_event(note(1, "at risk")).result(30) is False
            assert "No space" in writer.status().reason
        scan(writer, 2, T02=2)
        wait_until(lambda: writer.status() == (True, "", 0, 0))
    assert (stored(history), messages(history)) == ([0, 1, 2], ["at risk"])


def test_a_database_that_is_full_takes_its_rows_once_there_is_room(impatient, sqlite_history):
    pages = 1

    @sa.event.listens_for(sqlite_history.database.engine, "checkout")
    def limit(connection, *_):
        connection.execute(f"PRAGMA max_page_count = {pages}")

    with HistoryWriter(sqlite_history) as writer:
        scan(writer, 0, T02=0)
        assert "full" in wait_until(lambda: writer.status().reason)
        pages = 10**6
        wait_until(lambda: writer.status() == (True, "", 0, 0))
    assert stored(sqlite_history) == [0]


@pytest.mark.skipif(sys.platform == "win32", reason="open files cannot be deleted")
def test_recording_goes_on_if_someone_deletes_the_spool(sqlite_history):
    with HistoryWriter(sqlite_history) as writer:
        scan(writer, 0, T02=0)
        assert writer.flush()
        shutil.rmtree(sqlite_history.spool_directory)
        scan(writer, 1, T02=1)
    assert stored(sqlite_history) == [0, 1]


def test_malformed_records_are_counted_and_hold_nothing_up(sqlite_history):
    naive = datetime.fromisoformat("2026-03-02T08:00")
    with HistoryWriter(sqlite_history) as writer:
        scan(writer, 0, T02=0)
        scan(writer, 1, T02="warm")
        scan(writer, 2, T02=2)
        writer.record_scan(naive, {})
        writer.record_profile(at(0), [[1.0], [0.5, 0.5]])
        assert writer.record_event(Event(naive, "note", "note")).result(30) is False
    assert writer.status().dropped == 4
    assert stored(sqlite_history) == [0, 2]
    assert writer.record_event(note(3)).result(0) is False


def test_a_batch_that_can_never_be_stored_is_set_aside(sqlite_history):
    sqlite_history.spool_directory.mkdir()
    spool.Spool(sqlite_history.spool_directory).append(spool.Frame(b"nonsense", 3))
    with HistoryWriter(sqlite_history) as writer:
        scan(writer, 0, T02=0)
    assert (stored(sqlite_history), writer.status().dropped) == ([0], 3)


def test_a_second_recorder_in_the_same_directory_is_refused(impatient, sqlite_history):
    with HistoryWriter(sqlite_history), pytest.raises(InputError, match="another kaibel"):
        record(sqlite_history, [0])


@pytest.mark.parametrize(
    ("error", "state"), [(KeyboardInterrupt, "clean"), (ZeroDivisionError, "interrupted")]
)
def test_a_run_that_ends_in_a_crash_is_flushed_and_marked(sqlite_history, error, state):
    def run_and_fail():
        with HistoryWriter(sqlite_history) as writer:
            scan(writer, 0, T02=0)
            raise error

    with pytest.raises(error):
        run_and_fail()
    assert (stored(sqlite_history), sqlite_history.runs()[0].state) == ([0], state)
    with HistoryWriter(sqlite_history) as writer:
        assert writer.previous_run_interrupted == (state == "interrupted")


def test_a_kill_loses_under_two_seconds_and_no_acknowledged_event(
    backend, rig, request, tmp_path, monkeypatch
):
    """One recorder is killed right after the event, and one later. They run side by side."""
    urls = dict.fromkeys([3, 30], "")
    if backend == "postgres":
        urls = {tenth: request.getfixturevalue("cluster").new_database() for tenth in urls}

    def record_until(killed_at):
        with subprocess.Popen(
            [sys.executable, "-c", RECORD_UNTIL_KILLED, tmp_path / str(killed_at)],
            stdout=subprocess.PIPE,
            cwd=request.config.rootpath,
            env=os.environ | {"KAIBEL_DATABASE_URL": urls[killed_at]},
        ) as child:
            try:
                return any(int(line) == killed_at for line in child.stdout)
            finally:
                child.kill()

    with ThreadPoolExecutor(len(urls)) as pool:
        assert all(pool.map(record_until, urls))
    for killed_at, url in urls.items():
        monkeypatch.setenv("KAIBEL_DATABASE_URL", url)
        with open_history(rig, tmp_path / str(killed_at)) as history:
            assert history.database.is_sqlite == (backend == "sqlite")
            check_after_a_kill(history, killed_at)


def check_after_a_kill(history, killed_at):
    assert all(run.state == "interrupted" for run in history.runs())
    with HistoryWriter(history) as writer:
        assert writer.previous_run_interrupted
        scan(writer, 100, T02=-1)
    *tenths, _ = stored(history)
    assert tenths == list(range(len(tenths)))
    assert len(tenths) > max(killed_at - 20, 3)
    assert messages(history) == ["acknowledged"]
    assert [run.state for run in history.runs()] == ["clean", "interrupted"]
    if history.database.is_sqlite:
        with history.database.reading() as connection:
            assert connection.exec_driver_sql("PRAGMA integrity_check").scalar() == "ok"


def record_hours(history, hours):
    with HistoryWriter(history) as writer:
        for hour in hours:
            scan(writer, hour * 3600, T02=hour)
            writer.record_profile(at(hour * 3600), [[1.0]])
            writer.record_event(note(hour * 3600, str(hour)))
            assert writer.flush()


def test_everything_is_kept_by_default(sqlite_history):
    record_hours(sqlite_history, [0, 50_000, 100_000])
    assert stored(sqlite_history) == [0, 50_000, 100_000]


def test_retention_deletes_old_samples_but_never_the_audit_trail(backend, rig, tmp_path):
    with open_history(override_rig(rig, {"storage.retention_days": 1.0}), tmp_path) as history:
        record_hours(history, [0, 10, 20, 30, 40])
        assert stored(history) == history.trend(["T02"]).series["T02"].values[::2] == [20, 30, 40]
        assert history.profile(at(19 * 3600)) is None
        assert messages(history) == ["40", "30", "20", "10", "0"]


def test_a_clock_set_years_ahead_does_not_wipe_the_history(rig, tmp_path):
    with open_history(override_rig(rig, {"storage.retention_days": 9.0}), tmp_path) as history:
        record_hours(history, [0, 48, 96, 100_000])
        assert stored(history) == [48, 96, 100_000]
