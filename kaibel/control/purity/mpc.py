"""The MPC move calculation: one quadratic programme about a nonlinear prediction.

This is García's nonlinear QDMC (AIChE meeting, 1984): the free response comes from the full model,
and the effect of the moves from its linearisation at the present state.
"""

from typing import NamedTuple

import numpy as np

from kaibel.control.purity.closed_loop import ClosedLoop, NoSolutionError, Point
from kaibel.control.purity.quadratic_programme import solve_qp
from kaibel.plant.arrays import Array

HORIZON = 20
"""In periods."""
MOVE_WEIGHT = 10.0
"""The weight of a move, relative to an equal distance from the target for one period."""
SHORTFALL_SCALE = 0.003
"""A purity this far below its floor costs as much as an input one scale from its target."""
_PURITY_STEP = 0.005
"""An input's scale is at most the step that would change a purity by this much in the transient.

The loops answer a setpoint step with a proportional kick. That of the liquid split disturbs the
side streams thirty times as much as its steady-state effect, and is too fast for this layer to use.
"""
_MAX_STEP_SHARE = 0.4
"""The largest move in one period, as a share of that step."""
_MAX_GUESSES = 8
_TRUSTED_SCALES, _MOST_SHORTFALL = 2.0, 0.006
"""The trust region about the target, in scales, and the largest shortfall corrected at once.

A linear response does not predict the breakthrough of one product into the next. Without these
limits, a slow purity far below its floor would drive the column into it.
"""


class MoveProblem(NamedTuple):
    """The data of one move calculation. `floor` is by product, and the rest by input."""

    present: Array
    target: Array
    low: Array
    high: Array
    max_move: Array
    """The largest move in one period; zero for an input that is not manipulated."""
    scale: Array
    floor: Array


class Schedule(NamedTuple):
    inputs: Array
    """The inputs by period. The first period starts now."""
    purities: Array
    """The model's purities at the end of each period."""
    course: MoveProblem
    """The problem as solved, with the scales, bounds and move limits that were used."""


def plan_moves(loops: ClosedLoop, start: Point, course: MoveProblem, period_s: float) -> Schedule:
    """Minimise the squares of the distance from the target, the moves and the purity shortfalls."""
    responses = loops.responses(start, course.present, period_s, HORIZON)
    step_scale = _PURITY_STEP / np.maximum(np.abs(responses).max(axis=(0, 1)), 1e-9)
    course = course._replace(
        scale=np.minimum(course.scale, step_scale),
        max_move=np.minimum(course.max_move, _MAX_STEP_SHARE * step_scale),
    )
    free = np.flatnonzero(course.max_move)
    scale, present = course.scale[free], course.present[free]
    responses = responses[:, :, free] * scale
    point, predicted = start, []
    for _ in range(HORIZON):
        point = loops.advance(point, course.present, period_s)
        predicted.append(loops.purities(point))

    # The variables are the scaled moves, by period and input; then the scaled shortfalls.
    lags = np.subtract.outer(np.arange(HORIZON), np.arange(HORIZON))
    effects = np.where((lags >= 0)[:, :, None, None], responses[lags], 0.0)
    effect = effects.transpose(0, 2, 1, 3).reshape(-1, HORIZON * len(free))
    free_response = np.ravel(predicted)
    summing = np.kron(lags >= 0, np.eye(len(free))).astype(np.float64)

    def tiled(values: Array) -> Array:
        return np.tile(values / scale, HORIZON)

    # An input that is already outside its bounds is not forced back within them at once.
    target, reach = course.target[free], _TRUSTED_SCALES * scale
    low = np.minimum(np.maximum(course.low[free], target - reach), present)
    high = np.maximum(np.minimum(course.high[free], target + reach), present)
    shortfall = np.minimum(np.tile(course.floor, HORIZON) - free_response, _MOST_SHORTFALL)
    moves = _solve(
        hessian=summing.T @ summing + MOVE_WEIGHT * np.eye(len(summing)),
        gradient=summing.T @ tiled(present - target),
        most=tiled(course.max_move[free]),
        sums=(summing, tiled(low - present), tiled(high - present)),
        purities=(effect / SHORTFALL_SCALE, shortfall / SHORTFALL_SCALE),
    )
    course = course._replace(low=course.low.copy(), high=course.high.copy())
    course.low[free], course.high[free] = low, high
    inputs = np.tile(course.present, (HORIZON, 1))
    inputs[:, free] = present + (summing @ moves).reshape(HORIZON, -1) * scale
    return Schedule(inputs, (free_response + effect @ moves).reshape(HORIZON, -1), course)


def _solve(
    hessian: Array,
    gradient: Array,
    most: Array,
    sums: tuple[Array, Array, Array],
    purities: tuple[Array, Array],
) -> Array:
    (summing, low, high), (effect, least) = sums, purities
    moves = _without_bounds(hessian, gradient, effect, least)
    if moves is not None and (np.abs(moves) <= most).all():
        inputs = summing @ moves
        if (low <= inputs).all() and (inputs <= high).all():
            return np.asarray(moves, float)
    count, unbounded = len(gradient), np.full(len(least), np.inf)
    whole = np.eye(count + len(least))
    whole[:count, :count] = hessian
    found = solve_qp(
        whole,
        np.r_[gradient, np.zeros(len(least))],
        (np.r_[-most, -unbounded], np.r_[most, unbounded]),
        np.block([[summing, np.zeros((count, len(least)))], [effect, np.eye(len(least))]]),
        (np.r_[low, least], np.r_[high, unbounded]),
    )
    if found is None:
        raise NoSolutionError("the moves could not be worked out")
    within: Array = np.clip(found[0][:count], -most, most)
    return within


def _without_bounds(hessian: Array, gradient: Array, effect: Array, least: Array) -> Array | None:
    """Most periods touch no bound. Each guess of the purities that fall short is a linear solve."""
    is_short = least > 0
    for _ in range(_MAX_GUESSES):
        rows = effect[is_short]
        moves = np.linalg.solve(hessian + rows.T @ rows, least[is_short] @ rows - gradient)
        guess, is_short = is_short, effect @ moves < least
        if (guess == is_short).all():
            return np.asarray(moves, float)
    return None
