"""The steady-state target of purity control: the economic optimum."""

from math import inf
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from kaibel.control.purity.closed_loop import ClosedLoop, NoSolutionError, Point
from kaibel.plant.arrays import Array

_MAX_ITERATIONS = 30
_TOLERANCE = 1e-5
_CONSTRAINT_SCALE = 10.0
_INFEASIBLE = 100.0
"""The constraint violation given to a trial with no steady state, so that the search retreats."""


class Target(NamedTuple):
    inputs: Array
    point: Point
    purities: Array


class TargetProblem(NamedTuple):
    """The target problem. `least` and `prices` are by product, and the rest by input."""

    cost: Array
    """The objective is `cost @ inputs`, and is of the order of one."""
    low: Array
    high: Array
    scale: Array
    """A change that matters about as much as one kelvin in a setpoint."""
    least: Array
    prices: Array
    """The penalty in the objective for an impurity of e times what `least` allows."""


def find_target(loops: ClosedLoop, start: Target, goal: TargetProblem) -> Target:
    """Sequential quadratic programming over the inputs alone, each trial a solved steady state.

    With the temperatures as its variables and the logarithms of the impurities as its constraints
    the problem is small and nearly linear. The limits are elastic, so it always has a solution.
    """
    free = np.flatnonzero(goal.high > goal.low)
    first = np.clip(start.inputs, goal.low, goal.high)
    scale, products = goal.scale[free], len(goal.least)
    trials = _Trials(loops, start.point, goal.least)
    # The slacks are scaled, or penalties thousands of times the cost would lose it in rounding.
    slack_unit = 1 / np.sqrt(goal.prices)

    def inputs_of(variables: Array) -> Array:
        inputs = first.copy()
        inputs[free] += scale * variables[: len(free)]
        return inputs

    def margins(variables: Array) -> Array:
        return trials.margins(inputs_of(variables)) + slack_unit * variables[len(free) :]

    def slopes(variables: Array) -> Array:
        return np.hstack(
            [trials.slopes(inputs_of(variables))[:, free] * scale, np.diag(slack_unit)]
        )

    def slacks(inputs: Array) -> Array:
        return np.asarray(np.maximum(-trials.margins(inputs), 0) / slack_unit)

    def merit(inputs: Array) -> float:
        return float(cost @ np.r_[(inputs - first)[free] / scale, slacks(inputs)])

    cost = np.concatenate([_CONSTRAINT_SCALE * goal.cost[free] * scale, goal.prices * slack_unit])
    bounds = zip((goal.low - first)[free] / scale, (goal.high - first)[free] / scale, strict=True)
    shortfall = slacks(first)
    if trials.is_lost:
        raise NoSolutionError("in the model, the loops cannot hold these temperatures")
    found = minimize(  # type: ignore[call-overload]  # the stubs want one-dimensional arrays
        lambda variables: float(cost @ variables),
        np.concatenate([np.zeros(len(free)), shortfall]),
        jac=lambda _: cost.copy(),
        method="SLSQP",
        bounds=[*bounds, *[(0.0, inf)] * products],
        constraints={"type": "ineq", "fun": margins, "jac": slopes},
        options={"maxiter": _MAX_ITERATIONS, "ftol": _TOLERANCE},
    )
    best = inputs_of(found.x) if found.success else min(trials.solved, key=merit)
    point = trials.point(best)
    return Target(best, point, loops.purities(point))


class _Trials:
    """A cache of trial steady states. Each is solved from the last one that converged."""

    def __init__(self, loops: ClosedLoop, start: Point, least: Array) -> None:
        self._loops, self._last, self._allowed = loops, start, np.log(1 - least)
        self._points: dict[bytes, Point | None] = {}
        self.solved: list[Array] = []
        self.is_lost = False

    def point(self, inputs: Array) -> Point:
        if (key := inputs.tobytes()) not in self._points:
            try:
                self._points[key] = self._last = self._loops.step(self._last, inputs, inf)
                self.solved.append(inputs)
            except NoSolutionError:
                self._points[key] = None
        self.is_lost = self._points[key] is None
        return self._points[key] or self._last

    def margins(self, inputs: Array) -> Array:
        impurities = 1 - self._loops.purities(self.point(inputs))
        margins: Array = _CONSTRAINT_SCALE * (self._allowed - np.log(impurities))
        return margins - _INFEASIBLE * self.is_lost

    def slopes(self, inputs: Array) -> Array:
        point = self.point(inputs)
        (gains,) = self._loops.responses(point, self.solved[-1] if self.is_lost else inputs, inf, 1)
        slopes: Array = _CONSTRAINT_SCALE * gains / (1 - self._loops.purities(point))[:, None]
        return slopes
