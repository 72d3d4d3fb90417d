"""The reference rig with a lab's own devices, for the tests of every layer."""

from functools import cache

from kaibel.plant.rig import load_rig, override_rig

TABLES = {
    "sensors.TI-201": {"kind": "other", "unit": "°C"},
    "sensors.FI-301": {"kind": "other", "unit": "L/min"},
    "sensors.WI-401": {"kind": "other", "unit": "g"},
    "outputs": {
        "EH-201": {"unit": "W", "max": 500.0, "safe": 0.0, "nominal": 200.0, "needs": "feed"},
        "FV-301": {"unit": "%", "max": 100.0, "safe": 100.0, "nominal": 60.0},
        "TC-302": {"unit": "°C", "min": -10.0, "max": 40.0, "safe": 15.0, "nominal": -5.0},
        "XV-501": {"kind": "switch", "safe": 1.0, "nominal": 0.0},
        "XV-502": {"kind": "switch", "safe": 0.0},
    },
    "computed": {
        "starved": {"expression": "heater > 0 and FI-301 < 1"},
        "FY-401": {"expression": "60 * rate(WI-401, 20)", "unit": "g/min"},
        "TD-101": {"expression": "T65 - T26", "unit": "K"},
        "watts": {"expression": "1000 * heater + EH-201", "unit": "W"},
    },
    "control.loops.EH-201": {
        "sensor": "TI-201",
        "setpoint": 60.0,
        "setpoint_range": [20.0, 90.0],
        "gain": 10.0,
        "integral_time_s": 20.0,
    },
    "interlocks.water_low": {"tag": "starved", "above": 0.5, "allows": ["FV-301"]},
    "interlocks.wide_profile": {"tag": "TD-101", "above": 80.0},
    "alarms.much_heat": {"tag": "watts", "above": 3100.0},
    "simulated": {
        "TI-201": {"expression": "20 + lag(0.2 * EH-201, 20)", "noise": 0.02},
        "FI-301": {"expression": "0.05 * FV-301"},
        "WI-401": {"expression": "integral(flow_D * 32.04 / 60)"},
    },
}
CHANNELS = {
    "TI-201": {"table": "input", "address": 40, "type": "float32"},
    "FI-301": {"table": "input", "address": 42, "type": "float32"},
    "WI-401": {"table": "input", "address": 44, "type": "float32"},
    "EH-201": {"table": "holding", "address": 20, "type": "float32"},
    "FV-301": {"table": "holding", "address": 22, "type": "uint16", "scale": 0.1},
    "TC-302": {"table": "holding", "address": 23, "type": "int16", "scale": 0.1},
    "XV-501": {"table": "coil", "address": 0, "invert": True},
    "XV-502": {"table": "coil", "address": 1},
}


@cache
def own_rig():
    channels = {f"devices.plc.channels.{tag}": channel for tag, channel in CHANNELS.items()}
    return override_rig(load_rig(), TABLES | channels)


def rig_without(*names):
    """The reference rig with these instruments declared absent, and all that uses them removed."""
    rig, changes = load_rig(), {"absent": dict.fromkeys(names, "not fitted")}
    for name in names:
        table = "actuators" if name == "bottoms" else "sensors"
        changes |= dict.fromkeys([f"{table}.{name}", f"devices.plc.channels.{name}"])
    if "bottoms" in names:
        changes |= {"control.loops.bottoms": None, "interlocks.high_level": None}
    if "level" in names:
        changes |= dict.fromkeys(["control.loops.bottoms", "alarms", "interlocks.low_level"])
        changes["interlocks.high_level"] = None
    return override_rig(rig, changes)
