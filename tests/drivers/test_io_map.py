import pytest

from kaibel.plant.rig import RigError, override_rig
from tests.drivers.wiring import device, spread

HOLDING = {"table": "holding", "address": 40, "type": "uint16"}


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("protocol", "modbus", "devices.plc: needs a `protocol`, one of modbus_tcp"),
        ("host", "127.0.0.1:502", "plc.host: '127.0.0.1:502' is no host name"),
        ("prot", 502, "plc.prot: unknown key; did you mean `port`?"),
        ("channels.T02", None, "no device has a channel for T02"),
        ("channels.T2", HOLDING, "T2: is no sensor or actuator; did you mean"),
        ("channels.T02.type", None, "T02: needs a `type`"),
        ("channels.T02.table", None, "T02: on Modbus it needs a `table`"),
        ("channels.T02.address", 1, "T06: overlaps T02"),
        ("channels.T02.address", 300001, "less than or equal to 65535"),
        ("channels.T02.order", "little", "should be 'ABCD'"),
        ("channels.T02.faults", [65535], "65535 is no raw int16 value"),
        ("channels.T02.faults", [327.67], "327.67 is no raw int16 value"),
        ("channels.T02.scale", 0, "scale of zero"),
        ("channels.T02", {"table": "coil", "address": 0}, "a temperature needs a number"),
        ("channels.estop", HOLDING, "a switch needs a coil"),
        ("channels.heater.table", "input", "heater: is written, so needs a coil or a holding"),
        ("channels.heater", {"table": "coil", "address": 0}, "only a funnel"),
        ("channels.heater", HOLDING | {"scale": 1e-5}, "raw 0 to 300000, which no uint16 holds"),
        ("channels.heater", HOLDING | {"offset": 1.0, "scale": 0.01}, "raw -100 to 200"),
        ("channels.side1", HOLDING, "only 1 steps"),
        ("channels.side1", {"table": "coil", "address": 0, "invert": True}, "cannot be inverted"),
        ("channels.T02.verify", False, "only an output has a `verify`"),
        ("channels.T02.index", 0, "no `node` or `index`"),
        ("channels.estop", {"table": "input", "address": 40, "type": "uint8"}, "only for OPC UA"),
        ("channels.heater.clamp", [2.0, 1.0], "`clamp` is [lowest, highest]"),
        ("write_functions", [5], "heater: is written, so `write_functions` needs 6 or 16"),
        ("watchdog.trigger.address", 1, "watchdog.trigger: overlaps heater"),
        ("watchdog.trigger", None, "needs a `trigger`"),
        ("heartbeat", {"table": "coil", "address": 9}, "must be a counter"),
    ],
)
def test_a_mistake_in_a_modbus_map_is_named(rig, path, value, message):
    with pytest.raises(RigError) as caught:
        override_rig(rig, {f"devices.plc.{path}": value})
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("url", "opc.tcp://me:hunter2@localhost:4840", "must hold no login"),
        ("url", "localhost", "should look like opc.tcp://HOST:4840"),
        ("server_certificate", None, "needs `server_certificate`"),
        ("security", "none", "can protect no password"),
        ("password_env", None, "give both `user` and `password_env`"),
        ("channels.T02.node", "ns=3;s=T02", "namespace indexes can move"),
        ("channels.T02.node", "T02", "is no node id"),
        ("channels.T02.node", 'nsu=urn:bench;s="DB"."T06"', "T06: overlaps T02"),
        ("channels.T02", {"node": 's="DB"."T06"', "index": 0, "type": "int16"}, "both need an"),
        ("channels.T02.order", "CDAB", "on OPC UA it needs a `node`, and none of"),
    ],
)
def test_a_mistake_in_an_opcua_map_is_named_and_shows_no_password(rig, path, value, message):
    with pytest.raises(RigError) as caught:
        override_rig(rig, {"devices.plc": device("opcua"), f"devices.plc.{path}": value})
    assert message in str(caught.value)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("unit", 1, "has the same address as d1"),
        ("baud", 9600, "need the same baud"),
        ("channels.T02", HOLDING, "already has a channel on d1"),
    ],
)
def test_devices_on_one_bus_must_agree(rig, path, value, message):
    devices = spread(rig, "modbus_rtu", "modbus_rtu")
    with pytest.raises(RigError, match=message):
        override_rig(rig, {"devices": devices, f"devices.d2.{path}": value})


def test_the_endpoint_is_the_same_however_loopback_is_spelt(rig):
    by_name = override_rig(rig, {"devices.plc.host": "LocalHost"})
    assert by_name.devices["plc"].endpoint == "modbus-tcp://127.0.0.1:5020/1"
