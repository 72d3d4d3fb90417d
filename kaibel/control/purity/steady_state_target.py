"""The steady-state target of purity control: the economic optimum."""

from math import inf
from typing import NamedTuple

import numpy as np

from kaibel.control.purity.closed_loop import ClosedLoop, NoSolutionError, Point
from kaibel.control.purity.quadratic_programme import solve_qp
from kaibel.plant.arrays import Array

_MAX_ITERATIONS = 30
_TOLERANCE = 2e-5
"""The search ends when a step promises to lower the objective by less than this."""
_FIRST_CURVATURE, _LEAST_RADIUS, _MAX_RADIUS = 0.01, 1e-3, 1.0
_ACCEPTED, _GOOD = 0.1, 0.7
"""Shares of the promised decrease, for which a step is taken and the trust region grows."""
_SQUARE_WITH_FLOOR, _SQUARE = 2.0, 0.01
"""The weights of a squared shortfall. With the first, the worst product is helped first."""
_FLOOR_PRICE_RATIO = 50.0


class Target(NamedTuple):
    inputs: Array
    point: Point
    purities: Array


class TargetProblem(NamedTuple):
    """The target problem. `least`, `prices` and `floors` are by product, and the rest by input."""

    cost: Array
    """The objective is `cost @ inputs`, and is of the order of one."""
    low: Array
    high: Array
    scale: Array
    """A change that matters about as much as one kelvin in a setpoint."""
    least: Array
    prices: Array
    """The penalty in the objective for an impurity of e times what `least` allows."""
    floors: Array | None = None
    """Purities that are kept even if `least` cannot be; zero for a product that may give way."""
    back_offs: Array | None = None
    """The part of `least` that is given up if it costs more than `back_off_cost` in all."""
    back_off_cost: float = 0.0


def find_target(loops: ClosedLoop, start: Target, goal: TargetProblem) -> Target:
    """Sequential quadratic programming over the inputs alone, each trial a solved steady state.

    With the temperatures as its variables and the logarithms of the impurities as its constraints
    the problem is small and nearly linear. The limits are elastic, so it always has a solution.
    This is Fletcher's trust-region method with a second-order correction (Nocedal and Wright,
    Numerical Optimization, section 18.5). A trial with no steady state shrinks the region.
    """
    search = _Search(loops, goal)
    now = search.trial(start.point, np.clip(start.inputs, goal.low, goal.high))
    slopes, radius, free = search.slopes(now), _MAX_RADIUS, tuple(search.free.tolist())
    curvature = loops.curvatures.get(free, _FIRST_CURVATURE * np.eye(len(free)))
    for _ in range(_MAX_ITERATIONS):
        step, multipliers = search.step(now.inputs, now.margins, slopes, curvature, radius)
        expected = search.merit(search.moved(now.inputs, step), now.margins + slopes @ step)
        promised = now.merit - expected - step @ curvature @ step / 2
        if promised < _TOLERANCE or radius < _LEAST_RADIUS:
            break
        try:
            tried = search.trial(now.point, search.moved(now.inputs, step))
            if now.merit - tried.merit < _GOOD * promised:
                bent = tried.margins - slopes @ step
                step, _ = search.step(now.inputs, bent, slopes, curvature, radius)
                tried = search.trial(tried.point, search.moved(now.inputs, step))
        except NoSolutionError:
            tried = now
        if now.merit - tried.merit < _ACCEPTED * promised:
            radius = min(radius, float(np.abs(step).max())) / 3
            continue
        if now.merit - tried.merit > _GOOD * promised:
            radius = min(2 * radius, _MAX_RADIUS)
        before, now, slopes = slopes, tried, search.slopes(tried)
        curvature = _updated(curvature, step, multipliers @ (before - slopes))
    loops.curvatures[free] = curvature
    return Target(now.inputs, now.point, loops.purities(now.point))


class _Trial(NamedTuple):
    inputs: Array
    point: Point
    margins: Array
    """The logarithm of each allowed impurity over the actual one."""
    merit: float


