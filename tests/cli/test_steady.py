import json
import subprocess
import sys

import pytest

from kaibel.plant.rig import load_rig
from tests.support import kaibel


def test_json_has_the_purities_and_temperatures_at_table_1(run_main):
    report = json.loads(run_main("steady", "--json").stdout)
    purity = {"D": 0.975, "S1": 0.94, "S2": 0.94, "B": 0.975}
    assert report["purity"] == pytest.approx(purity, abs=0.015)
    assert len(report["temperature"]) == 24
    assert report["temperature"]["T61"] == pytest.approx(112, abs=1)


def test_the_operating_point_meets_the_limits_and_can_be_changed(run_main):
    report = json.loads(run_main("steady", "--operating-point", "--json").stdout)
    assert (report["outputs"]["heater"], report["outputs"]["feed"]) == (2.7, 0.75)
    assert all(report["purity"][name] > least for name, least in load_rig().purity_limits.items())
    run = run_main("steady", "--operating-point", "--set", "heater=2.6", "--json")
    outputs = json.loads(run.stdout)["outputs"]
    assert (outputs["heater"], outputs["feed"]) == (2.6, 0.75)


def test_less_methanol_in_the_feed_spoils_three_products(run_main):
    run = run_main("steady", "--set", "feed_composition=0.2,0.25,0.25,0.3", "--json")
    purity = json.loads(run.stdout)["purity"]
    assert all(0.78 < purity[product] < 0.83 for product in ("D", "S1", "S2"))


def test_settings_take_units_and_a_feed_has_the_composition_that_is_set(run_main):
    def outputs(*settings):
        run = run_main("steady", "--json", *(f"--set={setting}" for setting in settings))
        return json.loads(run.stdout)["outputs"]

    settled = outputs("heater=1800 W", "pressure=1000 mbar", "heat_loss_kw=5W", "feed=53.08 g/min")
    assert (settled["heater"], settled["feed"]) == pytest.approx((1.8, 1), abs=1e-3)
    settled = outputs("feed=60 g/min", "feed_composition=25wt%,25wt%,25wt%,25wt%")
    assert settled["feed"] == pytest.approx(
        15 * (1 / 32.04 + 1 / 46.07 + 1 / 60.1 + 1 / 74.12), 1e-3
    )


def test_the_table_survives_a_console_without_utf_8(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    run = kaibel("steady", "--rig", "alkanes")
    assert run.returncode == 0
    assert "heptane" in run.stdout


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("distillate=0.9", "reboiler would run dry"),
        ("bottoms=0.1", "would overflow"),
        ("heater=4", "from 0 to 3"),
        ("heatr=1", "did you mean `heater`"),
        ("heater=nan", "TAG=NUMBER"),
        ("heater=2 L/h", "--set heater=2 L/h: `L/h` is a volume flow, and a power is needed"),
    ],
)
def test_bad_input_exits_2_with_the_cause(run_main, setting, cause):
    run = run_main("steady", "--set", setting)
    assert (run.returncode, run.stdout) == (2, "")
    assert cause in run.stderr
    assert "Traceback" not in run.stderr


def test_init_writes_a_rig_and_never_overwrites_it(run_main, tmp_path):
    assert run_main("init", tmp_path / "my rig").returncode == 0
    rig = load_rig(tmp_path / "my rig")
    assert rig.devices["plc"].host == "127.0.0.1"
    assert rig.path(rig.storage.directory).is_relative_to(tmp_path.resolve() / "my rig")
    again = run_main("init", tmp_path / "my rig")
    assert again.returncode == 2
    assert "exists already" in again.stderr


def test_help_imports_no_heavy_library():
    code = "import sys, kaibel.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "casadi", "fastapi", "sqlalchemy", "pydantic"} & set(loaded)
