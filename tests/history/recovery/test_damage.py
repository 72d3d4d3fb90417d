"""Damage to the spool or the database costs only the damaged record."""

import sqlite3
from contextlib import closing
from itertools import accumulate
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import given, settings

from kaibel.history.recording import spool
from kaibel.history.recording.spool import Frame, Spool
from kaibel.history.recording.writer import HistoryWriter
from kaibel.history.recovery.damage import DamageLog
from kaibel.history.storage import layouts, schema
from kaibel.history.store import open_history
from kaibel.plant.errors import InputError
from tests.damage import FIRST_RELEASE, Damage, damages
from tests.history.scan_helpers import at, messages, note, record, scan, stored
from tests.supervisor.stepped import alarms_after, stepped

NAME = "000000000001.spool"
SPOOL = FIRST_RELEASE.read(f"spool/{NAME}")


def drain(queue):
    found = []
    while (peeked := queue.peek()) != ([], 0):
        found += peeked[0]
        if peeked[0]:
            queue.remove(peeked[0])
    assert (queue.records, queue.size_bytes) == (0, 0)
    queue.close()
    return found


def recovered(content):
    with TemporaryDirectory() as name:
        (Path(name) / NAME).write_bytes(content)
        frames = drain(Spool(Path(name), log := DamageLog()))
        return frames, [path.read_bytes() for path in Path(name).glob("*.unread")], log.news()


def check(damage):
    frames, _, _ = recovered(SPOOL)
    content, (start, stop) = damage.done_to(SPOOL), damage.span(SPOOL)
    ends = accumulate(frame.size for frame in frames)
    spared = [
        f for f, end in zip(frames, ends, strict=True) if end <= start or end - f.size >= stop
    ]
    found, aside, news = recovered(content)
    payloads = [frame.payload for frame in found]
    assert payloads == [frame.payload for frame in frames if frame.payload in payloads]
    assert {frame.payload for frame in spared} <= set(payloads)
    assert sum(frame.size for frame in found) + sum(map(len, aside)) == len(content)
    assert len(news) == len(aside)


@settings(max_examples=100)
@given(damages())
def test_any_damage_to_a_spool_spares_the_other_frames_and_is_kept_aside(damage):
    check(damage)


@pytest.mark.parametrize("place", range(0, 20, 3))
def test_damage_to_the_first_header_spares_the_other_frames(place):
    check(Damage("flip", place, b"\7"))


@pytest.mark.parametrize("kind", ["flip", "zero", "cut"])
def test_damage_to_a_spool_in_use_spares_the_other_frames(tmp_path, kind):
    queue, frames = Spool(tmp_path), [Frame(b"%050d" % n, 1) for n in range(4)]
    for frame in frames[:3]:
        queue.append(frame)
    path = tmp_path / NAME
    path.write_bytes(Damage(kind, 90, b"12345").done_to(path.read_bytes()))
    queue.append(frames[3])
    assert drain(queue) == [frames[n] for n in ([0, 3] if kind == "cut" else [0, 2, 3])]


def test_a_spool_whose_damage_cannot_be_copied_aside_is_not_deleted(tmp_path, monkeypatch):
    def refuse(*_):
        raise InputError("the disk is full")

    monkeypatch.setattr(spool, "keep_copy", refuse)
    (tmp_path / NAME).write_bytes(content := b"garbage" + SPOOL)
    assert drain(Spool(tmp_path))
    assert [path.read_bytes() for path in tmp_path.glob("*.unread")] == [content]


def test_the_frames_after_a_damaged_first_one_reach_the_history_with_an_alarm(rig, tmp_path):
    (tmp_path / "spool").mkdir()
    (tmp_path / "spool" / NAME).write_bytes(Damage("flip", 40, b"\0").done_to(SPOOL))
    with stepped(rig, tmp_path) as (service, _):
        assert service.writer.flush()
        assert "are damaged" in alarms_after(service, 8)["system.history"]
        notes = messages(service.history, kinds=["note"], oldest_first=True)
    assert notes == [f"spooled {n}" for n in range(1, 20)]


