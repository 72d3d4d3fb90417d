"""The drivers against servers that are not our own."""

import time
from contextlib import closing

import pytest

from kaibel.drivers.commissioning.inspection import inspect_rig
from kaibel.drivers.event_loop import EventLoopThread
from kaibel.drivers.field import open_driver
from kaibel.drivers.opcua.client import offered_certificate
from kaibel.drivers.opcua.security import save_certificate
from kaibel.drivers.opcua.session import VARIANTS
from kaibel.drivers.session import RefusalError
from kaibel.drivers.session_factory import make_sessions
from kaibel.plant.rig import override_rig
from kaibel.plant.rig.schema.io_points import Point
from tests.drivers.wiring import (
    PASSWORD,
    device,
    posix_only,
    scan,
    scan_until_up,
    wired,
    with_arrays,
)
from tests.peers.tools import libmodbus_server, opcua_server
from tests.support import free_port, wait_until


@pytest.fixture
def background():
    with closing(EventLoopThread("test")) as background:
        yield background


@pytest.fixture(params=["tcp", pytest.param("rtu", marks=posix_only)])
def libmodbus(request, tmp_path, background):
    with libmodbus_server("modbus_server", request.param, free_port()) as place:
        keys = {"port": int(place)} if request.param == "tcp" else {"serial_port": place}
        rig = wired(tmp_path, plc=device(f"modbus_{request.param}", **keys))
        session = make_sessions(rig)["plc"]
        yield session
        background.run(session.close())


def register(table, address, kind="int16", **keys):
    return Point(table=table, address=address, type=kind, **keys)


def test_a_bit_walked_over_sixteen_coils_agrees_with_libmodbus(libmodbus, background):
    coils = {n: Point(table="coil", address=n) for n in range(16)}
    points = {("coil", n): coil for n, coil in coils.items()}
    points |= {("discrete", n): Point(table="discrete", address=n) for n in coils}
    points |= {("bit", n): Point(table="input", address=5, bit=n) for n in coils}
    for lit in coils:
        writes = [(coil, n == lit) for n, coil in coils.items()]
        background.run(libmodbus.write([*writes, (register("holding", 1, "uint16"), 1 << lit)]))
        raws = background.run(libmodbus.read(points | {"word": register("input", 5, "uint16")}))
        assert raws == {key: key[1] == lit for key in points} | {"word": 1 << lit}
        background.run(libmodbus.write([(coils[lit], 0)]))
        assert not any(background.run(libmodbus.read(coils)).values())


def test_negative_values_and_refusals_agree_with_libmodbus(libmodbus, background):
    background.run(libmodbus.write([(register("holding", 0), -321)]))
    points = {
        "int16": register("input", 0),
        "int32": register("input", 1, "int32"),
        "float": register("input", 3, "float32", order="CDAB"),
        "negated": register("input", 6),
    }
    assert background.run(libmodbus.read(points)) == pytest.approx(
        {"int16": -1234, "int32": -100000, "float": -78.3, "negated": 321}
    )
    with pytest.raises(RefusalError, match="no such address"):
        background.run(libmodbus.read({"beyond": register("input", 7)}))


def test_node_opcua_is_read_and_written_in_one_session_through_renewals_and_cuts(
    tmp_path, clock, background
):
    table = with_arrays(device("opcua"))
    del table["heartbeat"]
    rig = wired(tmp_path, plc=table)
    plc = rig.devices["plc"]
    nodes = {
        point.node: {"type": VARIANTS[point.type].name, "value": point.type == "bool" or 42}
        for point in plc.points.values()
    }
    nodes["s=temperatures"]["value"] = [0, -123, 42, 42]
    nodes["s=outputs"]["value"] = [7.5, 0, 0]
    nodes["s=locked"] = {"type": "Float", "value": 0, "access": "CurrentRead"}
    nodes['s="DB"."bottoms"']["access"] = "CurrentWrite"
    nodes['s="DB"."side2"'] |= {"value": 0, "ignoresWrites": True}
    nodes['s="DB"."T06"']["status"] = "BadSensorFailure"
    nodes['s="DB"."T09"']["status"] = "UncertainLastUsableValue"
    job = {"port": plc.port, "namespace": plc.namespace, "user": plc.user, "password": PASSWORD}

    with opcua_server(tmp_path, nodes=nodes, maxNodes=12, **job) as state:
        save_certificate(background.run(offered_certificate(plc)), tmp_path / "server.der")
        locked = override_rig(rig, {"devices.plc.channels.side1.node": "s=locked"})
        findings = {f.cause: f.message for f in inspect_rig(locked, clock)["plc"].findings}
        assert findings["not_writable"] == "side1: this user may not write the node"
        assert findings["unverified_output"].startswith("bottoms: unverified")
        with closing(open_driver(rig, clock)) as driver:
            readings = scan_until_up(driver, clock, rig.nominal_outputs)
            while state()["renewals"] < 1:
                reading = scan(driver, clock, rig.nominal_outputs)["T02"]
                assert reading.good_value == -1.23, reading.reason
                assert clock.monotonic() < 600
                time.sleep(0.05)
            for _ in range(5):
                state("cut")
                scan_until_up(driver, clock, rig.nominal_outputs)
            for _ in range(4):
                scan(driver, clock, rig.nominal_outputs)
            doubts = {doubt.tag: doubt.kind for doubt in driver.links()["plc"].doubts}
            assert doubts == {"bottoms": "unverified", "side2": "ignored"}
            assert (state()["sessions"], state()["sessionsEver"]) == (1, 2)
        wait_until(lambda: state()["sessions"] == 0)
        end = state()

    assert [tag for tag, reading in readings.items() if reading.reason] == ["T06", "T09"]
    assert (readings["cooling_ok"].value, readings["estop"].value) == (1, 0)
    assert end["values"]["s=outputs"] == pytest.approx([7.5, 1.7993, 1.0])
    assert end["stampedWrites"] == 0