class _Search:
    """A shortfall has parts, each dearer than the last.

    They are the back-off, if its cost is limited, the rest down to the floor, and what is below it.
    """

    def __init__(self, loops: ClosedLoop, goal: TargetProblem) -> None:
        self._loops, self._goal, self._allowed = loops, goal, np.log(1 - goal.least)
        self.free = np.flatnonzero(goal.high > goal.low)
        self._scale = goal.scale[self.free]
        zeros, ones = np.zeros(len(goal.least)), np.ones(len(goal.least))
        floors = zeros if goal.floors is None else goal.floors
        squares = np.where(floors > 0, _SQUARE_WITH_FLOOR, _SQUARE)
        dearer = _FLOOR_PRICE_RATIO * goal.prices.max() * ones
        starts = [zeros, np.maximum(np.log(1 - floors) - self._allowed, 0.0)]
        prices, weights = [goal.prices, dearer], [squares * goal.prices, dearer]
        if goal.back_offs is not None and goal.back_offs.any():
            spare = np.log(1 - goal.least + goal.back_offs) - self._allowed
            cheaper = np.minimum(goal.back_off_cost / spare.sum(), goal.prices)
            starts = [zeros, spare, np.maximum(starts[1], spare)]
            prices, weights = [cheaper, *prices], [_SQUARE * ones, *weights]
        self._starts = np.array(starts)
        self._widths = np.diff(self._starts, axis=0, append=inf).ravel()
        self._prices, self._squares = np.concatenate(prices), np.concatenate(weights)

    def moved(self, inputs: Array, step: Array) -> Array:
        moved = inputs.copy()
        moved[self.free] += self._scale * step
        return moved

    def trial(self, start: Point, inputs: Array) -> _Trial:
        point = self._loops.step(start, inputs, inf)
        margins = self._allowed - np.log(1 - self._loops.purities(point))
        return _Trial(inputs, point, margins, self.merit(inputs, margins))

    def merit(self, inputs: Array, margins: Array) -> float:
        parts = np.clip((-margins - self._starts).ravel(), 0, self._widths)
        return float(self._goal.cost @ inputs + self._prices @ parts + self._squares @ parts**2)

    def slopes(self, trial: _Trial) -> Array:
        """Of the margins, by the scaled free inputs."""
        (gains,) = self._loops.responses(trial.point, trial.inputs, inf, 1)
        impurities = 1 - self._loops.purities(trial.point)
        slopes: Array = gains[:, self.free] * self._scale / impurities[:, None]
        return slopes

    def step(
        self, inputs: Array, margins: Array, slopes: Array, curvature: Array, radius: float
    ) -> tuple[Array, Array]:
        """The quadratic programme's solution, and the multipliers of its limits."""
        goal, free, count = self._goal, self.free, len(margins)
        # The shortfalls are scaled, or their penalties would lose the cost in rounding.
        unit = 1 / np.sqrt(2 * self._squares)
        hessian = np.eye(len(free) + len(unit))
        hessian[: len(free), : len(free)] = curvature
        low, high = ((bound - inputs)[free] / self._scale for bound in (goal.low, goal.high))
        found = solve_qp(
            hessian,
            np.concatenate([goal.cost[free] * self._scale, self._prices * unit]),
            (
                np.concatenate([np.maximum(low, -radius), np.zeros(len(unit))]),
                np.concatenate([np.minimum(high, radius), (self._widths + 1e-7) / unit]),
            ),
            np.hstack([slopes, np.tile(np.eye(count), len(self._starts)) * unit]),
            (-margins, np.full(count, inf)),
        )
        if found is None:
            return np.zeros(len(free)), np.zeros(count)
        return np.clip(found[0][: len(free)], low, high), -found[1]


def _updated(curvature: Array, step: Array, change: Array) -> Array:
    """Powell's damped BFGS update, for this change in the Lagrangian's gradient."""
    expected = curvature @ step
    along, found = float(step @ expected), float(step @ change)
    if not along > 0:
        return curvature
    share = 1.0 if found >= 0.2 * along else 0.8 * along / (along - found)
    change = share * change + (1 - share) * expected
    updated = curvature + np.outer(change, change) / (step @ change)
    values, vectors = np.linalg.eigh(updated - np.outer(expected, expected) / along)
    bounded: Array = vectors * np.clip(values, _FIRST_CURVATURE / 100, 1e3) @ vectors.T
    return bounded
