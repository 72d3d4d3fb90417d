"""The least heat at which a plant truly meets its purity limits, by search on the plant itself."""

import copy
from collections.abc import Callable
from math import nan

import numpy as np
from scipy.optimize import linprog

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
_SCALE, _DELTA, _PRICE = np.array([0.5, 0.5, 1.0, 1.0, 0.1]), 0.02, 200.0
_MAX_ITERATIONS, _LEAST_RADIUS, _LEAST_GAIN = 60, 0.02, 0.002


def least_heat_kw(rig: Rig, plant: Plant) -> float:
    """At the rig's feed rate. It is NaN if the limits are out of the heater's reach."""
    loops = control_settings(rig).loops[rig.control.active_set]
    plans = {tag: loops[tag] for tag in rig.funnel_tags}
    purities = (_other_model if plant.physics else _stage_model)(rig, plant, plans)
    start = np.array([*(plan.setpoint for plan in plans.values()), rig.operating_outputs["heater"]])
    allowed = 1 - np.array(list(rig.purity_limits.values()))

    def margins(inputs: np.ndarray) -> np.ndarray:
        return np.log(allowed / (1 - purities(inputs)))

    def merit(inputs: np.ndarray, found: np.ndarray) -> float:
        return inputs[-1] / _SCALE[-1] + _PRICE * max(-found.min(), 0.0)

    # Sequential linear programming in a trust region. The last variable relaxes the limits.
    inputs, now, radius, slopes = start, margins(start), 1.0, None
    for _ in range(_MAX_ITERATIONS):
        if slopes is None:
            slopes = np.array([margins(inputs + d) - now for d in np.diag(_DELTA * _SCALE)]).T
        most = min(radius, (rig.actuators["heater"].max - inputs[-1]) / _SCALE[-1])
        bounds = [(-radius, radius)] * 4 + [(-radius, most), (0, None)]
        limits = -np.c_[slopes / _DELTA, np.ones(len(now))]
        step = linprog([0, 0, 0, 0, 1, _PRICE], limits, now, bounds=bounds).x[:-1]
        tried = inputs + _SCALE * step
        found = margins(tried)
        # A second-order correction: the limits are curved.
        bent = found - slopes / _DELTA @ step
        tried = (
            inputs + _SCALE * linprog([0, 0, 0, 0, 1, _PRICE], limits, bent, bounds=bounds).x[:-1]
        )
        if merit(tried, found := margins(tried)) < merit(inputs, now) - _LEAST_GAIN:
            inputs, now, slopes, radius = tried, found, None, min(1.5 * radius, 1.0)
        elif (radius := radius / 2) < _LEAST_RADIUS:
            break
    return inputs[-1] if now.min() > -2e-3 else nan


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
