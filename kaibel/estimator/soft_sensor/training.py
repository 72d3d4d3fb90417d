"""Steady states of the model around its operating points, to train the soft sensor on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kaibel.estimator.parameters import COMPOSITION, Parameters
from kaibel.plant.arrays import Array
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.rig.schema.instruments import FEED, HEATER
from kaibel.plant.steady import SteadyState, solve_steady

_FEED_RANGE, _FLOW_RANGE, _SETPOINT_RANGE_K = 0.04, 0.12, 2.5
_FUNNEL_RANGE = 0.01
"""The range for a funnel that no loop moves. The profile is very sensitive to it."""
_STEPS_S, _RAMP_STEPS, _TOLERANCE = np.geomspace(100, 20_000, 14), 6, 0.02
_MAX_MOVE_K, _MAX_SHARE = 2.0, 0.3
"""The largest change in one step: of a temperature, and of an output relative to its value."""


class Case(NamedTuple):
    state: Array
    conditions: Conditions


def training_cases(model: ColumnModel, parameters: Parameters, count: int) -> Iterator[Case]:
    """Steady states near the loops' setpoints, with parameters drawn from their priors.

    A case that has no steady state is left out, so there may be fewer than `count`.
    """
    rig, random = model.rig, np.random.default_rng(0)
    held = Conditions(rig).changed({"column.level_is_held": 1.0})
    points = (rig.operating_outputs, rig.nominal_outputs)
    centres = [solve_steady(model, held.changed(outputs)) for outputs in points]
    loops = {
        output: rig.temperature_stages[loop.sensor]
        for output, loop in rig.control.loops_in(rig.control.active_set).items()
        if output in rig.actuators and loop.sensor in rig.temperature_stages
    }
    root = np.linalg.cholesky(parameters.prior.covariance)
    for number in range(count):
        centre = centres[number % len(centres)]
        values = parameters.prior.mean + root @ random.standard_normal(parameters.count)
        values[parameters.passing] = 0
        given = centre.conditions.changed({})
        for tag in (HEATER, FEED, *rig.funnel_tags):
            spread = _FUNNEL_RANGE if tag in rig.funnel_tags else _FLOW_RANGE * bool(loops)
            given[tag] *= 1 + random.uniform(-spread, spread)
        feed = given[COMPOSITION] + random.uniform(-_FEED_RANGE, _FEED_RANGE, model.components)
        given[COMPOSITION] = np.maximum(feed, 1e-3) / np.maximum(feed, 1e-3).sum()
        goal = parameters.apply(given, parameters.effect(parameters.feasible(values)))
        shifts_k = random.uniform(-_SETPOINT_RANGE_K, _SETPOINT_RANGE_K, len(loops))
        if case := _settle(centre, goal, loops, shifts_k):
            yield case


def _settle(
    centre: SteadyState, goal: Conditions, loops: dict[str, int], shifts_k: Array
) -> Case | None:
    """Simulate half a day under perfect control, in implicit steps of growing length."""
    model, state, conditions = centre.model, centre.state.copy(), centre.conditions.changed({})
    outputs = [conditions.slices[tag].start for tag in loops]
    sensed = model.differential + np.array(list(loops.values()), dtype=int)
    temperatures = slice(model.differential, model.differential + model.layout.count)
    stride = (goal.vector - conditions.vector) / _RAMP_STEPS
    stride[outputs] = 0
    for number, step_s in enumerate(_STEPS_S.tolist(), 1):
        conditions.vector += stride * (number <= _RAMP_STEPS)
        setpoints_k = centre.state[sensed] + shifts_k * min(number / _RAMP_STEPS, 1)
        errors = np.append(model.right_side(state, conditions), state[sensed] - setpoints_k)
        if not np.isfinite(errors).all():
            return None
        if number == len(_STEPS_S) and np.abs(errors).max() < _TOLERANCE:
            return Case(state, conditions)
        try:
            factors = model.factors(state, conditions, 1 / step_s)
            free = factors.solve(errors[: model.size])
            reach = factors.solve(model.input_jacobian(state, conditions)[:, outputs])
            moves = -np.linalg.solve(reach[sensed], errors[model.size :] + free[sensed])
        except (ArithmeticError, RuntimeError, np.linalg.LinAlgError):
            return None
        change = np.append(free + reach @ moves, moves)
        share = np.abs(change[model.size :] / conditions.vector[outputs]).max(initial=0)
        change /= max(np.abs(change[temperatures]).max() / _MAX_MOVE_K, share / _MAX_SHARE, 1.0)
        floor = 0.1 * model.moles(state)
        state += change[: model.size]
        np.maximum(model.moles(state), floor, out=model.moles(state))
        conditions.vector[outputs] += change[model.size :]
    return None