def spoil(history, table, *where, **values):
    with history.database.writing() as connection:
        assert connection.execute(table.update().where(*where).values(values)).rowcount


@pytest.mark.parametrize("data", [b"", b"\1\xff\xff\xff\xffgarbage", None])
def test_a_damaged_block_costs_only_its_scans(sqlite_history, data):
    record(sqlite_history, range(1000))
    with sqlite_history.database.reading() as connection:
        row = connection.execute(schema.blocks.select().order_by("first_us")).all()[1]
    fewer_rows = row.data[:1] + (row.scans - 1).to_bytes(4, "little") + row.data[5:]
    data = fewer_rows if data is None else data
    spoil(sqlite_history, schema.blocks, schema.blocks.c.id == row.id, data=data)
    assert len(stored(sqlite_history)) == 1000 - row.scans
    assert sqlite_history.trend(["T02"]).series["T02"].values[-1] == 999
    assert f"block {row.id} is damaged" in sqlite_history.database.damage.news()[0]


def test_a_damaged_open_block_stays_and_does_not_stop_the_recording(history):
    with HistoryWriter(history) as writer:
        scan(writer, 0, T02=0)
        assert writer.flush()
        spoil(history, schema.blocks, data=b"garbage")
        for second in (1, 1000, 2000):
            scan(writer, second, T02=second)
            assert writer.flush()
    assert stored(history) == [1, 1000, 2000]
    with history.database.reading() as connection:
        assert b"garbage" in [row.data for row in connection.execute(schema.blocks.select())]


def test_damaged_rollups_and_layouts_are_rebuilt(sqlite_history):
    record(sqlite_history, range(0, 3000, 3))
    before = sqlite_history.trend(["T02"], max_points=20)
    spoil(sqlite_history, schema.rollups, data=b"garbage")
    assert sqlite_history.trend(["T02"], max_points=20) == before
    spoil(sqlite_history, schema.layouts, tags='["T03"]')
    layouts._TAGS_BY_ID.clear()
    assert sqlite_history.tags() == []
    record(sqlite_history, [3000])
    values = sqlite_history.trend(["T02"], max_points=20).series["T02"].values
    assert (values[0], values[-1], len(stored(sqlite_history))) == (0, 3000, 1001)


@pytest.mark.parametrize("values", [{"new": "{"}, {"kind": "nope"}, {"message": "7"}])
def test_a_damaged_event_profile_or_run_hides_no_other(sqlite_history, values):
    history = sqlite_history
    with HistoryWriter(history) as writer:
        for second in range(3):
            writer.record_event(note(second, str(second)))
            writer.record_profile(at(second), [[float(second)]])
    spoil(history, schema.events, schema.events.c.message == "1", **values)
    spoil(history, schema.profiles, schema.profiles.c.id == 3, data=b"odd")
    spoil(history, schema.runs, rig="{")
    first = history.events(limit=2)
    assert [event.message for event in first.events] == ["2"]
    assert messages(history, cursor=first.cursor) == ["0"]
    assert history.profile() == (at(1), [[1.0]])
    assert [run.state for run in history.runs()] == ["clean"]
    assert len(history.database.damage.news()) == 3


def test_a_zeroed_page_of_the_database_file_costs_only_its_rows(rig, tmp_path):
    with open_history(rig, tmp_path) as history, HistoryWriter(history) as writer:
        for second in range(200):
            writer.record_event(note(second, f"note {second:03} " + "x" * 200))
    path = tmp_path / "history.sqlite"
    with closing(sqlite3.connect(path)) as connection:
        (size,) = connection.execute("PRAGMA page_size").fetchone()
    content = path.read_bytes()
    page = content.rindex(b"note 100") // size * size
    path.write_bytes(content[:page] + bytes(size) + content[page + size :])
    with open_history(rig, tmp_path) as history:
        assert 190 <= len(messages(history, limit=1000)) < 200
        assert "a page of the table events" in history.database.damage.news()[0]
