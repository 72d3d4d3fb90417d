"""The example maps, each against the simulated rig."""

import re
from contextlib import closing
from pathlib import Path

import pytest

from kaibel.drivers.commissioning.inspection import inspect_rig
from kaibel.drivers.field import open_driver
from kaibel.drivers.opcua.security import create_identity
from kaibel.plant.readings import Quality
from kaibel.plant.rig import load_rig, override_rig
from kaibel.plant.rig.schema import io_map, io_points
from kaibel.plant.rig.schema.base import Table
from kaibel.sim.rig import SimulatedRig
from kaibel.sim.servers import serve
from tests.drivers.wiring import PATIENT_S, rig_text, scan, scan_until_up
from tests.support import free_port

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/io/*.toml")), ids=lambda p: p.stem)
def test_an_example_runs_the_simulated_rig(path, tmp_path, clock, monkeypatch):
    text = path.read_text(encoding="utf-8")
    assert "UNTRIED ON HARDWARE" in text
    text = re.sub("5020|4840", str(free_port()), text)
    (tmp_path / "rig.toml").write_text(rig_text(text), encoding="utf-8")
    rig = load_rig(tmp_path)
    [(name, device)] = rig.devices.items()
    rig = override_rig(rig, {f"devices.{name}.timeout_s": PATIENT_S})
    if device.protocol == "opcua":
        monkeypatch.setenv(device.password_env, "example")
        create_identity(rig.path(device.certificate), rig.path(device.private_key), "kaibel")

    simulated = SimulatedRig(rig, clock)
    with serve(rig, simulated):
        assert inspect_rig(rig, clock)[name].findings == []
        with closing(open_driver(rig, clock)) as driver:
            readings = scan_until_up(driver, clock, rig.nominal_outputs)
            values = {tag: reading.good_value for tag, reading in readings.items()}
            assert values == pytest.approx(simulated.sensors(), abs=0.051)
            held = {tag: reading.good_value for tag, reading in driver.read_back().items()}
            assert held == pytest.approx(rig.nominal_outputs, abs=1e-4)

            for tag in ("T02", "pressure", "level"):
                simulated.inject("open_wire", tag)
                assert scan(driver, clock, rig.nominal_outputs)[tag].quality is Quality.BAD
        clock.sleep(2.5)
        assert simulated.outputs() == rig.safe_outputs


def test_the_docs_name_every_key_of_the_map():
    page = (ROOT / "docs" / "reference" / "fieldbus.md").read_text(encoding="utf-8")
    things = [*vars(io_map).values(), *vars(io_points).values()]
    tables = [t for t in things if isinstance(t, type) and issubclass(t, Table)]
    keys = {key for t in tables if ".io_" in t.__module__ for key in t.model_fields}
    assert {key for key in keys if f"`{key}`" not in page} == set()
