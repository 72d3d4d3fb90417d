import math
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.plant.units.conversion import conversion, to_unit
from kaibel.plant.units.liquids import Liquid
from kaibel.plant.units.parsing import UnitError
from kaibel.plant.units.tag_values import tag_value

WATER = Liquid(("water",))


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("2400 W", "kW", 2.4),
        ("3000W", "kW", 3.0),
        ("2.4", "kW", 2.4),
        ("950 mbar", "kPa", 95.0),
        ("1 atm", "kPa", 101.325),
        ("351.15 K", "°C", 78.0),
        ("212 deg F", "°C", 100.0),
        ("−40 ℃", "°F", -40.0),
        ("80 C", "K", 353.15),
        ("950 mBar", "kPa", 95),
        ("3 LPH", "mL/min", 50),
        ("2400 Watts", "kW", 2.4),
        ("18 °F/h", "K/min", 0.166666666667),
        ("60 mol h⁻¹", "mol/min", 1.0),
        ("0.06 m³/h", "L/min", 1.0),
        ("500 µL/s", "mL/min", 30.0),
        ("75 J/(mol·K)", "kJ/mol K", 0.075),
        ("1 kW/(mol/min)", "kJ/mol", 60.0),
        ("30 %", "fraction", 0.3),
        ("97.5 mol-%", "mol/mol", 0.975),
        ("2 %/s", "fraction/min", 1.2),
        ("120 rpm", "Hz", 2.0),
        ("2 1/s", "rpm", 120.0),
        ("7 pH", "pH", 7.0),
    ],
)
def test_a_value_is_converted_without_rounding_noise(text, unit, value):
    assert to_unit(text, unit) == value


def test_a_difference_of_temperatures_has_no_offset():
    assert to_unit("0.5 °C", "K", difference=True) == 0.5
    assert to_unit("9 °F", "°C", difference=True) == 5


def test_flows_convert_through_the_liquid_of_their_tag(rig):
    assert round(tag_value(rig, "feed", "2.5 L/h"), 3) == 0.628
    assert tag_value(rig, "feed", "35 g/min") == pytest.approx(35 / 53.082, rel=1e-4)
    # Butanol has 74.12 g/mol and 0.8095 g/mL, and water 0.9982 g/mL. Correlations give 0.2 %.
    assert tag_value(rig, "bottoms", "10 mL/min") == pytest.approx(8.095 / 74.12, rel=2e-3)
    assert to_unit("1 L/h", "kg/h", WATER) == pytest.approx(0.9982, rel=1e-3)
    assert to_unit("2257 kJ/kg", "kJ/mol", WATER) == pytest.approx(40.66, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("2 L/h", "kW", "is a volume flow, and a power is needed"),
        ("2 L/h", "mol/min", "composition of this stream is not known"),
        ("95 wt%", "mol/mol", "is a mass fraction"),
        ("2,400 W", "kW", "decimal point"),
        ("2 400 W", "kW", "decimal point"),
        ("0.2 barg", "kPa", "absolute pressure"),
        ("30 deg", "fraction", "not a known unit"),
        ("30 dBm", "kW", "not a known unit"),
        ("9**9**9 W", "kW", "not a known unit"),
        ("2 Ym4 Ym4 Ym4 Ym4/ym4 ym4 ym4 ym4", "%", "not a known unit"),
        ("2 delta_degC", "°C", "cannot be converted"),
        ("2 W/", "kW", "not a known unit"),
        ("nan W", "kW", "not a number"),
        ("1e308 MW", "kW", "too large"),
        ("1 %", "bool", "cannot be converted"),
        ("1 " + "W" * 100, "kW", "not a number"),
    ],
)
def test_a_value_that_cannot_be_converted_is_refused_with_the_cause(text, unit, cause):
    with pytest.raises(UnitError, match=cause):
        to_unit(text, unit)


def test_a_liquid_without_data_is_named():
    with pytest.raises(UnitError, match="density of liquid `methane`"):
        conversion("L/h", "mol/min", Liquid(("methane",)))


PIECES = [
    *"/()*^-12 %°.",
    "mol",
    "L",
    "h",
    "K",
    "degC",
    "mdegC",
    "kW",
    "g",
    "dB",
    "nan",
    "_",
    "Ym4",
]


@given(st.lists(st.sampled_from(PIECES)).map("".join), st.sampled_from(["°C", "g/h"]))
def test_any_text_gives_a_finite_number_or_a_unit_error(text, unit):
    try:
        assert math.isfinite(to_unit(f"1 {text}", unit, WATER))
    except UnitError:
        return


def test_a_rig_with_bare_numbers_does_not_load_pint():
    script = (
        "import sys; from kaibel.plant.rig import load_rig;"
        "from kaibel.plant.units.tag_values import tag_value;"
        "tag_value(load_rig('examples/column-a.toml'), 'feed', '1');"
        "sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
