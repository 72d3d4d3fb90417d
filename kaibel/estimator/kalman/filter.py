"""An error-state Kalman filter about a reference trajectory of the stage model.

A plain extended filter linearises at its own estimate. Here many combinations of sensor offsets,
efficiencies and equilibrium data are unobservable from temperatures. Every move along one of them
changes the Jacobians, and the filter treats that change as information. It becomes overconfident in
wrong values and finally diverges (Huang, Mourikis and Roumeliotis describe the same fault in robot
mapping).

The reference therefore tracks at once only what the temperatures determine well: the profile, the
feed, the heat and the vapour split. The rest is carried as a linear `deviation`, as in Friedland's
two-stage filter, and is moved into the reference over hours.
"""

import copy
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from kaibel.estimator.kalman.linearisation import LinearModel, all_fractions, linearise
from kaibel.estimator.parameters import HOLDUP, Belief, Parameters
from kaibel.plant.arrays import Array
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.integrator import Integrator

_MIXING_PER_ROOT_S = 1e-3
"""Unmodelled mixing: the random walk of a stage's mole fraction, over sqrt(x (1 - x))."""
_REBOILER_MIXING = 0.02
_MOVEMENT_ERROR = 0.3
"""The share of a stage's movement that the model's dynamics may have wrong."""
_RELINEARISE_FRACTION = 0.02
_RELINEARISE_CONDITION = 0.015
_LEAST_KEPT = 0.3
"""One move of the reference keeps at least this share of each mole fraction."""
_PRIOR_STEPS, _PRIOR_STEP_S = 4, 300.0
_PRIOR_REBOILER_MIXING = 0.3
_DISCREPANCY, _MIXTURE_DISCREPANCY, _MIXTURE_SPREAD = 0.01, 0.3, 0.12
_LEAST_EIGENVALUE = 1e-10


def discrepancy(fractions: Array) -> Array:
    """The standard deviation of unmodelled effects, such as the funnels' ripple.

    It is a share of the impurity, and no amount of data removes it. It is far larger in a mixture
    of several components, which one temperature does not determine.
    """
    spread = np.maximum(fractions * (1 - fractions), 0)
    return _DISCREPANCY * spread + _MIXTURE_DISCREPANCY * np.maximum(spread - _MIXTURE_SPREAD, 0)


