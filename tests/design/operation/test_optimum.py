"""The reference rig's optimum, and the temperatures to hold there."""

from itertools import combinations

import numpy as np
import pytest

from kaibel.design.operation import published_results
from kaibel.design.operation.control_sets import loops_toml
from kaibel.design.operation.disturbance_losses import Study
from kaibel.design.operation.gains import Gains
from kaibel.design.operation.optimum import NoOptimumError, Optimiser
from kaibel.plant.errors import InputError
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.rig import parse_rig, shipped_rig_text
from kaibel.plant.steady import steady_state

LIMITS = {"D": 0.975, "S1": 0.935, "S2": 0.935, "B": 0.975}
C3 = [6, 29, 45, 61]


@pytest.fixture(scope="module")
def optimiser(rig):
    return Optimiser(rig)


@pytest.fixture(scope="module")
def study(rig):
    return Study(rig, limits=LIMITS)


@pytest.fixture(scope="module")
def gains(study):
    return Gains(study)


def test_with_a_free_vapour_split_the_optimum_is_within_5_percent_of_table_1(rig, optimiser, study):
    best = optimiser.least_boilup(limits=LIMITS, free=[*rig.funnel_tags, "vapour_split"])
    flows, conditions = best.steady.flows, best.steady.conditions
    ours = {name: conditions.scalar(name) for name in ("liquid_split", "vapour_split")}
    ours |= flows.products | {
        "boilup": best.boilup,
        "reflux": flows.liquid[0] - flows.products["D"],
    }
    assert ours == pytest.approx(published_results.OPTIMUM, rel=0.05)
    assert best.boilup < study.optimum.boilup < 1.01 * best.boilup


def test_the_optimal_outputs_give_the_limits_from_a_cold_start(rig, study):
    assert steady_state(rig, study.optimum.steady.outputs).purity == pytest.approx(LIMITS, abs=1e-6)


def test_a_price_predicts_what_a_tighter_limit_costs(optimiser, study):
    tighter = optimiser.least_boilup(limits=LIMITS | {"S1": 0.9351}, start=study.optimum.steady)
    rise = tighter.boilup - study.optimum.boilup
    assert rise == pytest.approx(1e-4 * study.optimum.price["S1"], rel=0.02)


def test_the_optimum_scales_with_the_feed(rig, optimiser, study):
    half = optimiser.least_boilup(Conditions(rig).changed({"feed": 0.5}), limits=LIMITS)
    assert half.boilup == pytest.approx(study.optimum.boilup / 2)


def test_a_feed_that_the_heater_cannot_serve_is_refused(rig, optimiser):
    with pytest.raises(NoOptimumError, match="within 3 kW"):
        optimiser.least_boilup(Conditions(rig).changed({"feed": 2.0}))


def test_the_gains_are_those_of_a_small_step(rig, study, gains):
    steady = study.optimum.steady
    moved = steady_state(rig, steady.outputs | {"side1": steady.outputs["side1"] + 1e-6})
    gain = dict(zip(gains.candidates, gains.gain[:, gains.inputs.index("side1")], strict=True))
    for tag in ("T45", "T61"):
        step = moved.temperature[tag] - steady.temperature[tag]
        assert step == pytest.approx(1e-6 * gain[tag], rel=0.01)
    assert moved.purity["B"] - steady.purity["B"] == pytest.approx(
        1e-6 * gain["purity_B"], rel=0.01
    )


@pytest.mark.parametrize("among", ["sensors", "stages"])
def test_no_set_beats_the_one_that_branch_and_bound_finds(gains, among):
    names = gains.installed if among == "sensors" else list(gains.stages)[1:]
    rows = gains.scaled[[gains.candidates.index(name) for name in names], 1:]
    every = rows[np.fromiter(combinations(range(len(rows)), 4), dtype=(np.int8, 4))]
    best = np.sqrt(np.linalg.eigvalsh(every @ every.mT)[:, 0].max())
    assert gains.best(among).singular_value == pytest.approx(best)


def test_the_best_sensors_guard_one_split_each(gains):
    best = gains.best("sensors")
    stages = [gains.stages[name] for name in best.pairs.values()]
    guarded = [range(1, 25), range(25, 41), range(41, 49), range(49, 66)]
    assert all(stage in section for stage, section in zip(stages, guarded, strict=True))
    assert np.diagonal(best.relative_gains) == pytest.approx(1, abs=0.1)


def test_c2_beats_c3_as_published_only_when_read_with_sections_4_7_5(gains):
    def value(name, reading):
        stages = published_results.readings(published_results.SETS[name].stages)[reading]
        return gains.paired([gains.name_of(stage) for stage in stages]).singular_value

    assert value("c2", "4-7-5") > value("c3", "4-7-5")
    assert value("c2", "straight") < 0.01 * value("c3", "straight")


def test_held_temperatures_cost_boilup_unless_only_the_feed_flow_changes(optimiser, study):
    losses, start = study.losses(C3), study.optimum.steady
    assert losses["feed +10%"].loss == pytest.approx(0, abs=1e-6)
    # Without the optimiser's search: a little less heat misses a limit, and a little more none.
    case, optimum = losses["ethanol -20%"], study.disturbed["ethanol -20%"].steady
    held_c = {stage: start.model.temperatures_c(start.state)[stage] for stage in C3}
    for factor in (0.99, 1.01):
        heater = factor * (1 + case.loss) * optimum.outputs["heater"]
        held = optimiser.hold(optimum.conditions.changed({"heater": heater}), held_c, optimum)
        assert all(held.purity[name] >= LIMITS[name] for name in LIMITS) == (factor > 1)


def test_the_chosen_loops_can_be_added_to_the_rig_file(rig, gains):
    best = gains.best("sensors")
    changed = parse_rig(shipped_rig_text() + loops_toml(rig, gains, best))
    loops = changed.control.sets["designed"]
    assert {output: loop.sensor for output, loop in loops.items()} == best.pairs
    assert loops["liquid_split"].max == rig.control.sets["c3"]["liquid_split"].max
    assert "[control.sets.designed2]" in loops_toml(changed, gains, best)


@pytest.mark.parametrize("names", [["T06", "T29", "T45"], ["T06", "T29", "T45", "T99"]])
def test_a_wrong_set_is_refused(gains, names):
    with pytest.raises(InputError, match=names[-1]):
        gains.rate(names)
