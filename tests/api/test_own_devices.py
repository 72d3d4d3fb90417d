"""The routes and the OPC UA nodes on a rig with a lab's own devices and units."""

import pytest

from kaibel.api.opcua.nodes import Type, variables_of
from kaibel.supervisor.commands import SetOutput, SetSetpoint
from tests.live_service import live_demo
from tests.own_devices import own_rig


def test_own_outputs_are_described_and_set_but_the_state_keeps_the_stored_units(tmp_path):
    with live_demo(tmp_path, rig=own_rig(), changes={"display.temperature": "°F"}) as demo:
        api = demo.client()
        rig = api.get("/api/rig").json()
        assert rig["outputs"]["TC-302"] == {
            "min": -10,
            "max": 40,
            "safe": 15,
            "operating_point": -5,
            "needs": None,
        }
        assert rig["tags"]["TC-302"]["display"] == pytest.approx(
            {"unit": "°F", "stored": "°C", "factor": 1.8, "offset": 32}
        )
        assert (rig["tags"]["TD-101"]["role"], rig["tags"]["TD-101"]["display"]["offset"]) == (
            "computed",
            0,
        )
        assert api.put("/api/outputs/TC-302", json={"value": "14 °F"}).json()["new"] == -10
        api.put("/api/outputs/XV-502", json={"value": 1}).raise_for_status()
        tags = api.get("/api/state").json()["tags"]
        assert (tags["TC-302"]["value"], tags["TC-302"]["unit"]) == (-10, "°C")
        assert tags["XV-502"]["value"] is True


def test_own_outputs_and_their_loops_can_be_written_over_opc_ua():
    nodes = variables_of(own_rig())
    assert nodes["FV-301"].command(50.0) == SetOutput("FV-301", 50.0)
    assert nodes["EH-201_setpoint"].command(70.0) == SetSetpoint("EH-201", 70.0)
    assert nodes["XV-502"].type is Type.Boolean
    assert nodes["XV-502"].command(True) == SetOutput("XV-502", 1.0)
    assert [nodes[tag].command for tag in ("watts", "starved", "estop")] == [None] * 3
