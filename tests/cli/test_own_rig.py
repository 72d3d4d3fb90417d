"""The example of a lab's own rig, taken through the commands in its own directory."""

import json
import shutil

import pandas as pd
import pytest

from kaibel.plant.clock import SystemClock
from kaibel.plant.rig import load_rig
from kaibel.sim.rig import SimulatedRig
from kaibel.sim.servers import serve
from tests.cli.processes import on_a_free_port
from tests.live_service import ROOT


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples" / "own-rig", tmp_path / "lab"))


def test_check_finds_every_channel_of_the_simulated_rig(run_main, tmp_path):
    path = tmp_path / "lab" / "rig.toml"
    path.write_text(on_a_free_port(path.read_text(encoding="utf-8")), encoding="utf-8")
    rig = load_rig(path)
    with serve(rig, SimulatedRig(rig, SystemClock())):
        run = run_main("check", "--json")
    report = json.loads(run.stdout)
    assert (report["ok"], report["lost_protections"]) == (True, {})
    assert run.stderr == "Rig: Bench column K-2 (rig.toml)\n"


def test_the_plan_gives_a_table_in_the_labs_units(run_main):
    assert run_main("experiment", "run", "heat-sweep.toml", "--offline").returncode == 0
    assert run_main("experiment", "results", "kaibel-runs/0001", "-o", "table.csv").returncode == 0
    table = pd.read_csv("table.csv")
    assert table["steady"].all()
    assert table["heater [W]"].tolist() == [1200, 1300]
    assert table["vial [g]"].tolist() == [1.5, 1.5]
    assert table["feed [L/h]"].tolist() == pytest.approx([2, 2])
    assert table["TI-201 [°C]"].tolist() == pytest.approx([75, 75], abs=0.5)
    assert table["purity_Upper_mass [wt%]"].tolist() == pytest.approx([91.6, 91.6], abs=1.5)
    assert table["gc_Upper_mass [wt%]"].tolist() == pytest.approx([91.6, 91.6], abs=1.5)
