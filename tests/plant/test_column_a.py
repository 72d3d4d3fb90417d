"""Skogestad's "column A" (Trans. IChemE 75A, 1997) as a configuration of the one model."""

from pathlib import Path

import numpy as np
import pytest

from kaibel.plant.integrator import Integrator
from kaibel.plant.rig import parse_rig
from kaibel.plant.steady import steady_state

PUBLISHED = Path(__file__).parents[3] / "shared" / "outside-data" / "column_a_steady_state.csv"

# 60 kJ/mol makes one kW boil one mol a minute; mol stands in for kmol.
COLUMN_A = f"""
format = 1
name = "Column A"
[mixture]
components = ["light", "heavy"]
vle = "constant_alpha"
relative_volatility = [1.5, 1.0]
boiling_point_c = [68.75, 82.25]
heat_of_vaporisation_kj_mol = 60.0
[feed]
composition = [0.5, 0.5]
q = 1.0
liquid_to = "stripping"
vapour_to = "rectifying"
[products]
D = {{ component = "light", min_purity = 0.99 }}
B = {{ component = "heavy", min_purity = 0.99 }}
[column]
liquid_lag_s = 3.78
condenser = {{ holdup_mol = 0.5, liquid = {{ to = "rectifying", split = "draw", split_to = "D" }} }}
reboiler = {{ holdup_mol = 0.5, product = "B", vapour = {{ to = "stripping" }} }}
[[column.sections]]
name = "rectifying"
stages = 19
holdup_mol = 0.5
liquid = {{ to = "stripping" }}
vapour = {{ to = "condenser" }}
[[column.sections]]
name = "stripping"
stages = 20
holdup_mol = 0.5
liquid = {{ to = "reboiler" }}
vapour = {{ to = "rectifying" }}
[actuators]
heater = {{ max = 10, nominal = 3.20629 }}
feed = {{ max = 2, nominal = 1 }}
bottoms = {{ max = 2, nominal = 0.5 }}
draw = {{ max = 1, nominal = {0.5 / 3.20629} }}
"""


@pytest.fixture(scope="module")
def column_a():
    return steady_state(parse_rig(COLUMN_A))


def test_products_and_profile_are_the_published_ones(column_a):
    from_bottom = column_a.fractions[::-1, 0]
    published = {1: 0.0100, 6: 0.04665, 11: 0.15154, 21: 0.49872, 31: 0.84687, 41: 0.9900}
    assert {n: from_bottom[n - 1] for n in published} == pytest.approx(published, abs=1e-5)


@pytest.mark.skipif(not PUBLISHED.exists(), reason="the full profile is not ours to ship")
def test_every_stage_matches_the_published_profile(column_a):
    published = np.loadtxt(PUBLISHED, delimiter=",", skiprows=1)[:, 1]
    assert column_a.fractions[::-1, 0] == pytest.approx(published, abs=1e-6)


def test_one_per_cent_more_feed_moves_the_products_as_published(column_a):
    light = steady_state(column_a.model.rig, {"feed": 1.01}).fractions[:, 0]
    assert (light[0], light[-1]) == pytest.approx((0.9925, 0.0172), abs=1e-4)


def test_a_small_upset_dies_away_with_the_194_minute_time_constant(column_a):
    model = column_a.model
    held = column_a.conditions.changed({"column.level_is_held": 1})
    state = steady_state(model.rig, {"feed": 1.00001}).state
    integrator, offsets = Integrator(model), []
    for _ in range(2):
        for _ in range(1200):
            state = integrator.step(state, held, 10.0)
        offsets.append(model.fractions(state)[-1, 0] - column_a.fractions[-1, 0])
    assert 200 / np.log(offsets[0] / offsets[1]) == pytest.approx(194, abs=1)
