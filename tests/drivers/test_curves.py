from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.drivers.codec import to_raw, to_reading, to_value
from kaibel.plant.rig import RigError, override_rig

CHANNELS = "devices.plc.channels"
PUMP = [[0, 0], [10, 0], [50, "2.5 L/h"], [100, "8 L/h"]]


@pytest.fixture(scope="module")
def channels(rig):
    """The pump takes hundredths of a per cent, and the level's 4 to 20 mA fall as it rises."""
    changes = {
        f"{CHANNELS}.feed.type": "uint16",
        f"{CHANNELS}.feed.scale": 0.01,
        f"{CHANNELS}.feed.curve": PUMP,
        f"{CHANNELS}.level.curve": [[4, 100], [12, 30], [20, 0]],
    }
    return override_rig(rig, changes).devices["plc"].channels


def test_a_pump_is_driven_along_its_curve_and_off_is_below_its_dead_band(channels):
    flows = [0, 1e-6, 0.6284 / 2, 0.6284]
    assert [to_raw(channels["feed"], flow) for flow in flows] == pytest.approx(
        [0, 1000, 3000, 5000], abs=2
    )
    assert to_value(channels["feed"], 500) == 0


@given(st.floats(0, 2))
def test_what_is_written_reads_back(channels, flow):
    assert to_value(channels["feed"], to_raw(channels["feed"], flow)) == pytest.approx(
        flow, abs=2e-4
    )


def test_a_sensor_follows_its_curve_and_a_broken_wire_is_implausible(channels):
    now = datetime.now(UTC)
    assert to_reading(channels["level"], 8.0, now).value == 65
    assert to_raw(channels["level"], 15) == 16
    assert to_reading(channels["level"], 0.0, now).quality == "bad"


@pytest.mark.parametrize(
    ("tag", "curve", "cause"),
    [
        ("heater", [[10, 0.2], [100, 3]], "switches it off"),
        ("heater", [[0, 0], [100, "2900 W"]], "ends at 2.9"),
        ("heater", [[0, 0], [50, 3], [100, 3]], "rise or fall throughout"),
        ("heater", [[0, 0], [100, 0]], "rise or fall throughout"),
        ("heater", [[100, 3], [0, 0]], "signal rising"),
        ("heater", [[0, 0], ["20 mA", 3]], "signal is a plain number"),
        ("level", [[0, 0], [4, 0], [20, 100]], "flat start"),
        ("estop", [[0, 0], [1, 1]], "bool"),
    ],
)
def test_a_curve_that_could_mislead_is_refused(rig, tag, curve, cause):
    with pytest.raises(RigError, match=f"channels.{tag}.*{cause}"):
        override_rig(rig, {f"{CHANNELS}.{tag}.curve": curve})
