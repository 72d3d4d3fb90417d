"""What calibration needs of a record: every sample, and the readings that were distrusted."""

from datetime import timedelta

import pytest
from typer.testing import CliRunner

from kaibel.cli import app
from kaibel.experiments.records.record import Record
from kaibel.plant.lab_samples import lab_sample
from kaibel.supervisor.commands.lab_samples import AddSamples, WithdrawSample
from kaibel.testing import run_offline

WAIT = '{ do = "wait", duration = "20 s" }'


def test_a_result_that_comes_late_joins_the_run_in_which_it_was_drawn(lab, rig):
    lab.queue(WAIT)
    lab.queue(WAIT)
    first, second = lab.finish(1), lab.finish(2)
    times = [first.ended - timedelta(seconds=5), second.ended - timedelta(seconds=5)]
    kept, wrong, later = (
        lab_sample(rig, times[run], "D", {"methanol": x})
        for run, x in [(0, 0.9), (0, 0.8), (1, 0.7)]
    )
    lab.do(AddSamples((kept, wrong, later)))
    lab.do(WithdrawSample(wrong))
    lab.archive.wait()
    assert [lab.archive.record(n).samples for n in (1, 2)] == [[kept], [later]]


def test_samples_imported_at_the_command_line_join_those_of_a_stored_run(tmp_path):
    plan, data = tmp_path / "plan.toml", tmp_path / "data"
    plan.write_text(f'format = 1\nname = "A"\nsteps = [{WAIT}, {{ do = "sample" }}]')
    record = run_offline(plan, data / "experiments", report=False)
    assert [sample.stream for sample in record.samples] == ["D", "S1", "S2", "B"]

    drawn = record.info.started + timedelta(seconds=3)
    rows = [f"{time.isoformat()},0.91" for time in (drawn, drawn + timedelta(hours=1))]
    (tmp_path / "gc.csv").write_text("\n".join(["time,purity_S1", *rows]))
    arguments = ["samples", "import", str(tmp_path / "gc.csv"), "--data", str(data)]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    first, *others = Record(record.directory).samples
    assert (first.drawn, first.fractions, len(others)) == (drawn, {"ethanol": 0.91}, 4)


def test_a_reading_that_the_cross_checks_found_bad_is_kept_apart_from_the_data(lab):
    lab.run(60)
    lab.bench.simulated.inject("stuck", "T53", size=30)
    lab.queue('{ do = "wait", duration = "90 s" }')
    lab.finish()
    record = lab.archive.record(1)
    assert record.data["T53"].tail(5).isna().all()
    assert record.readings["T53"].tail(5).to_numpy() == pytest.approx(30)
    assert record.readings.drop(columns="T53").equals(record.data.drop(columns="T53"))
