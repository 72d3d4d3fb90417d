"""Skogestad's "column A" (Trans. IChemE 75A, 1997) as a configuration of the one model."""

from pathlib import Path

import numpy as np
import pytest

from kaibel.plant.model.integrator import Integrator
from kaibel.plant.rig import load_rig
from kaibel.plant.steady import steady_state

COLUMN_A = Path(__file__).parents[3] / "examples" / "column-a.toml"


@pytest.fixture(scope="module")
def column_a():
    return steady_state(load_rig(COLUMN_A))


def test_products_and_profile_are_the_published_ones(column_a):
    from_bottom = column_a.fractions[::-1, 0]
    published = {1: 0.0100, 6: 0.04665, 11: 0.15154, 21: 0.49872, 31: 0.84687, 41: 0.9900}
    assert {n: from_bottom[n - 1] for n in published} == pytest.approx(published, abs=1e-5)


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
