import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from kaibel.plant.model.conditions import heat_loss_shares
from kaibel.plant.rig import load_rig
from kaibel.plant.steady import NoSteadyStateError, steady_state


def imbalance(steady):
    stages = steady.model.layout.product_stages
    leaving = sum(flow * steady.fractions[stages[p]] for p, flow in steady.flows.products.items())
    fed = steady.conditions.scalar("feed") * steady.conditions["feed.composition"]
    return np.abs(leaving - fed).max()


def test_table_1_gives_the_paper_s_flows_and_purities(rig):
    steady = steady_state(rig)
    flows = {"D": 0.2473, "S1": 0.2437, "S2": 0.2530, "B": 0.2560}
    assert steady.flows.products == pytest.approx(flows, abs=1e-4)
    assert steady.flows.vapour[65] == pytest.approx(2.5107, abs=1e-4)
    assert steady.flows.liquid[25] == pytest.approx(2.7864, abs=1e-4)
    purity = {"D": 0.975, "S1": 0.94, "S2": 0.94, "B": 0.975}
    assert steady.purity == pytest.approx(purity, abs=0.015)
    assert imbalance(steady) < 1e-8


@pytest.mark.parametrize("name", ["reference", "alkanes"])
def test_a_shipped_rig_is_on_spec_at_its_operating_point(name):
    rig = load_rig(name)
    purity = steady_state(rig, rig.operating_outputs).purity
    assert all(purity[p] > product.min_purity + 0.003 for p, product in rig.products.items())


@given(
    heater=st.floats(0.2, 3),
    feed=st.floats(0.05, 2),
    liquid_split=st.floats(0.01, 0.9),
    draws=st.tuples(*[st.floats(0, 0.4)] * 3),
    q=st.floats(0, 1),
    amounts=st.tuples(*[st.floats(0, 1)] * 4),
    efficiency=st.floats(0.4, 1.1),
    heat_loss_kw=st.floats(0, 0.2),
)
def test_the_solver_converges_from_a_cold_guess_and_every_balance_closes(
    rig, heater, feed, liquid_split, draws, q, amounts, efficiency, heat_loss_kw
):
    assume(sum(amounts) > 0.1)
    per_feed = min(feed / (heater * 60 / 43 + feed), 1) * 0.8
    conditions = {
        "heater": heater,
        "feed": feed,
        "liquid_split": liquid_split,
        **dict(zip(("distillate", "side1", "side2"), np.array(draws) * per_feed, strict=True)),
        "feed.q": q,
        "feed.composition": np.array(amounts) / sum(amounts),
        "stage.efficiency": [1, *[efficiency] * 64, 1],
        "stage.heat_loss_kw": heat_loss_kw * heat_loss_shares(rig),
    }
    steady = steady_state(rig, conditions)
    assert imbalance(steady) < 1e-8
    assert ((steady.fractions >= 0) & (steady.fractions <= 1)).all()


@pytest.mark.parametrize(
    ("outputs", "cause"),
    [
        ({"distillate": 0.5}, "reboiler would run dry"),
        ({"feed": 0}, "no feed"),
        ({"heater": 0, "liquid_split": 1}, "neither liquid nor vapour passes `main_upper`"),
    ],
)
def test_impossible_flows_are_explained(rig, outputs, cause):
    with pytest.raises(NoSteadyStateError, match=cause):
        steady_state(rig, outputs)


def test_poorer_packing_separates_less(rig):
    ideal = steady_state(rig).purity
    poorer = steady_state(rig, {"stage.efficiency": [1, *[0.7] * 64, 1]}).purity
    assert all(poorer[product] < ideal[product] - 0.01 for product in ideal)


def test_murphree_efficiency_is_the_share_of_the_way_to_equilibrium(rig):
    steady = steady_state(rig, {"stage.efficiency": [1, *[0.7] * 64, 1]})
    x, flows = steady.fractions, steady.flows

    def vapour(stage):  # from the balance over everything below it, in the bottom section
        return (flows.liquid[60] * x[stage - 1] - flows.liquid[65] * x[65]) / flows.vapour[65]

    ideal = steady.model.bubble_point(x[60], 101.325)[1][0] * x[60]
    assert vapour(60) - vapour(61) == pytest.approx(0.7 * (ideal - vapour(61)), abs=1e-8)


def test_lost_heat_condenses_vapour_on_the_way_up(rig):
    steady = steady_state(rig, {"stage.heat_loss_kw": 0.1 * heat_loss_shares(rig)})
    assert steady.flows.vapour[25] == pytest.approx((1.7993 - 0.1) * 60 / 43 + 0.523)


def test_lower_pressure_lowers_every_temperature(rig):
    high, low = (steady_state(rig, {"pressure": kpa}).temperature for kpa in (101.325, 96.325))
    assert all(1.0 < high[tag] - low[tag] < 1.8 for tag in high)
