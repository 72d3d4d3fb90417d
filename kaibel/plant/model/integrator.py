"""Advances the stage model in time."""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import SuperLU, splu, spsolve

from kaibel.plant.arrays import Array
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.model.conditions import Conditions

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


def implicit_matrix(
    model: ColumnModel, state: Array, conditions: Conditions, step_s: float
) -> "SuperLU[np.float64]":
    """The LU factors of M / h - J, where M marks the differential unknowns."""
    matrix = model.implicit(state, conditions, step_s)
    matrix.eliminate_zeros()
    return factorise(matrix)


def factorise(matrix: "csc_array[np.float64]") -> "SuperLU[np.float64]":
    """Pivots stay on the diagonal where they can: otherwise the factors fill in several times."""
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, relax=1, panel_size=1)


def consistent_state(model: ColumnModel, guess: Array, conditions: Conditions) -> Array:
    """Solve the temperatures, vapours and feed flash that are consistent with the guess's moles.

    The guess may come from a model of the same rig with or without the full physics.
    """
    state, algebraic = np.zeros(model.size), slice(model.differential, None)
    state[: len(guess)] = guess[: model.size]
    for _ in range(_MAX_NEWTON_STEPS):
        state, right_side = model.with_solved_flows(state, conditions)
        jacobian = model.jacobian(state, conditions)[algebraic, algebraic]
        change = spsolve(jacobian, right_side[algebraic])
        largest = float(np.abs(change).max())
        state[algebraic] -= change / max(largest / _MAX_NEWTON_MOVE, 1.0)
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
        self._factors: SuperLU[np.float64] | None = None
        self._step_s = 0.0
        self._conditions = self._condition_slack = self._fractions = np.empty(0)
        # A product with this is several times faster than a sum that keeps its axis.
        self._sum_over_components = np.ones((model.components, model.components))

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
        model = self.model
        moles = model.moles(state)
        holdups = moles @ self._sum_over_components
        fractions = moles / holdups
        max_drift = _MAX_DRIFT if mean is None else _MAX_PULSED_DRIFT
        share = self._implicitness if halvings == _MAX_HALVINGS else 1.0
        state, right_side = model.with_solved_flows(state, conditions)
        factors = self._factors_for(state, mean or conditions, share * step_s, fractions, max_drift)
        right_side[: model.differential] /= share
        change = factors.solve(right_side)
        moves = model.moles(change) / holdups
        lowest = (fractions + moves).min()
        if lowest > -_MAX_UNDERSHOOT and np.abs(moves).max() < _MAX_MOVE:  # NaN fails
            after: Array = state + change
            if lowest < 0:
                np.maximum(model.moles(after), 0, out=model.moles(after))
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

    def _factors_for(
        self, state: Array, mean: Conditions, step_s: float, fractions: Array, max_drift: float
    ) -> "SuperLU[np.float64]":
        if (
            self._factors is None
            or step_s != self._step_s
            or (np.abs(mean.vector - self._conditions) > self._condition_slack).any()
            or np.abs(self._fractions - fractions).max() > max_drift
        ):
            self._factors = implicit_matrix(self.model, state, mean, step_s)
            self._step_s, self._fractions = step_s, fractions
            self._conditions = mean.vector.copy()
            self._condition_slack = _MAX_DRIFT * (1 + np.abs(mean.vector))
        return self._factors
