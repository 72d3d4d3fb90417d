"""The least heat at which a plant truly meets its purity limits, by search on the plant itself."""

import copy
from collections.abc import Callable
from math import nan

import numpy as np
from scipy.optimize import minimize

from benchmarks.plants import Plant
from kaibel.control.purity.closed_loop import ClosedLoop
from kaibel.control.regulatory.loop_settings import LoopSettings, control_settings
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.layout import Layout
from kaibel.plant.rig import Rig
from kaibel.plant.steady import solve_steady
from kaibel.sim.column.unmodelled_effects import with_unmodelled_effects

Purities = Callable[[np.ndarray], np.ndarray]
"""The true steady purities, for the loops' true temperatures and the heater's power."""

_STEP_S, _SETTLING_S, _SMALL_REBOILER_PERCENT = 5.0, 2400, 2.0
_SCALE, _REACH = np.array([1.0, 1.0, 1.0, 1.0, 0.1]), 7.0


def least_heat_kw(rig: Rig, plant: Plant) -> float:
    """At the rig's feed rate. It is NaN if the limits are out of the heater's reach."""
    loops = control_settings(rig).loops[rig.control.active_set]
    plans = {tag: loops[tag] for tag in rig.funnel_tags}
    purities = (_other_model if plant.physics else _stage_model)(rig, plant, plans)
    start = np.array([*(plan.setpoint for plan in plans.values()), rig.operating_outputs["heater"]])
    allowed = 1 - np.array(list(rig.purity_limits.values()))

    def margins(moves: np.ndarray) -> np.ndarray:
        return np.log(allowed / (1 - purities(start + _SCALE * moves[:5]))) + moves[5]

    # The sixth variable relaxes the limits at a high price, so that there is always a solution.
    most = (rig.actuators["heater"].max - start[-1]) / _SCALE[-1]
    found = minimize(
        lambda moves: moves[4] + 2000 * moves[5],
        np.r_[np.zeros(5), 1.0],
        jac=lambda _: np.array([0, 0, 0, 0, 1, 2000.0]),
        method="SLSQP",
        bounds=[(-_REACH, _REACH)] * 4 + [(-12.0, most), (0.0, 2.0)],
        constraints={"type": "ineq", "fun": margins},
        options={"eps": 0.02, "ftol": 0.02, "maxiter": 25},
    )
    return start[-1] + _SCALE[-1] * found.x[4] if found.x[5] < 2e-3 else nan


def _stage_model(rig: Rig, plant: Plant, plans: dict[str, LoopSettings]) -> Purities:
    stages = {tag: rig.temperature_stages[plan.sources[0].tag] for tag, plan in plans.items()}
    loops = ClosedLoop(plant.rig, stages)
    loops.tune({tag: plan.tuning for tag, plan in plans.items()})
    true = with_unmodelled_effects(plant.rig, Conditions(plant.rig))
    loops.conditions = true.changed(rig.operating_outputs | {"column.level_is_held": 1.0})
    others = [loops.conditions.scalar(name) for name in loops.others[1:]]
    state, duties = solve_steady(loops.model, loops.conditions).state, rig.operating_outputs
    usual = np.r_[[plan.setpoint for plan in plans.values()], duties["heater"], others]
    start = loops.settle(loops.point(state, np.array([*map(duties.get, plans)]), usual), usual)
    return lambda inputs: loops.purities(loops.settle(start, np.r_[inputs, others]))


def _other_model(rig: Rig, plant: Plant, plans: dict[str, LoopSettings]) -> Purities:
    """PI loops on the true temperatures. The reboiler is kept nearly empty, to settle sooner."""
    stages = [rig.temperature_stages[plan.sources[0].tag] for plan in plans.values()]
    gains, times_s = np.array([(p.tuning.gain, p.tuning.integral_time_s) for p in plans.values()]).T
    conditions = {"feed_composition": rig.feed.composition, "feed_q": plant.rig.feed.q}
    conditions |= {"pressure": plant.rig.column.pressure_kpa, **plant.rig.column.vapour_splits}
    places = list(Layout(rig).product_stages.values()), range(len(rig.products))

    def settled(column, integrals: np.ndarray, inputs: np.ndarray, seconds: float):
        column, outputs = copy.deepcopy(column), rig.operating_outputs | {"bottoms": 0.0}
        for _ in range(round(seconds / _STEP_S)):
            moves = gains * (inputs[:-1] - column.temperatures_c()[stages])
            integrals = np.clip(integrals + moves * _STEP_S / times_s, 0, 0.7)
            outputs |= dict(zip(plans, np.clip(integrals + moves, 0, 0.7), strict=True))
            column.advance(_STEP_S, outputs | {"heater": inputs[-1]}, conditions)
            share = _SMALL_REBOILER_PERCENT / column.level_percent()
            column.add_to_reboiler((share - 1) * column.moles()[-1].sum())
        return column, integrals

    usual = np.r_[[plan.setpoint for plan in plans.values()], rig.operating_outputs["heater"]]
    duties = np.array([plant.physics.start_outputs[tag] for tag in plans])
    start = settled(plant.physics, duties, usual, _SETTLING_S)
    return lambda inputs: settled(*start, inputs, _SETTLING_S)[0].fractions()[places]
