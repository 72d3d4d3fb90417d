import math
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from kaibel.history.recording.writer import HistoryWriter
from kaibel.history.records import Event
from kaibel.history.storage import schema
from kaibel.history.store import HistoryUnavailable, open_history
from kaibel.plant.errors import InputError
from kaibel.plant.readings import Quality, Reading
from tests.history.scan_helpers import at, messages, note, record, scan, stored
from tests.support import free_port


def test_migrations_build_exactly_the_declared_tables(history):
    assert history.database.revision() == schema.REVISION
    with history.database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_a_database_from_a_newer_release_is_refused(history, rig, tmp_path):
    with history.database.writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match="newer release"):
        open_history(rig, tmp_path / "data")


def test_a_file_that_is_no_database_is_refused_and_left_alone(rig, tmp_path):
    (tmp_path / "history.sqlite").write_text("minutes of a meeting\n" * 20)
    with pytest.raises(InputError, match="restore a backup"):
        open_history(rig, tmp_path)
    assert (tmp_path / "history.sqlite").read_text().startswith("minutes")


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://anna:s3cret@127.0.0.1:{port}/plant",
        "postgresql://127.0.0.1:{port}/plant?user=anna&password=s3cret",
        "postgresql://anna:x@s3cret@127.0.0.1:{port}/plant",
        "postgresql://anna:s3cret",
        "mysql://anna:s3cret@127.0.0.1:{port}/plant",
    ],
)
def test_no_message_shows_the_password(url, rig, tmp_path, monkeypatch):
    monkeypatch.setenv("KAIBEL_DATABASE_URL", url.format(port=free_port()))
    with pytest.raises(InputError) as caught, open_history(rig, tmp_path) as history:
        history.span()
    assert "s3cret" not in str(caught.value)


def test_an_empty_history_answers_every_question(history):
    assert history.span() is None
    assert history.profile() is None
    assert history.trend(["T02"]).series["T02"].values == []
    assert history.tags() == history.runs() == history.events().events == stored(history) == []
    assert history.size_bytes() > 0


def test_values_and_qualities_come_back_exactly(history):
    readings = {
        "T02": Reading(0.1 + 0.2, at(0.25)),
        "T06": Reading(80.0, at(0.25), Quality.UNCERTAIN),
        "T09": Reading(81.0, at(0.25), Quality.STALE),
        "T11": Reading(None, at(0.25), Quality.BAD),
    }
    with HistoryWriter(history) as writer:
        scan(writer, 0.25, **readings, T15=math.inf)
    (part,) = history.scans()
    assert list(part.readings()) == [(at(0.25), readings | {"T15": readings["T11"]})]


def test_a_span_includes_both_ends(history):
    record(history, range(3000))
    parts = list(history.scans(["T02"], at(100), at(2500)))
    assert len(parts) > 1
    assert np.concatenate([part.values[:, 0] for part in parts]).tolist() == list(range(100, 2501))
    assert history.span() == (at(0), at(2999))


def test_tags_may_change_between_runs(history):
    record(history, [0], T02=float, old=float)
    record(history, [1], new=float, T02=float)
    assert history.tags() == ["new", "T02", "old"]
    assert history.tags(end=at(0)) == ["T02", "old"]
    assert stored(history) == [0, 1]
    assert history.trend(["old"]).series["old"].values == [0, None]


def test_no_row_is_lost_when_the_clock_steps_back_or_repeats(history):
    seconds = [1000, 1001, 1001, 1001, -86_400 * 400, 5, 1000, 1002]
    with HistoryWriter(history) as writer:
        for number, second in enumerate(seconds):
            scan(writer, second, T02=number)
            assert writer.flush()
    assert stored(history) == [4, 5, 0, 6, 1, 2, 3, 7]


def test_the_profile_at_a_time_is_the_last_one_before_it(history):
    with HistoryWriter(history) as writer:
        writer.record_profile(at(0), np.full((66, 4), 0.25))
        writer.record_profile(at(10), [[0.75, 0.25]] * 3)
    assert history.profile(at(-1)) is None
    assert history.profile(at(9)) == (at(0), [[0.25] * 4] * 66)
    assert history.profile(at(10)) == history.profile() == (at(10), [[0.75, 0.25]] * 3)


def test_a_run_keeps_its_span_version_and_rig(history, rig):
    record(history, range(5))
    (run,) = history.runs()
    assert (run.start, run.end, run.state) == (at(0), at(4), "clean")
    assert run.version[0].isdigit()
    assert type(rig).model_validate(run.rig, strict=False).model_dump() == rig.model_dump()


def test_events_are_found_by_span_kind_and_literal_text(history):
    command = Event(at(3), "command", "set_output", "heater", "Åse", 1.5, {"kW": [2]}, False, "no")
    with HistoryWriter(history) as writer:
        for event in (note(0, "100% sure"), note(1, "ÜBER 80 °C"), note(2, "x'); --\\"), command):
            writer.record_event(event)
    assert history.events(kinds=["command", "trip"]).events == [command]
    assert messages(history, start=at(1), end=at(2)) == ["x'); --\\", "ÜBER 80 °C"]
    assert messages(history, text="%") == ["100% sure"]
    assert messages(history, text="über") == ["ÜBER 80 °C"]
    assert messages(history, text="'); --\\") == ["x'); --\\"]
    assert messages(history, text="åSE") == ["no"]
    assert messages(history, text="\0") == []


def test_pages_of_events_miss_and_repeat_nothing(history):
    with HistoryWriter(history) as writer:
        for number, second in enumerate([5, 5, 5, 1, 9, 5, 1]):
            writer.record_event(note(second, str(number)))
    seen, page = [], history.events(limit=2)
    while seen.extend(event.message for event in page.events) or page.cursor:
        page = history.events(limit=2, cursor=page.cursor)
    assert "".join(seen) == "4521063"
    assert history.events(cursor=10**30).events == []


def test_an_event_is_kept_even_if_no_database_could_hold_its_text(history):
    event = note(0, "a\0b\ud800", new=math.nan, old=["\udfff"])
    with HistoryWriter(history) as writer:
        assert writer.record_event(event).result(30)
    expected = replace(event, message="a\ufffdb\ufffd", new="NaN", old=["\ufffd"])
    assert history.events().events == [expected]


def test_a_reader_is_not_held_up_by_a_writer(impatient, sqlite_history):
    record(sqlite_history, [0])
    with closing(sqlite3.connect(sqlite_history.name)) as other:
        other.execute("BEGIN IMMEDIATE")
        assert stored(sqlite_history) == [0]
        with pytest.raises(HistoryUnavailable, match="locked"):
            sqlite_history.prune(at(1))
