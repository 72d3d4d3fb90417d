"""The simulator's servers, as clients other than kaibel see them."""

import math
import socket

import pytest

from kaibel.plant.clock import VirtualClock
from kaibel.plant.errors import InputError
from kaibel.sim.servers import serve
from tests.drivers.standard_nodes import cached_standard_nodes  # noqa: F401
from tests.drivers.wiring import (
    PASSWORD,
    PASSWORD_ENV,
    Bench,
    device,
    posix_only,
    spread,
    wired,
    with_coils,
)
from tests.peers.tools import mbpoll, opcua_client


def served(rig):
    return serve(rig, Bench(rig, VirtualClock()))


@pytest.mark.parametrize("mode", ["tcp", pytest.param("rtu", marks=posix_only)])
def test_mbpoll_reads_and_writes_the_simulator(tmp_path, mode):
    rig = wired(tmp_path, plc=with_coils(device(f"modbus_{mode}")))
    bench = Bench(rig, VirtualClock())
    bench.values |= {"T02": -12.3, "T06": math.nan, "T09": 78.3}
    if mode == "tcp":
        line = ["-p", rig.devices["plc"].port, "127.0.0.1"]
    else:
        line = ["-m", "rtu", "-P", "none", "-b", 115200, tmp_path / "bus"]
    with serve(rig, bench):
        assert mbpoll("-t", 3, "-r", 0, "-c", 3, *line) == {0: -1230, 1: 32767, 2: 7830}
        assert mbpoll("-t", "3:float", "-B", "-r", 24, "-c", 2, *line) == {24: 101.3, 26: 51.7}
        assert mbpoll("-t", 3, "-r", 28, *line) == {28: 0b11}
        mbpoll("-t", "4:float", "-B", "-r", 0, *line, 1.5, 0.25)
        mbpoll("-t", 0, "-r", 0, *line, 0, 1, 0, 0)
        mbpoll("-t", 0, "-r", 3, *line, 1)
        mbpoll("-t", 4, "-r", 14, *line, 9)
        assert mbpoll("-t", 0, "-r", 0, "-c", 4, *line) == {0: 0, 1: 1, 2: 0, 3: 1}
        with pytest.raises(AssertionError, match="Illegal data address"):
            mbpoll("-t", 3, "-r", 30, *line)
    changed = {tag: value for tag, value in bench.held.items() if value}
    assert changed == {"heater": 1.5, "feed": 0.25, "distillate": 1, "side2": 1}
    assert len(bench.feeds) == 1


def test_node_opcua_reads_and_writes_the_simulator(tmp_path, monkeypatch):
    monkeypatch.setenv(PASSWORD_ENV, PASSWORD)
    rig = wired(tmp_path, plc=device("opcua"))
    bench = Bench(rig, VirtualClock())
    bench.values |= {"T02": -12.3, "T06": math.nan}
    t02, t06, heater = (f'nsu=urn:bench;s="DB"."{tag}"' for tag in ("T02", "T06", "heater"))
    steps = [
        {"do": "read", "node": t02},
        {"do": "read", "node": t06},
        {"do": "write", "node": heater, "type": "Float", "value": 1.5},
        {"do": "write", "node": heater, "type": "Double", "value": 2.5},
        {"do": "write", "node": t02, "type": "Int16", "value": 0},
        {"do": "browse", "node": "i=85"},
        {"do": "subscribe", "node": heater, "count": 1},
    ]
    login = {"security": "Basic256Sha256", "user": "kaibel", "password": PASSWORD}
    with serve(rig, bench):
        outcome = opcua_client(rig.devices["plc"].url, steps, tmp_path / "pki", **login)
    assert "error" not in outcome
    *answers, browsed, watched = outcome["results"]
    statuses = ["Good", "BadSensorFailure", "Good", "BadTypeMismatch", "BadUserAccessDenied"]
    assert [answer["status"] for answer in answers] == statuses
    assert (answers[0]["type"], answers[0]["value"]) == ("Int16", -1230)
    assert browsed["children"].keys() >= rig.sensors.keys()
    assert watched["changes"][0]["value"] == bench.held["heater"] == 1.5


def test_units_behind_one_port_answer_each_for_itself(rig, tmp_path):
    devices = spread(rig, "modbus_tcp", "modbus_tcp")
    port = devices["d2"]["port"] = devices["d1"]["port"]
    with served(wired(tmp_path, **devices)):
        assert mbpoll("-a", 1, "-t", 3, "-r", 0, "-p", port, "127.0.0.1") == {0: 6219}
        assert mbpoll("-a", 2, "-t", 3, "-r", 1, "-p", port, "127.0.0.1") == {1: 6583}


def test_a_busy_port_is_bad_input_and_frees_what_was_started(rig, tmp_path):
    rig = wired(tmp_path, **spread(rig, "modbus_tcp", "modbus_tcp"))
    with (
        socket.create_server(("127.0.0.1", rig.devices["d2"].port)),
        pytest.raises(InputError, match=f"cannot listen on 127.0.0.1:{rig.devices['d2'].port}"),
        served(rig),
    ):
        pass
    socket.create_server(("127.0.0.1", rig.devices["d1"].port)).close()


def test_an_address_that_is_not_loopback_needs_permission(tmp_path):
    rig = wired(tmp_path, plc=device("modbus_tcp", host="plc.invalid"))
    with pytest.raises(InputError, match="not a loopback address"), served(rig):
        pass


@posix_only
def test_the_serial_link_replaces_a_dead_one_but_no_live_one_and_no_file(tmp_path):
    rig, link = wired(tmp_path, plc=device("modbus_rtu")), tmp_path / "bus"
    link.symlink_to("/dev/pts/left-behind")
    with served(rig):
        with pytest.raises(InputError, match="another one does"), served(rig):
            pass
        assert link.is_char_device()
    assert not link.is_symlink()
    link.write_text("notes")
    with pytest.raises(InputError, match="file exists"), served(rig):
        pass
    assert link.read_text() == "notes"
