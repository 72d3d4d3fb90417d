import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.plant.model.column import ColumnModel
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.rig import load_rig, override_rig
from kaibel.plant.steady import operating_point, solve_steady, steady_state


@pytest.fixture(scope="module")
def pilot():
    return load_rig("pilot")


def changed(rig, **changes):
    paths = {name.replace("__", "."): value for name, value in changes.items()}
    return operating_point(override_rig(rig, paths))


def test_without_its_effects_the_full_physics_is_constant_molar_flow(rig):
    full = solve_steady(ColumnModel(rig, full_physics=True), Conditions(rig))
    assert full.fractions == pytest.approx(steady_state(rig).fractions, abs=1e-7)


def test_the_shipped_pilot_is_on_spec_and_its_balances_close(pilot):
    steady = operating_point(pilot)
    assert all(steady.purity[name] > limit for name, limit in pilot.purity_limits.items())
    stages, flows = steady.model.layout.product_stages, steady.flows.products
    leaving = sum(flows[name] * steady.fractions[stage] for name, stage in stages.items())
    assert leaving == pytest.approx([0.75 / 4] * 4, abs=1e-8)


def test_the_heat_condenses_more_moles_of_methanol_than_it_boils_of_butanol(pilot):
    steady = changed(pilot, column__heat_loss_kw=0.0, column__condenser__subcooling_k=0.0)
    vapour, feed_vapour = steady.flows.vapour, 0.75 * (1 - pilot.feed.q)
    assert 60 * 2.7 / vapour[-1] == pytest.approx(43.3, rel=0.03)
    assert (vapour[25] - feed_vapour) / vapour[-1] == pytest.approx(43.3 / 35.4, rel=0.05)


def test_cold_reflux_and_a_cold_feed_condense_vapour(pilot):
    usual = operating_point(pilot).flows.vapour[25]
    assert changed(pilot, column__condenser__subcooling_k=25.0).flows.vapour[25] < usual - 0.1
    cold = override_rig(pilot, {"feed.q": None, "feed.temperature_c": 20.0})
    assert 1.15 < cold.feed.q < 1.35
    assert operating_point(cold).flows.vapour[25] < usual - 0.5


def test_the_pressure_drop_grows_as_the_square_of_the_heat(pilot):
    def drop_kpa(heater_kw):
        outputs = {"heater": heater_kw, "feed": 0.75 * heater_kw / 2.7}
        steady = steady_state(pilot, pilot.operating_outputs | outputs)
        return steady.model.pressures_kpa(steady.state, steady.conditions)[-1] - 101.325

    assert drop_kpa(2.6) / drop_kpa(1.3) == pytest.approx(4, rel=0.08)


def test_flooding_spoils_the_separation(pilot):
    flooded = changed(pilot, column__flooding_kw=2.7)
    assert flooded.purity["S1"] < operating_point(pilot).purity["S1"] - 0.03


def test_the_vapour_avoids_the_wetter_side(pilot):
    def split(liquid_split):
        steady = steady_state(pilot, pilot.operating_outputs | {"liquid_split": liquid_split})
        return steady.model.vapour_splits(steady.state, steady.conditions)["vapour_split"]

    assert split(0.4) < split(0.3) - 0.005


def test_the_level_reads_volume(pilot):
    model, given = ColumnModel(pilot), Conditions(pilot)
    methanol, butanol = (model.level_percent(model.state_from(np.eye(4)[n], given)) for n in (0, 3))
    assert butanol == pytest.approx(50, abs=0.5)
    assert methanol / butanol == pytest.approx(42.7 / 103, rel=0.05)


@given(st.floats(-1, 5), st.integers(0, 1000))
def test_the_sparse_factors_solve_the_implicit_step(pilot, log_step_s, seed):
    steady, step_s = operating_point(pilot), 10**log_step_s
    model, right = steady.model, np.random.default_rng(seed).normal(size=steady.model.size)
    solution = model.factors(steady.state, steady.conditions, 1 / step_s).solve(right.copy())
    residual = model.implicit(steady.state, steady.conditions, step_s) @ solution - right
    assert np.abs(residual).max() < 1e-7 * (1 + np.abs(solution).max())
