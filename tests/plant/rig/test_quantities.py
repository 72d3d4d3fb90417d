import pytest

from kaibel.plant.rig import RigError, override_rig, parse_rig

LOOP = "control.sets.c3.side1"


def value_at(rig, path):
    node = rig.model_dump()
    for step in path.split("."):
        node = node[int(step) if step.isdigit() else step]
    return node


def test_any_number_may_be_written_with_a_unit(rig):
    cases = {
        "column.pressure_kpa": ("950 mbar", 95),
        "column.heat_loss_kw": ("120 W", 0.12),
        "column.sections.0.holdup_mol": ("10 mL", 0.1508),
        "column.reboiler.holdup_mol": ("2.224 kg", 30),
        "column.condenser.holdup_mol": ("16.02 g", 0.5),
        "column.vapour_splits.vapour_split": ("35 %", 0.35),
        "mixture.heat_of_vaporisation_kj_mol": ("800 kJ/kg", 42.47),
        "products.D.min_purity": ("97 mol%", 0.97),
        "sensors.T02.spike": ("9 °F", 5),
        "actuators.heater.max": ("3000 W", 3),
        "actuators.feed.nominal": ("2.5 L/h", 0.6284),
        "actuators.side1.nominal": ("12 %", 0.12),
        "control.operating_point.heater": ("2400 W", 2.4),
        "control.closed_loop_time_s": ("2 min", 120),
        f"{LOOP}.setpoint": ("360 K", 86.85),
        f"{LOOP}.gain": ("-1 %/°F", -0.018),
        f"{LOOP}.integral_time_s": ("0.1 h", 360),
        f"{LOOP}.max": ("40 %", 0.4),
        "control.loops.bottoms.rate_per_s": ("74.12 g/min/min", 1 / 60),
        "interlocks.over_temperature.above": ("266 °F", 130),
        "alarms.level_low.deadband": ("3 %", 3),
        "purity_control.setpoint_k_per_min": ("12 °C/h", 0.2),
        "purity_control.output_share_per_min": ("60 %/h", 0.01),
        "simulator.ambient_c": ("68 °F", 20),
        "simulator.noise_k": ("0.05 °C", 0.05),
        "simulator.stage_heat_capacity_kj_k": ("90 J/K", 0.09),
        "storage.retention_days": ("2 weeks", 14),
        "devices.plc.channels.pressure.scale": ("1 mbar", 0.1),
        "devices.plc.channels.pressure.range.1": ("2 bar", 200),
        "devices.plc.watchdog.timeout_s": ("3000 ms", 3),
    }
    changed = override_rig(rig, {path: text for path, (text, _) in cases.items()})
    expected = {path: number for path, (_, number) in cases.items()}
    assert {path: value_at(changed, path) for path in cases} == pytest.approx(expected, rel=5e-4)


def test_a_feed_given_by_mass_sets_the_flows_that_are_given_by_mass(rig):
    shares = ["50 wt%", "0 wt%", "0 wt%", "50 wt%"]
    changed = override_rig(rig, {"feed.composition": shares, "actuators.feed.nominal": "60 g/min"})
    assert changed.feed.composition == pytest.approx([0.6982, 0, 0, 0.3018], abs=1e-4)
    assert changed.actuators["feed"].nominal == pytest.approx(30 / 32.042 + 30 / 74.122, rel=1e-4)
    assert shares[0] == "50 wt%"


def test_a_text_that_only_looks_like_a_quantity_stays_text(rig):
    changed = override_rig(rig, {"name": "2 L", "column.pressure_kpa": "1 bar"})
    assert changed.name == "2 L"


@pytest.mark.parametrize(
    ("changes", "place", "cause"),
    [
        ({"actuators.heater.max": "3 L/h"}, "actuators.heater.max", "a power is needed"),
        ({"column.pressure_kpa": "0,95 bar"}, "column.pressure_kpa", "decimal point"),
        ({"column.pressure_kpa": "30 bar"}, "column.pressure_kpa", "2000"),
        ({"column.sections.1.efficiency": "1 W"}, "column.sections[2].efficiency", "is a power"),
        ({"products.D.min_purity": "97 wt%"}, "products.D.min_purity", "mass fraction"),
        ({"feed.composition.0": "25 wt%"}, "feed.composition", "one basis"),
        ({"feed.composition": ["20 wt%"] * 4}, "feed.composition", "not to 80 %"),
        ({"alarms.x": {"tag": "T99", "above": "9 K"}}, "alarms.x.above", "check the tag"),
        ({"alarms.x": {"tag": "T45_bias", "above": "1 °C"}}, "alarms.x.above", "ambiguous"),
        ({"actuators.side1.max": "2 kW"}, "actuators.side1.max", "goes under [outputs]"),
        (
            {"feed.composition.0": "25 wt%", "actuators.feed.nominal": "2 L/h"},
            "feed.composition",
            "one basis",
        ),
        ({"devices.plc.channels.T02.scale": "1 K"}, "devices.plc.channels.T02.scale", "offset"),
    ],
)
def test_a_wrong_unit_is_the_one_problem_and_has_its_place(rig, changes, place, cause):
    with pytest.raises(RigError) as caught:
        override_rig(rig, changes)
    [problem] = caught.value.problems
    assert problem.place == place
    assert cause in problem.cause


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("heater = { max = 2400 W }", "in quotation marks"),
        ("range = [1, 80 °C]", "in quotation marks"),
        ("max = “2400 W”", "plain quotation marks"),
        ("max =\xa02.4", "non-breaking space"),
        ("max = 2,4", "decimal point"),
        ('max = 1e3 "x = 2 W"', r"column \d+\)$"),
    ],
)
def test_a_usual_mistake_of_syntax_gets_its_cure(line, advice):
    with pytest.raises(RigError, match=f"line 2.*{advice}"):
        parse_rig(f"format = 1\n{line}\n")
