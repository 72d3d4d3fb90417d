"""The shipped plans, run on the simulator. tests/calibration runs the longest."""

import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from kaibel.cli import app
from kaibel.experiments.records.record import Record
from kaibel.experiments.reports.balances import balance_of
from kaibel.experiments.reports.tuning import proposals_of
from kaibel.plant.rig import load_rig
from kaibel.testing import run_offline
from kaibel.testing.offline import load_plan
from tests.live_service import TOKENS, live_demo

EXAMPLES = Path(__file__).parents[2] / "examples"
TRUE = ["true_purity_D", "true_purity_S1", "true_purity_S2", "true_purity_B"]


def experiment(*arguments, **options):
    return CliRunner().invoke(app, ["experiment", *map(str, arguments)], **options)


@pytest.mark.parametrize("name", ["reference", "pilot"])
def test_every_plan_suits_the_shipped_rigs(name):
    texts = {path: path.read_text(encoding="utf-8") for path in EXAMPLES.glob("*.toml")}
    plans = [load_plan(path, load_rig(name)) for path, text in texts.items() if "steps" in text]
    assert len(plans) >= 7


def test_cold_start_ends_on_spec_with_no_trip(tmp_path):
    plan, output = EXAMPLES / "cold-start.toml", tmp_path / "run.csv"
    done = experiment("run", plan, "--offline", "-o", output)
    assert done.exit_code == 0, done.output
    data = pd.read_csv(output)
    assert data.filter(regex=r"^T\d+$").iloc[0].tolist() == pytest.approx([20] * 24, abs=0.3)
    assert data["purity_D"].head(40).isna().all()  # nothing boils yet
    assert (data[TRUE].iloc[-1] >= [0.975, 0.94, 0.94, 0.975]).all()
    assert data["feed"].iloc[-1] == 0.75

    record = Record(tmp_path / "kaibel-runs" / "0001")
    assert [event for event in record.events if event.kind == "trip"] == []
    assert (record.info.seed, record.plan_text) == (0, plan.read_text(encoding="utf-8"))
    balance = balance_of(record.rig, record.between(record.info.marks[-1]))
    assert abs(balance.unaccounted) < 0.02 * balance.feed
    page = (record.directory / "report.html").read_text(encoding="utf-8")
    assert "balance_error [%]" in page
    assert "<script src" not in page


@pytest.mark.parametrize("name", ["feed-step", "feed-composition"])
def test_the_papers_figures_have_c3_keep_the_side_streams_better_than_c2(tmp_path, name):
    record = run_offline(EXAMPLES / f"{name}.toml", tmp_path, report=False, estimate=False)
    assert record.info.status == "finished", record.info.reason
    cases = {m.label[-2:]: record.between(m) for m in record.info.marks if m.kind == "case"}
    drift = {name: (data[TRUE] - data[TRUE].iloc[0]).abs() for name, data in cases.items()}
    assert drift["c3"].loc[: cases["c3"].index[0] + pd.Timedelta("65 min")].iloc[-1].max() < 0.01
    assert drift["c2"]["true_purity_S2"].max() > 2 * drift["c3"]["true_purity_S2"].max()


def test_step_tests_give_tunings_near_the_models_and_apply_only_on_an_engineers_word(tmp_path):
    record = run_offline(EXAMPLES / "tune-loops.toml", tmp_path, report=False, estimate=False)
    proposals = proposals_of(record)
    assert len(proposals) == 5
    for each in proposals:
        assert 0.5 < each.tuning.gain / each.present.gain < 2, each.loop
    assert proposals[-1].model.slope == pytest.approx(-50 / 30 / 60, rel=0.1)  # % a mol, per second

    with live_demo(tmp_path / "demo") as demo:
        url = f"{demo.url}/#token={TOKENS['engineer']}"
        before = demo.service.supervisor.snapshot.loops
        done = experiment(
            "tune", record.directory, "--apply", "--url", url, input="n\ny\nn\nn\nn\n"
        )
        after = demo.service.supervisor.snapshot.loops
    assert done.exit_code == 0, done.output
    assert after["liquid_split"].gain == before["liquid_split"].gain
    assert after["distillate"].gain == proposals[1].tuning.gain


def test_the_client_script_runs_offline(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["client_script.py", "--offline"])
    runpy.run_path(str(EXAMPLES / "client_script.py"), run_name="__main__")
    assert "0.8250" in capsys.readouterr().out


def test_a_rehearsal_that_trips_says_so_and_exits_with_1(tmp_path, monkeypatch):
    steps = '[{ do = "fault", kind = "estop" }, { do = "wait", duration = "1 h" }]'
    (tmp_path / "plan.toml").write_text(f'format = 1\nname = "Trip"\nsteps = {steps}')
    monkeypatch.chdir(tmp_path)
    done = experiment("run", "plan.toml", "--offline")
    assert done.exit_code == 1
    assert "Run 1 aborted: tripped: The emergency stop is pressed" in done.stderr
    refused = experiment("check", "plan.toml")
    assert "plan.toml: step 1 (fault): is for the simulator only" in str(refused.exception)


def test_least_energy_settles_on_spec_with_far_less_heat(tmp_path):
    text = (EXAMPLES / "least-energy.toml").read_text(encoding="utf-8")
    (tmp_path / "sooner.toml").write_text(text.replace('"1 h"', '"20 min"'), encoding="utf-8")
    record = run_offline(tmp_path / "sooner.toml", tmp_path, report=False)
    assert record.info.status == "finished", record.info.reason
    settled = record.between(record.info.marks[-1]).mean()
    assert record.data["heater"].iloc[1] == 3
    assert settled["heater"] < 2.0
    assert (settled[TRUE] > [0.974, 0.939, 0.939, 0.974]).all()
    assert sum(event.action == "add_samples" and event.accepted for event in record.events) == 4
