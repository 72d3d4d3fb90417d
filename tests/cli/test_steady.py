import json
import subprocess
import sys

import pytest

from kaibel.plant.rig import load_rig
from tests.support import kaibel


def test_json_has_the_purities_and_temperatures_at_table_1():
    report = json.loads(kaibel("steady", "--json").stdout)
    purity = {"D": 0.975, "S1": 0.94, "S2": 0.94, "B": 0.975}
    assert report["purity"] == pytest.approx(purity, abs=0.015)
    assert len(report["temperature"]) == 24
    assert report["temperature"]["T61"] == pytest.approx(112, abs=1)


def test_less_methanol_in_the_feed_spoils_three_products():
    run = kaibel("steady", "--set", "feed_composition=0.2,0.25,0.25,0.3", "--json")
    purity = json.loads(run.stdout)["purity"]
    assert all(0.78 < purity[product] < 0.83 for product in ("D", "S1", "S2"))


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
    ],
)
def test_bad_input_exits_2_with_the_cause(setting, cause):
    run = kaibel("steady", "--set", setting)
    assert (run.returncode, run.stdout) == (2, "")
    assert cause in run.stderr
    assert "Traceback" not in run.stderr


def test_init_writes_a_rig_and_never_overwrites_it(tmp_path):
    assert kaibel("init", tmp_path / "my rig").returncode == 0
    rig = load_rig(tmp_path / "my rig")
    assert rig.devices["plc"].host == "127.0.0.1"
    assert rig.path(rig.storage.directory).is_relative_to(tmp_path.resolve() / "my rig")
    again = kaibel("init", tmp_path / "my rig")
    assert again.returncode == 2
    assert "exists already" in again.stderr


def test_help_imports_no_heavy_library():
    code = "import sys, kaibel.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "casadi", "fastapi", "sqlalchemy", "pydantic"} & set(loaded)
