"""Damage to a run's record costs only the damaged line, and never another run."""

from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import given

from kaibel.experiments.records.archive import Archive
from kaibel.experiments.records.record import Record
from kaibel.experiments.records.recovery import recover
from kaibel.experiments.runtime.runner import Runner
from kaibel.testing import Bench
from tests.damage import FIRST_RELEASE, damages

FILES = [name for name in FIRST_RELEASE.namelist() if name.startswith("experiments/")]


def damaged(directory, name, change):
    FIRST_RELEASE.extractall(directory, FILES)
    path = Path(directory, "experiments", name)
    path.write_bytes(change(path.read_bytes()))
    return path


def restarted(bench, directory):
    runner = Runner(bench.supervisor, Archive(directory, live=False, reports=False), None, 9)
    recover(runner)
    return runner


@pytest.fixture(scope="module")
def bench(rig):
    return Bench(rig, estimate=False)


@given(damages(["flip", "zero", "insert"], most_bytes=20))
def test_damage_to_the_data_or_events_costs_only_the_lines_that_it_touches(damage):
    for name, count in (
        ("data.csv", lambda r: len(r.data)),
        ("events.jsonl", lambda r: len(r.events)),
    ):
        lines = FIRST_RELEASE.read(f"experiments/0001/{name}").count(b"\n") - (name == "data.csv")
        with TemporaryDirectory() as directory:
            record = Record(damaged(directory, f"0001/{name}", damage.done_to).parent)
            assert lines - 2 <= count(record) <= lines


@pytest.mark.parametrize(
    ("old", "new", "lost"),
    [
        (b"time", b"\0\0me", 0),
        (b"T06,T09", b"T06T09", 0),
        (b"T06", b"T26", 0),
        (b"true_purity_D", b"true_\npurity_D", 0),
        (b"_sd,vapour_split,", b"_sd\0", 3),  # Later releases have more tags between these.
    ],
)
def test_a_damaged_header_of_an_earlier_release_gives_no_value_to_another_tag(
    tmp_path, old, new, lost
):
    sound = Record(damaged(tmp_path, "0001/data.csv", bytes).parent).data
    path = damaged(tmp_path, "0001/data.csv", lambda content: content.replace(old, new, 1))
    data = Record(path.parent).data
    named = [tag for tag in data if not tag.startswith("unnamed_")]
    assert len(named) == len(sound.columns) - lost
    assert data[named].equals(sound[named])


@given(damages())
def test_a_damaged_run_json_hides_no_run(bench, damage):
    with TemporaryDirectory() as directory:
        path = damaged(directory, "0001/run.json", damage.done_to)
        runner = restarted(bench, path.parents[1])
        assert [runner.runs[n].status for n in (2, 3)] == ["interrupted", "queued"]
        if 1 in runner.runs:
            assert (runner.runs[1].id, runner.runs[1].has_ended) == (1, True)
            assert len(runner.archive.record(1).data) == 5
        else:
            assert "newer release" in runner.archive.damage.news()[0]


def test_a_queued_run_that_is_damaged_is_kept_aside_never_runs_and_is_an_alarm(lab, tmp_path):
    path = damaged(tmp_path, "0003/run.json", lambda content: content[:-9])
    content = path.read_bytes()
    runner = restarted(lab.bench, path.parents[1])
    lab.bench.supervisor.attach(runner.follow)
    lab.run(2)
    assert (runner.runs[3].name, runner.runs[3].status) == ("Waiting", "interrupted")
    assert "Run 3: run.json was damaged" in lab.alarms["system.experiment_record"]
    assert [each.read_bytes() for each in path.parent.glob("*.damaged")] == [content]


def test_a_queued_plan_with_a_changed_digit_never_runs(lab, tmp_path):
    lab.queue('{ do = "wait", duration = "1 h" }')
    lab.queue('{ do = "set", values = { heater = 2 } }')
    lab.archive.wait()
    path = tmp_path / "0002" / "plan.toml"
    path.write_text(path.read_text().replace("heater = 2", "heater = 3"))
    info = restarted(lab.bench, tmp_path).runs[2]
    assert (info.status, info.reason) == ("failed", f"{path}: is damaged")
