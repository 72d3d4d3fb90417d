"""The example of a user's own column model."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from examples.energy_balance_column import EnergyBalanceColumn, Parameters
from kaibel.plant.rig import load_rig

RIG = load_rig()
CONDITIONS = {
    "feed_composition": RIG.feed.composition,
    "feed_q": RIG.feed.q,
    "pressure": RIG.column.pressure_kpa,
    **RIG.column.vapour_splits,
}
OFF = RIG.safe_outputs
TOTAL_REFLUX = OFF | {"heater": 2.7, "liquid_split": 0.31}


def test_the_hot_state_is_nearly_steady_with_four_products():
    column = EnergyBalanceColumn(RIG)
    before = column.temperatures_c()
    assert column.level_percent() == pytest.approx(50)
    column.advance(600, column.start_outputs, CONDITIONS)
    assert column.temperatures_c() == pytest.approx(before, abs=0.3)
    assert column.level_percent() == pytest.approx(50, abs=0.5)
    assert column.fractions()[[0, 40, 48, 65], range(4)].min() > 0.9


def test_a_cold_column_warms_from_the_bottom_up_and_later_drains_and_cools():
    column = EnergyBalanceColumn(RIG, cold=True)
    assert column.level_percent() == pytest.approx(50)
    assert column.temperatures_c() == pytest.approx(20)
    history = []
    for _ in range(180):
        column.advance(5, TOTAL_REFLUX, CONDITIONS)
        history.append(column.temperatures_c()[[65, 60, 52, 36, 26]])
    warm_at = (np.array(history) > 55).argmax(axis=0)
    assert (np.diff(warm_at) > 0).all()
    level = column.level_percent()
    column.advance(1200, OFF, CONDITIONS)
    assert column.level_percent() > level + 3
    assert column.temperatures_c()[26] < 55


def test_a_dry_reboiler_overheats():
    column = EnergyBalanceColumn(RIG)
    column.add_to_reboiler(-1000)
    column.advance(120, RIG.operating_outputs | {"bottoms": 400.0}, CONDITIONS)
    assert column.level_percent() < 1
    assert column.temperatures_c()[-1] > 250
    column.add_to_reboiler(30)
    assert column.temperatures_c()[-1] < 180


def test_a_sudden_fall_in_pressure_overheats_no_stage():
    column = EnergyBalanceColumn(RIG)
    column.add_to_reboiler(300)
    for _ in range(20):
        column.advance(1, column.start_outputs, CONDITIONS | {"pressure": 50.0})
        assert column.temperatures_c().max() < 119


def test_vapour_cannot_heat_dry_packing_past_its_own_temperature():
    column = EnergyBalanceColumn(RIG)
    outputs = column.start_outputs | {"feed": 25.0, "distillate": 1.0, "heater": 0.0}
    column.advance(600, outputs, CONDITIONS | {"feed_q": 0.0, "pressure": 60.0})
    assert column.temperatures_c().max() < 119


def test_boil_up_follows_the_heat_of_vaporisation():
    """With every drop drawn off at the top, the distillate is what 2.7 kW can boil."""
    column = EnergyBalanceColumn(RIG, cold=True, heat_loss=0.0, reboiler_scale=2.0)
    column.advance(700, OFF | {"heater": 2.7, "distillate": 1.0}, CONDITIONS)
    before = column.net_inflow_mol.copy()
    column.advance(100, OFF | {"heater": 2.7, "distillate": 1.0}, CONDITIONS)
    assert 35 < 2.7 * 100 / (before - column.net_inflow_mol).sum() < 45


def test_the_step_size_hardly_matters():
    coarse, fine = EnergyBalanceColumn(RIG), EnergyBalanceColumn(RIG)
    outputs = RIG.operating_outputs | {"side1": 0.1}
    coarse.advance(120, outputs, CONDITIONS)
    for _ in range(1200):
        fine.advance(0.1, outputs, CONDITIONS)
    assert coarse.temperatures_c() == pytest.approx(fine.temperatures_c(), abs=0.1)


def test_a_seed_draws_the_parameters_and_names_override_them():
    column = EnergyBalanceColumn(RIG, seed=1, cold=True, efficiency=0.5)
    assert column.parameters == Parameters.drawn(1)._replace(efficiency=0.5)
    assert Parameters.drawn(1) != Parameters.drawn(2)
    with pytest.raises((TypeError, ValueError), match="efficency"):
        EnergyBalanceColumn(RIG, efficency=0.5)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))])
def test_a_copy_runs_on_alone_and_alike(duplicate):
    column = EnergyBalanceColumn(RIG)
    other = duplicate(column)
    other.advance(10, OFF, CONDITIONS)
    assert not np.array_equal(column.moles(), other.moles())
    column.advance(10, OFF, CONDITIONS)
    assert np.array_equal(column.moles(), other.moles())


def up_to(limit):
    return st.sampled_from([0.0, limit]) | st.floats(0, limit)


PERIODS = st.tuples(
    st.sampled_from([0.1, 0.5, 1.0]),
    st.fixed_dictionaries(
        {tag: up_to(1.0) for tag in RIG.funnel_tags}
        | {"heater": up_to(3.0), "feed": up_to(25.0), "bottoms": up_to(400.0)}
    ),
    st.fixed_dictionaries(
        {
            "feed_composition": st.sampled_from([[0.25] * 4, *np.eye(4).tolist()]),
            "feed_q": up_to(1.0),
            "pressure": st.floats(50, 150),
            "vapour_split": up_to(1.0),
        }
    ),
    st.floats(-100, 100),
)


@settings(max_examples=20)
@given(st.booleans(), st.lists(PERIODS, min_size=1, max_size=4))
def test_extremes_stay_finite_and_conserve_every_component(cold, periods):
    column = EnergyBalanceColumn(RIG, cold=cold)
    start = column.moles().sum(axis=0)
    for seconds, outputs, conditions, added in periods:
        column.add_to_reboiler(added)
        for _ in range(80):
            column.advance(seconds, outputs, conditions)
        assert column.moles().min() >= 0
        assert column.moles().sum(axis=0) == pytest.approx(start + column.net_inflow_mol, abs=1e-9)
        assert column.fractions().sum(axis=1) == pytest.approx(1)
        assert 19.9 < column.temperatures_c().min() <= column.temperatures_c().max() <= 600
        assert 0 <= column.level_percent() < np.inf
