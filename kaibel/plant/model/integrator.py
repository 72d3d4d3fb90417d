"""Advances the stage model in time."""

import numpy as np

from kaibel.plant.arrays import Array
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.kernels import kernel
from kaibel.plant.model.sparse_lu import Factors

_MAX_HALVINGS = 14
_MAX_DRIFT = 0.02
"""The Jacobian is renewed after this change in a mole fraction, or relative one in a condition."""
_MAX_PULSED_DRIFT = 0.08
"""The limit while funnels pulse, which alone swings nearby stages by more than `_MAX_DRIFT`."""
_MAX_MOVE = 0.25
"""The most that one step may change a component, as a share of the stage's holdup."""
_MAX_UNDERSHOOT = 1e-6
_SETTLE_AFTER_HALVINGS = 4
_MAX_NEWTON_STEPS, _MAX_NEWTON_MOVE, _NEWTON_TOLERANCE = 20, 10.0, 1e-6
_NO_TIME_S = 1e-12
"""A step in which only the algebraic unknowns move."""


def implicit_matrix(
    model: ColumnModel, state: Array, conditions: Conditions, step_s: float
) -> Factors:
    """The LU factors of M / h - J, where M marks the differential unknowns."""
    return model.factors(state, conditions, 1 / step_s)


def consistent_state(model: ColumnModel, guess: Array, conditions: Conditions) -> Array:
    """Solve the temperatures, vapours and feed flash that are consistent with the guess's moles.

    The guess may come from a model of the same rig with or without the full physics.
    """
    state, algebraic = np.zeros(model.size), slice(model.differential, None)
    state[: len(guess)] = guess[: model.size]
    for _ in range(_MAX_NEWTON_STEPS):
        state, right_side = model.with_solved_flows(state, conditions)
        change = implicit_matrix(model, state, conditions, _NO_TIME_S).solve(right_side)[algebraic]
        largest = float(np.abs(change).max())
        state[algebraic] += change / max(largest / _MAX_NEWTON_MOVE, 1.0)
        if largest < _NEWTON_TOLERANCE:
            break
    return state


class Integrator:
    """Linearly implicit Euler steps (Hairer and Wanner, Solving ODEs II, section IV.9).

    The method is stable for the column's stiff modes, has the model's exact steady states, and
    stays consistent with an old Jacobian, so most steps cost one evaluation and one sparse solve.

    An `implicitness` near one half makes it nearly the trapezoidal rule: about ten times as exact
    for steps of a second, but slow to damp a stage that is dry.
    """

    def __init__(self, model: ColumnModel, implicitness: float = 1.0) -> None:
        self.model, self._implicitness = model, implicitness
        self._factors: Factors | None = None
        self._step_s = 0.0
        self._conditions, self._fractions = np.empty(0), np.empty((0, 0))

    def step(
        self,
        state: Array,
        conditions: Conditions,
        step_s: float,
        mean: Conditions | None = None,
    ) -> Array:
        """The state `step_s` later. If `conditions` pulse, `mean` saves a Jacobian each step."""
        return self._step(state, conditions, step_s, mean, _MAX_HALVINGS)

    def _step(
        self,
        state: Array,
        conditions: Conditions,
        step_s: float,
        mean: Conditions | None,
        halvings: int,
    ) -> Array:
        model, usual = self.model, mean or conditions
        max_drift = _MAX_DRIFT if mean is None else _MAX_PULSED_DRIFT
        share = self._implicitness if halvings == _MAX_HALVINGS else 1.0
        state, right_side = model.with_solved_flows(state, conditions)
        if (
            self._factors is None
            or share * step_s != self._step_s
            or _has_drifted(state, self._fractions, max_drift, usual.vector, self._conditions)
        ):
            self._factors = implicit_matrix(model, state, usual, share * step_s)
            self._step_s, self._fractions = share * step_s, model.fractions(state)
            self._conditions = usual.vector.copy()
        right_side[: model.differential] /= share
        after = self._factors.solve(right_side)
        if _add_state(after, state, model.layout.count, model.components):
            return after
        if not halvings:
            raise ArithmeticError("the column model cannot be advanced from this state")
        self._factors = None
        if halvings == _MAX_HALVINGS - _SETTLE_AFTER_HALVINGS:
            # After a step in the feed, one Newton step on its flash overshoots at any step length.
            state = consistent_state(model, state, conditions)
        for _ in range(2):
            state = self._step(state, conditions, step_s / 2, None, halvings - 1)
        return state


@kernel
def _has_drifted(state: Array, fractions: Array, limit: float, now: Array, then: Array) -> bool:
    """Whether the state is far from these fractions, or the conditions from those of then."""
    for place in range(len(now)):
        if abs(now[place] - then[place]) > _MAX_DRIFT * (1 + abs(then[place])):
            return True
    stages, components = fractions.shape
    for stage in range(stages):
        first, holdup = stage * components, 0.0
        for component in range(components):
            holdup += state[first + component]
        for component in range(components):
            distance = state[first + component] - holdup * fractions[stage, component]
            if abs(distance) > limit * holdup:
                return True
    return False


@kernel
def _add_state(change: Array, state: Array, stages: int, components: int) -> bool:
    """Add the state to a step's change, in place. False if the step is too long."""
    for first in range(0, stages * components, components):
        holdup = 0.0
        for place in range(first, first + components):
            holdup += state[place]
        for place in range(first, first + components):
            moles = state[place] + change[place]
            if not (abs(change[place]) < _MAX_MOVE * holdup and moles > -_MAX_UNDERSHOOT * holdup):
                return False
            change[place] = max(moles, 0.0)
    for place in range(stages * components, len(state)):
        change[place] += state[place]
        if not np.isfinite(change[place]):
            return False
    return True
