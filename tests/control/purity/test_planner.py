"""The model, the optimum and the moves, each against an independent calculation."""

from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kaibel.control.purity.closed_loop import ClosedLoop, NoSolutionError
from kaibel.control.purity.mpc import MoveProblem, plan_moves
from kaibel.control.purity.steady_state_target import Target, TargetProblem, find_target
from kaibel.control.regulatory.loop_settings import control_settings
from kaibel.design.operation.optimum import Optimiser
from kaibel.plant.steady import operating_point

HEATER = 4
SCALE = np.array([1, 1, 1, 1, 0.27, 0.075, 0.02])
LIMITS = np.array([0.975, 0.94, 0.94, 0.975])


@pytest.fixture(scope="module")
def column(rig):
    steady = operating_point(rig)
    plans = {name: control_settings(rig).loops["c3"][name] for name in rig.funnel_tags}
    sensors = [plan.sources[0].tag for plan in plans.values()]
    loops = ClosedLoop(rig, dict(zip(plans, map(rig.temperature_stages.get, sensors), strict=True)))
    loops.conditions = steady.conditions.changed({"column.level_is_held": 1})
    loops.tune({name: plan.tuning for name, plan in plans.items()})
    inputs = np.array([*map(steady.temperature.get, sensors), 2.7, 0.75, 0.3233])
    point = loops.point(steady.state, np.array([steady.outputs[name] for name in plans]), inputs)
    return loops, Target(inputs, point, loops.purities(point))


def optimum(column, least, most_kw=3.0, prices=(2500, 100, 20, 500), **more):
    loops, start = column
    low, high = start.inputs - 4, start.inputs + 4
    low[HEATER:], high[HEATER:] = [1.2, 0.75, 0.3233], [most_kw, 0.75, 0.3233]
    goal = TargetProblem(
        np.eye(7)[HEATER] / 2.7, low, high, SCALE, least, np.array(prices, dtype=float), **more
    )
    return find_target(loops, find_target(loops, start, goal), goal)


def test_the_target_is_the_optimum_that_ipopt_finds_on_the_whole_model(rig, column):
    target = optimum(column, LIMITS)
    whole = Optimiser(rig).least_boilup(operating_point(rig).conditions).steady
    assert target.inputs[HEATER] == pytest.approx(whole.outputs["heater"], rel=0.002)
    assert target.purities == pytest.approx(LIMITS, abs=1e-5)


@pytest.mark.parametrize(
    ("prices", "relaxed"), [((2500, 100, 20, 500), 2), ((2500, 20, 100, 500), 1)]
)
def test_of_limits_that_cannot_all_be_met_only_the_cheapest_gives_way(column, prices, relaxed):
    shortfall = LIMITS - optimum(column, LIMITS, most_kw=1.4, prices=prices).purities
    assert shortfall[relaxed] > 0.002
    assert np.delete(shortfall, relaxed).max() < 1e-4


@pytest.mark.parametrize("cost", [0.01, 0.03, 0.1, 1.0])
def test_the_back_off_costs_no_more_than_it_may(column, cost):
    back_offs, least_kw = np.full(4, 0.002), optimum(column, LIMITS).inputs[HEATER]
    assert optimum(column, LIMITS + back_offs).inputs[HEATER] > 1.1 * least_kw
    target = optimum(column, LIMITS + back_offs, back_offs=back_offs, back_off_cost=cost)
    assert target.inputs[HEATER] < least_kw + cost * column[1].inputs[HEATER]
    margins = target.purities - LIMITS
    assert margins.min() > -1e-5
    assert margins.max() > 0.0019 or cost < 0.1


def test_every_back_off_is_given_up_before_any_limit(column):
    back_offs, least_kw = np.full(4, 0.002), optimum(column, LIMITS).inputs[HEATER]
    goal = {"back_offs": back_offs, "back_off_cost": 1.0, "floors": LIMITS + 0.003}
    target = optimum(column, LIMITS + back_offs, 1.01 * least_kw, (20,) * 4, **goal)
    assert (target.purities - LIMITS).min() > -1e-5


@pytest.mark.parametrize("which", range(7))
def test_the_linear_responses_are_those_of_the_full_model(column, which):
    loops, (inputs, start, purities) = column
    step, point, found = 0.002 * SCALE[which] * np.eye(7)[which], start, []
    for _ in range(5):
        point = loops.advance(point, inputs + step, 60)
        found.append((loops.purities(point) - purities) / step[which])
    linear = loops.responses(start, inputs, 60, 5)[:, :, which]
    assert np.abs(linear - found).max() < 0.05 * np.abs(linear).max()


def test_temperatures_that_no_flows_can_hold_are_said_to_be_so(column):
    loops, (inputs, start, _) = column
    with pytest.raises(NoSolutionError):
        loops.step(start, inputs + 60 * np.eye(7)[1], inf)


@settings(max_examples=10)
@given(st.lists(st.floats(-5, 5), min_size=5, max_size=5), st.floats(-0.05, 0.02))
def test_moves_keep_to_their_rates_and_bounds_whatever_is_asked(column, away, raised):
    loops, (inputs, start, purities) = column
    most = np.array([0.3, 0.3, 0.3, 0.3, 0.045, 0, 0])
    target, room = inputs + SCALE * [*away, 0, 0], 0.5 * SCALE
    course = MoveProblem(
        inputs, target, inputs - room, inputs + room, most, SCALE, purities + raised
    )
    planned = plan_moves(loops, start, course, 60).inputs
    assert (np.abs(np.diff(planned, axis=0, prepend=[inputs])) <= most + 1e-9).all()
    assert (np.abs(planned - inputs) <= room + 1e-5).all()
