"""The least heat at which a plant truly meets its purity limits, by search on the plant itself."""

import copy
from math import nan

import numpy as np

from benchmarks.plants import Plant
from kaibel.control.purity.closed_loop import ClosedLoop
from kaibel.control.purity.steady_state_target import Target, TargetProblem, find_target
from kaibel.control.regulatory.loop_settings import LoopSettings, control_settings
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.layout import Layout
from kaibel.plant.rig import Rig
from kaibel.plant.steady import solve_steady
from kaibel.sim.column.unmodelled_effects import with_unmodelled_effects

_STEP_S, _SETTLING_S, _SMALL_REBOILER_PERCENT, _DELTA = 5.0, 3000, 2.0, 0.01
_PRICE, _MET, _SEARCHES = 20.0, 1e-4, 3


def least_heat_kw(rig: Rig, plant: Plant) -> float:
    """At the rig's feed rate. It is NaN if the limits are out of the heater's reach."""
    loops = control_settings(rig).loops[rig.control.active_set]
    plans = {tag: loops[tag] for tag in rig.funnel_tags}
    model, target = (_other_model if plant.physics else _stage_model)(rig, plant, plans)
    heater, limits = len(plans), np.array(list(rig.purity_limits.values()))
    low, high, scale = target.inputs.copy(), target.inputs.copy(), np.ones(len(target.inputs))
    low[:heater], high[:heater] = low[:heater] - 8, high[:heater] + 5
    low[heater], high[heater], scale[heater] = 1.0, rig.actuators["heater"].max, 0.25
    cost = np.eye(len(low))[heater] / target.inputs[heater]
    goal = TargetProblem(cost, low, high, scale, limits, np.full(len(limits), _PRICE))
    for _ in range(_SEARCHES):
        target = find_target(model, target, goal)
    return target.inputs[heater] if (target.purities > limits - _MET).all() else nan


def _stage_model(
    rig: Rig, plant: Plant, plans: dict[str, LoopSettings]
) -> tuple[ClosedLoop, Target]:
    stages = {tag: rig.temperature_stages[plan.sources[0].tag] for tag, plan in plans.items()}
    loops, duties = ClosedLoop(plant.rig, stages), rig.operating_outputs
    loops.tune({tag: plan.tuning for tag, plan in plans.items()})
    true = with_unmodelled_effects(plant.rig, Conditions(plant.rig))
    loops.conditions = true.changed(duties | {"column.level_is_held": 1.0})
    state = solve_steady(loops.model, loops.conditions).state
    usual = np.array(
        [*(p.setpoint for p in plans.values()), *map(loops.conditions.scalar, loops.others)]
    )
    point = loops.settle(loops.point(state, np.array([*map(duties.get, plans)]), usual), usual)
    return loops, Target(usual, point, loops.purities(point))


def _other_model(
    rig: Rig, plant: Plant, plans: dict[str, LoopSettings]
) -> tuple["_SimulatedLoops", Target]:
    loops = _SimulatedLoops(rig, plant, plans)
    usual = np.array([*(plan.setpoint for plan in plans.values()), rig.operating_outputs["heater"]])
    duties = np.array([plant.physics.start_outputs[tag] for tag in plans])
    point = loops.step((plant.physics, duties), usual)
    return loops, Target(usual, point, loops.purities(point))


class _SimulatedLoops:
    """Stands in for `ClosedLoop`. A point is the example's column and its PI loops' integrals."""

    def __init__(self, rig: Rig, plant: Plant, plans: dict[str, LoopSettings]) -> None:
        self._rig, self._plans, self.curvatures = rig, plans, {}
        self._stages = [rig.temperature_stages[plan.sources[0].tag] for plan in plans.values()]
        self._conditions = {
            "feed_composition": rig.feed.composition,
            "feed_q": plant.rig.feed.q,
            "pressure": plant.rig.column.pressure_kpa,
            **plant.rig.column.vapour_splits,
        }

    def step(self, start: tuple, inputs: np.ndarray, _seconds: float = 0.0) -> tuple:
        """Run until it settles. The reboiler is kept nearly empty, so that it does so sooner."""
        column, integrals = copy.deepcopy(start)
        tunings = [(plan.tuning.gain, plan.tuning.integral_time_s) for plan in self._plans.values()]
        gains, times_s = np.array(tunings).T
        outputs = self._rig.operating_outputs | {"bottoms": 0.0, "heater": inputs[-1]}
        for _ in range(round(_SETTLING_S / _STEP_S)):
            moves = gains * (inputs[:-1] - column.temperatures_c()[self._stages])
            integrals = np.clip(integrals + moves * _STEP_S / times_s, 0, 0.7)
            outputs |= dict(zip(self._plans, np.clip(integrals + moves, 0, 0.7), strict=True))
            column.advance(_STEP_S, outputs, self._conditions)
            share = _SMALL_REBOILER_PERCENT / column.level_percent()
            column.add_to_reboiler((share - 1) * column.moles()[-1].sum())
        return column, integrals

    def purities(self, point: tuple) -> np.ndarray:
        stages = list(Layout(self._rig).product_stages.values())
        return point[0].fractions()[stages, range(len(stages))]

    def responses(self, point: tuple, inputs: np.ndarray, *_: float) -> list[np.ndarray]:
        moves = np.vstack([np.zeros(len(inputs)), _DELTA * np.eye(len(inputs))])
        base, *moved = (self.purities(self.step(point, inputs + move)) for move in moves)
        return [(np.array(moved) - base).T / _DELTA]
