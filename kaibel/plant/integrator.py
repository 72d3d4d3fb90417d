"""Advances the stage model in time."""

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import SuperLU, splu

from kaibel.plant.conditions import Conditions
from kaibel.plant.model import ColumnModel
from kaibel.plant.vle import Array

_MAX_HALVINGS = 14
_MAX_DRIFT = 0.02
"""In mole fraction, or relative in a condition, before the Jacobian is worked out again."""
_MAX_MOVE = 0.25
"""The most that one step may change a component, as a share of the stage's holdup."""
_MAX_UNDERSHOOT = 1e-6


def implicit_matrix(
    model: ColumnModel, state: Array, conditions: Conditions, step_s: float
) -> "SuperLU[np.float64]":
    """The factors of M / h - J, where M marks the differential unknowns."""
    diagonal = np.zeros(model.size)
    diagonal[: model.differential] = 1 / step_s
    matrix = (diags_array(diagonal) - model.jacobian(state, conditions)).tocsc()
    matrix.eliminate_zeros()
    return splu(matrix, relax=1, panel_size=1)


class Integrator:
    """Linearly implicit Euler steps (Hairer and Wanner, Solving ODEs II, section IV.9).

    The method is stable for the column's stiff modes, has the model's exact steady states, and
    stays consistent with an old Jacobian, so most steps cost one evaluation and one sparse solve.
    """

    def __init__(self, model: ColumnModel) -> None:
        self.model = model
        self._factors: SuperLU[np.float64] | None = None
        self._step_s = 0.0
        self._conditions = self._condition_slack = self._moles = np.empty(0)

    def step(
        self,
        state: Array,
        conditions: Conditions,
        step_s: float,
        mean: Conditions | None = None,
    ) -> Array:
        """The state `step_s` later. If `conditions` pulse, `mean` saves a Jacobian each step."""
        return self._step(state, conditions, step_s, mean or conditions, _MAX_HALVINGS)

    def _step(
        self, state: Array, conditions: Conditions, step_s: float, mean: Conditions, halvings: int
    ) -> Array:
        model = self.model
        moles = model.moles(state)
        per_holdup = 1 / moles.sum(axis=1, keepdims=True)
        factors = self._factors_for(state, mean, step_s, per_holdup)
        change = factors.solve(model.right_side(state, conditions))
        after: Array = state + change
        moles_after = model.moles(after)
        lowest = (moles_after * per_holdup).min()
        # Written so that NaN fails.
        if lowest > -_MAX_UNDERSHOOT and np.abs(model.moles(change) * per_holdup).max() < _MAX_MOVE:
            if lowest < 0:
                np.maximum(moles_after, 0, out=moles_after)
            return after
        if not halvings:
            raise ArithmeticError("the column model cannot be advanced from this state")
        self._factors = None
        for _ in range(2):
            state = self._step(state, conditions, step_s / 2, conditions, halvings - 1)
        return state

    def _factors_for(
        self, state: Array, mean: Conditions, step_s: float, per_holdup: Array
    ) -> "SuperLU[np.float64]":
        moles = self.model.moles(state)
        if (
            self._factors is None
            or step_s != self._step_s
            or (np.abs(mean.vector - self._conditions) > self._condition_slack).any()
            or np.abs(self._moles - moles * per_holdup).max() > _MAX_DRIFT
        ):
            self._factors = implicit_matrix(self.model, state, mean, step_s)
            self._step_s = step_s
            self._moles = moles * per_holdup
            self._conditions = mean.vector.copy()
            self._condition_slack = _MAX_DRIFT * (1 + np.abs(mean.vector))
        return self._factors
