import pytest

from kaibel.plant.protections import lost_protections
from kaibel.plant.rig import RigError, override_rig, parse_rig, rig_text
from kaibel.plant.tags import tags_of
from tests.own_devices import own_rig, rig_without

LOOP = "control.loops.EH-201"


def test_own_tags_are_listed_with_their_units_and_survive_as_text():
    rig = own_rig()
    listed = {name: (tag.role, tag.unit) for name, tag in tags_of(rig).items()}
    assert listed["EH-201"] == ("output", "W")
    assert listed["XV-501"] == ("output", "bool")
    assert listed["EH-201_setpoint"] == ("setpoint", "°C")
    assert listed["FY-401"] == ("computed", "g/min")
    assert listed["starved"] == ("computed", "bool")
    assert parse_rig(rig_text(rig)).model_dump() == rig.model_dump()


def test_a_switch_may_be_true_or_false():
    changes = {"outputs.XV-502.safe": False, "outputs.XV-502.nominal": True}
    output = override_rig(own_rig(), changes).outputs["XV-502"]
    assert (output.safe, output.usual) == (0, 1)


@pytest.mark.parametrize(
    ("changes", "place", "cause"),
    [
        ({"outputs.EH-201.safe": None}, "outputs.EH-201.safe", "is missing"),
        ({"outputs.EH-201.safe": 600.0}, "outputs.EH-201", "from 0 to 500"),
        ({"outputs.XV-501.safe": 0.5}, "outputs.XV-501", "0 or 1"),
        ({"interlocks.wide_profile.above": "80 °C"}, "interlocks.wide_profile.above", "ambiguous"),
        ({"display.tags": {"TD-101": "°F"}}, "display.tags.TD-101", "ambiguous"),
        ({"alarms.open": {"tag": "XV-501", "above": 1.0}}, "alarms.open", "reads 0 or 1"),
        ({"computed.T65": {"expression": "1"}}, "computed.T65", "clashes"),
        ({"computed.eh-201": {"expression": "1"}}, "computed.eh-201", "clashes"),
        ({"computed.EH-201_setpoint": {"expression": "1"}}, "computed.EH-201_setpoint", "clashes"),
        ({"computed.watts.expression": "T65-T26"}, "computed.watts.expression", "spaces"),
        ({"computed.watts.expression": "heatr"}, "computed.watts.expression", "`heater`"),
        ({"computed.watts.expression": "watts + 1"}, "computed.watts.expression", "itself"),
        ({"computed.watts.expression": "1 +"}, "computed.watts.expression", "cannot be read"),
        ({"computed.watts.expression": "integral(feed)"}, "computed.watts", "restart"),
        ({"computed.TD-101.expression": "boilup"}, "interlocks.wide_profile.tag", "no sensor"),
        ({"interlocks.water_low.above": 1.0}, "interlocks.water_low", "0 or 1"),
        ({f"{LOOP}.setpoint_range": None}, LOOP, "give `setpoint_range`"),
        ({f"{LOOP}.max": 600.0}, LOOP, "0 to 500"),
        ({f"{LOOP}.spares": ["FI-301"]}, f"{LOOP}.spares", "same unit"),
        ({f"{LOOP}.sensor": "T29"}, "control.sets.c3", "fight"),
        ({"control.loops.XV-502": {"sensor": "FI-301"}}, "control.loops.XV-502", "switch"),
        ({"simulated.T65": {"expression": "1"}}, "simulated.T65", "column gives"),
        ({"simulated.FI-301.expression": "watts"}, "simulated.FI-301.expression", "not a tag"),
        ({"absent.level": "none"}, "absent.level", "has this"),
        ({"absent.heater": "none"}, "absent.heater", "only these"),
        ({"actuators.bottoms": None}, "actuators.bottoms", "[absent]"),
        ({"devices.plc.watchdog": None}, "devices.plc.watchdog", "EH-201"),
        ({"devices.plc.channels.EH-201": None}, "devices", "EH-201"),
        ({"devices.plc.channels.XV-502.invert": True}, "devices.plc.channels.XV-502", "invert"),
        ({"devices.plc.channels.TC-302.type": "uint16"}, "devices.plc.channels.TC-302", "-10"),
    ],
)
def test_a_mistake_is_named_by_place_and_cause(changes, place, cause):
    with pytest.raises(RigError) as raised:
        override_rig(own_rig(), changes)
    assert any(p.place == place and cause in p.cause for p in raised.value.problems), raised.value


@pytest.mark.parametrize(
    ("name", "lost"),
    [
        ("bottoms", {"inventory_check", "level_control"}),
        ("level", {"low_level", "high_level", "inventory_check"}),
        ("pressure", {"pressure_compensation"}),
        ("cooling_ok", {"cooling_lost"}),
        ("estop", {"emergency_stop"}),
    ],
)
def test_a_rig_is_told_what_it_loses_with_each_instrument(name, lost):
    found = lost_protections(rig_without(name))
    assert found.keys() == lost
    assert all(f"no {name}: not fitted" in text for text in found.values())


def test_a_waiver_is_a_loss_and_a_replacement_is_not(rig):
    assert lost_protections(rig) == {}
    waived = override_rig(rig, {"safety.waived.heater_check": "Thermostat"})
    assert "waived: Thermostat" in lost_protections(waived)["heater_check"]
    replaced = {"interlocks.cooling_lost": {"tag": "T26", "above": 80.0}}
    assert lost_protections(override_rig(rig_without("cooling_ok"), replaced)) == {}
