import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import trapezoid

from kaibel.plant.model.integrator import Integrator
from kaibel.plant.steady import steady_state


@pytest.fixture(scope="module")
def steady(rig):
    return steady_state(rig)


def states(steady, changes, seconds, step_s=0.5, state=None):
    integrator, conditions = Integrator(steady.model), steady.conditions.changed(changes)
    state = steady.state if state is None else state
    for _ in range(round(seconds / step_s)):
        yield (state := integrator.step(state, conditions, step_s))


def test_a_steady_state_stays_put(steady):
    *_, last = states(steady, {}, 600, step_s=5)
    assert last == pytest.approx(steady.state, abs=1e-7)


def test_each_component_is_conserved_through_an_upset(steady):
    changes = {"feed.composition": [0.2, 0.25, 0.25, 0.3], "heater": 2.2, "feed": 1.1}
    model, conditions = steady.model, steady.conditions.changed(changes)
    path = [steady.state, *states(steady, changes, 300)]
    stages = list(model.layout.product_stages.values())
    drawn = [
        np.array(list(model.flows(s, conditions).products.values())) @ model.fractions(s)[stages]
        for s in path
    ]
    net = 5 * 1.1 * conditions["feed.composition"] - trapezoid(drawn, dx=0.5 / 60, axis=0)
    gained = model.moles(path[-1]).sum(axis=0) - model.moles(path[0]).sum(axis=0)
    assert gained == pytest.approx(net, abs=1e-3)


def test_the_simulator_s_step_is_short_enough(steady):
    changes = {"feed.composition": [0.2, 0.25, 0.25, 0.3]}
    (*_, coarse), (*_, fine) = (states(steady, changes, 200, step_s=s) for s in (0.5, 0.05))
    assert steady.model.purities(coarse) == pytest.approx(steady.model.purities(fine), abs=1e-4)


def test_a_change_in_reflux_takes_a_lag_for_each_stage_to_come_down(steady):
    changes = {"distillate": 0.0}
    conditions, model = steady.conditions.changed(changes), steady.model
    flow = np.array([model.flows(s, conditions).liquid[32] for s in states(steady, changes, 60)])
    share = (flow - steady.flows.liquid[32]) / (flow[-1] - steady.flows.liquid[32])
    assert 0.5 * (1 - share).sum() == pytest.approx(8.0, abs=0.1)


def test_the_level_integrates_what_the_bottoms_pump_leaves(steady):
    *_, last = states(steady, {"bottoms": 0.0}, 600, step_s=5)
    assert steady.model.level_percent(last) == pytest.approx(50 * (30 + 2.56) / 30, abs=0.01)


def test_a_reboiler_that_is_pumped_dry_stops_boiling_and_stays_a_mixture(steady):
    changes = {"feed": 0, "bottoms": 2, "heater": 3, "distillate": 1}
    *_, last = states(steady, changes, 1500, step_s=2)
    assert 0 < steady.model.level_percent(last) < 2
    assert steady.model.flows(last, steady.conditions.changed(changes)).vapour.max() < 0.01


def test_the_feed_may_leap_from_the_heaviest_component_to_the_lightest(steady):
    *_, heavy = states(steady, {"feed.composition": [0, 0, 0, 1], "feed.q": 0}, 300, 5)
    light = {"feed.composition": [1, 0, 0, 0], "feed.q": 0.94, "feed": 2}
    *_, last = states(steady, light, 300, 5, heavy)
    assert steady.model.fractions(last)[13, 0] > 0.9


def extreme(top):
    return st.sampled_from([0.0, top]) | st.floats(0, top)


MOVES = st.fixed_dictionaries(
    {"heater": extreme(3), "feed": extreme(2), "bottoms": extreme(2), "feed.q": extreme(1)}
    | dict.fromkeys(("liquid_split", "distillate", "side1", "side2", "vapour_split"), extreme(1))
    | {"feed.composition": st.sampled_from([*np.eye(4), np.full(4, 0.25)])}
)


@settings(max_examples=30)
@given(st.lists(MOVES, min_size=1, max_size=3), st.sampled_from([0.5, 5.0]))
def test_fractions_stay_between_zero_and_one_under_any_permitted_input(steady, moves, step_s):
    last = steady.state
    for move in moves:
        for last in states(steady, move, 60 * step_s, step_s, last):  # noqa: B020
            fractions = steady.model.fractions(last)
            assert ((fractions >= 0) & (fractions <= 1)).all()
    celsius = steady.model.temperatures_c(last)
    assert ((celsius > 64) & (celsius < 118.5)).all()