class Filter:
    """The state vector holds the mole fractions (see `LinearModel`), then the parameters."""

    def __init__(self, model: ColumnModel, parameters: Parameters, state: Array, values: Array):
        self.model, self.parameters = model, parameters
        self.state = state.copy()
        """The model state of the reference trajectory. `values` holds its parameters."""
        self.values = parameters.feasible(values)
        self._effect = parameters.effect(self.values)
        self.conditions = parameters.apply(Conditions(model.rig), self._effect)
        stages, free = model.layout.count, model.components - 1
        self.profile = slice(0, stages * free)
        self.constants = slice(self.profile.stop, self.profile.stop + parameters.count)
        self._modelled = slice(0, self.profile.stop + parameters.modelled.stop)
        self.deviation: Array = np.zeros(self.constants.stop)
        """The estimate minus the reference."""
        self.covariance: Array = np.zeros((self.constants.stop, self.constants.stop))
        self.places = np.arange(self.profile.stop).reshape(stages, free)
        self._blocks = (self.places[:, :, None], self.places[:, None, :])
        self._diagonal = np.arange(self.constants.start, self.constants.stop)
        self.expand = all_fractions(model.components)
        self.prompt = np.concatenate([parameters.passing, parameters.of_splits, parameters.of_heat])
        """The parameters that are moved into the reference at every correction."""
        self._slow = np.delete(self._diagonal, self.prompt)
        holdups = np.array([parameters.all[index].shape for index in parameters.of_holdup])
        self._holdup_masks = np.repeat(holdups.T, free, axis=0)
        self._integrator = Integrator(model)
        self._linear: LinearModel | None = None
        self._predicted = self._corrected = model.fractions(state)[:, :-1].ravel()
        self.movement: Array = np.zeros(self.profile.stop)
        """The change in the profile over the last covariance prediction."""
        self.ripple: Array = np.zeros((stages, model.components))
        """What the products are while their funnels draw, less their means over a cycle."""

    def copy(self) -> Self:
        other = copy.copy(self)
        other.state, other.deviation = self.state.copy(), self.deviation.copy()
        other.covariance = self.covariance.copy()
        other._integrator = Integrator(self.model)
        return other

    @property
    def linear(self) -> LinearModel:
        """The linearised model of the last covariance prediction."""
        assert self._linear is not None
        return self._linear

    @property
    def belief(self) -> Belief:
        constants = self.constants
        return Belief(
            self.values + self.deviation[constants], self.covariance[constants, constants]
        )

    def fractions(self) -> Array:
        """The estimate, by stage and component. Its linear part may stray past 0 or 1."""
        return self.model.fractions(self.state) + self.deviation[self.places] @ self.expand.T

    def temperatures_c(self) -> Array:
        """The reference temperature of every stage."""
        return self.model.temperatures_c(self.state)

    def fractions_variance(self) -> Array:
        variance: Array = ((self.expand @ self.covariance[self._blocks]) * self.expand).sum(axis=2)
        return variance

    def advance(self, given: Conditions, step_s: float) -> None:
        """Integrate the reference. The covariance must then be predicted over the same time."""
        self.conditions = self.parameters.apply(given, self._effect)
        self.state = self._integrator.step(self.state, self.conditions, step_s)

    def predict_covariance(self, step_s: float, variance_per_s: Array) -> None:
        """Predict the deviation and the covariance. `variance_per_s` is each parameter's drift."""
        fractions = self.model.fractions(self.state)
        transition = self._linearised(fractions, step_s).transition
        holdups = self.constants.start + self.parameters.of_holdup
        transition[:, holdups] = 0
        predicted = fractions[:, :-1].ravel() + transition @ self.deviation[self._modelled]
        # Real movement of the column appears both since the last correction and since the last
        # prediction. A correction, or the model's relaxation after one, appears in only one.
        since_corrected, since_predicted = predicted - self._corrected, predicted - self._predicted
        self.movement = np.clip(
            since_corrected, np.minimum(since_predicted, 0), np.maximum(since_predicted, 0)
        )
        slowing = transition[:, self.profile] @ (self._holdup_masks * self.movement[:, None])
        transition[:, holdups] = -slowing
        moved = _MOVEMENT_ERROR * self.movement[self.places]
        self.covariance[self._blocks] += moved[:, :, None] * moved[:, None, :]
        self.covariance[self._diagonal, self._diagonal] += step_s * variance_per_s
        self.add_mixing_noise(_MIXING_PER_ROOT_S**2 * step_s)
        self._propagate(transition)

    def reset_covariance(self, belief: Belief, mixing_per_root_s: float) -> None:
        """Reset the covariance to what `belief` gives after 20 minutes without measurements.

        This correlates the profile's errors with the parameters' as the column's physics does.
        """
        self.covariance[:] = self.deviation[:] = 0
        self.covariance[self.constants, self.constants] = belief.covariance
        self.deviation[self.constants] = belief.mean - self.values
        self._linear = None
        transition = self._linearised(self.model.fractions(self.state), _PRIOR_STEP_S).transition
        for _ in range(_PRIOR_STEPS):
            self.add_mixing_noise(mixing_per_root_s**2 * _PRIOR_STEP_S, _PRIOR_REBOILER_MIXING)
            self._propagate(transition)

    def mixing(self, reboiler_share: float) -> Array:
        """By stage, the covariance of noise that swaps components and leaves the holdup alone."""
        x = self.model.fractions(self.state)[:, :-1]
        swaps: Array = x[:, :, None] * (np.eye(x.shape[1]) - x[:, None, :])
        swaps[-1] *= reboiler_share**2
        return swaps

    def add_mixing_noise(self, variance: float, reboiler_share: float | None = None) -> None:
        self.covariance[self._blocks] += variance * self.mixing(reboiler_share or _REBOILER_MIXING)

    def correct(self, sensitivity: Array, innovation: Array, variance: Array) -> None:
        """The Kalman measurement update, for measurements with independent noise."""
        cross = sensitivity @ self.covariance
        try:
            root = np.linalg.cholesky(cross @ sensitivity.T + np.diag(variance))
        except np.linalg.LinAlgError:
            cross = sensitivity @ self._repaired_covariance()
            root = np.linalg.cholesky(cross @ sensitivity.T + np.diag(variance))
        gain = solve_triangular(root, cross, lower=True)
        move = solve_triangular(root, innovation, lower=True) @ gain
        self.deviation += move
        self._corrected = self._corrected + move[self.profile]
        self.covariance -= gain.T @ gain

    def move_reference(self, slow_share: float) -> Array:
        """Move the reference to the estimate, but only by `slow_share` for the slow parameters.

        Returns the move. Any part that would make a value infeasible stays in the deviation.
        """
        slow, rows = self._slow, self.covariance[self._slow]
        try:
            factors = cho_factor(rows[:, slow])
        except np.linalg.LinAlgError:
            rows = self._repaired_covariance()[slow]
            factors = cho_factor(rows[:, slow])
        weights = cho_solve(factors, self.deviation[slow])
        move: Array = self.deviation - (1 - slow_share) * (weights @ rows)

        before = self.model.fractions(self.state)
        after = np.maximum(before + move[self.places] @ self.expand.T, _LEAST_KEPT * before)
        after /= after.sum(axis=1, keepdims=True)
        values = self.parameters.feasible(self.values + move[self.constants])
        effect, place = self.parameters.effect(values), self.conditions.slices[HOLDUP]
        moles = self.model.moles(self.state)
        moles[:] = after * (moles.sum(axis=1) * effect[1][place] / self._effect[1][place])[:, None]
        move[self.places], move[self.constants] = (after - before)[:, :-1], values - self.values
        self.values, self._effect = values, effect
        self.deviation -= move
        return move

    def _repaired_covariance(self) -> Array:
        """Make it positive definite again, after rounding errors in a violent transient."""
        sd = np.sqrt(np.abs(self.covariance.diagonal()) + _LEAST_EIGENVALUE**2)
        values, vectors = np.linalg.eigh(self.covariance / np.outer(sd, sd))
        root = sd[:, None] * vectors * np.sqrt(np.maximum(np.abs(values), _LEAST_EIGENVALUE))
        repaired: Array = root @ root.T
        self.covariance = repaired
        return repaired

    def _propagate(self, transition: Array) -> None:
        covariance, profile, modelled = self.covariance, self.profile, self._modelled
        self.deviation[profile] = transition @ self.deviation[modelled]
        reference = self.model.fractions(self.state)[:, :-1].ravel()
        self._predicted = self._corrected = reference + self.deviation[profile]
        rows = transition @ covariance[modelled]
        square = rows[:, modelled] @ transition.T
        covariance[profile, profile] = 0.5 * (square + square.T)
        covariance[profile, self.constants] = rows[:, self.constants]
        covariance[self.constants, profile] = rows[:, self.constants].T

    def _linearised(self, fractions: Array, step_s: float) -> LinearModel:
        linear = self._linear
        if (
            linear is None
            or step_s != linear.step_s
            or np.abs(fractions - linear.fractions).max() > _RELINEARISE_FRACTION
            or (
                np.abs(self.conditions.vector - linear.conditions)
                > _RELINEARISE_CONDITION * (1 + np.abs(linear.conditions))
            ).any()
        ):
            linear = linearise(self.model, self.parameters, self.state, self.conditions, step_s)
            self._linear = linear
        return linear
