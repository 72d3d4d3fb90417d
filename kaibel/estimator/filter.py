"""An extended Kalman filter over moles, model corrections and sensor biases, in that order."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from kaibel.estimator.linear import Linear, linearise
from kaibel.estimator.parameters import Parameters
from kaibel.plant.conditions import Conditions
from kaibel.plant.integrator import Integrator
from kaibel.plant.model import ColumnModel
from kaibel.plant.vle import Array

_MIXING_PER_ROOT_S = 3e-3
"""Unmodelled mixing: the random walk of a stage's mole fraction, over sqrt(x (1 - x))."""
_BIAS_WANDER_PER_HOUR = 0.03
_RELINEARISE_FRACTION = 0.004
_RELINEARISE_CONDITION = 0.015
_PRIOR_STEPS, _PRIOR_STEP_S = 4, 300.0


class Filter:
    """The mean follows the nonlinear model; the covariance follows its latest linearisation."""

    def __init__(self, model: ColumnModel, parameters: Parameters, state: Array) -> None:
        rig = model.rig
        self.model, self.parameters, self.state = model, parameters, state.copy()
        self._stages = np.array(list(rig.temperature_stages.values()), dtype=int)
        self._integrator = Integrator(model)
        self.corrections: Array = np.zeros(parameters.count)
        self.bias_k: Array = np.zeros(len(self._stages))
        self.moles = slice(0, model.differential)
        self.modelled = slice(0, model.differential + parameters.count)
        self.biases = slice(self.modelled.stop, self.modelled.stop + len(self._stages))
        self.covariance: Array = np.zeros((self.biases.stop, self.biases.stop))
        bias_sd = np.full(len(self._stages), rig.estimator.doubt.sensor_bias_k)
        self._prior_variance = np.concatenate([parameters.sd, bias_sd]) ** 2
        self._variance_per_s = np.concatenate(
            [parameters.variance_per_s, (_BIAS_WANDER_PER_HOUR * bias_sd) ** 2 / 3600]
        )
        self._constants = np.arange(model.differential, self.biases.stop)
        by_stage = np.arange(model.differential).reshape(-1, model.components)
        self.stage_blocks = (by_stage[:, :, None], by_stage[:, None, :])
        self.conditions = Conditions(rig)
        self._linear: Linear | None = None
        self._linearised_at: tuple[Array, Array, float] = (np.empty(0), np.empty(0), 0.0)

    def forget(self, given: Conditions, mixing: float) -> None:
        """Take the covariance that the prior doubts would build up over 20 minutes unobserved.

        It ties the state's errors to the parameters' as the column's physics does.
        """
        self.covariance[:] = 0
        self.covariance[self._constants, self._constants] = self._prior_variance
        self.conditions = self.parameters.apply(given, self.corrections)
        for _ in range(_PRIOR_STEPS):
            self._spread(given, _PRIOR_STEP_S, mixing)

    def predict(self, given: Conditions, step_s: float, mixing: float = 1.0) -> None:
        """`mixing` multiplies the noise that the state is thought to pick up."""
        self.conditions = self.parameters.apply(given, self.corrections)
        self.state = self._integrator.step(self.state, self.conditions, step_s)
        self._spread(given, step_s, mixing)
        self.covariance[self._constants, self._constants] += step_s * self._variance_per_s

    def innovation(self, measured_c: Array) -> Array:
        """Measured less expected, for each sensor; NaN where there is no measurement."""
        expected_c: Array = self.model.temperatures_c(self.state)[self._stages] + self.bias_k
        return measured_c - expected_c

    def correct(self, innovation: Array, noise_k: float) -> float:
        """Follows `predict`. Returns the misfit: about 1 while the filter explains the data."""
        assert self._linear is not None
        seen = np.flatnonzero(~np.isnan(innovation))
        sensitivity = np.zeros((len(seen), len(self.covariance)))
        sensitivity[:, self.modelled] = self._linear.temperatures[seen]
        sensitivity[np.arange(len(seen)), self.biases.start + seen] = 1
        cross = sensitivity @ self.covariance
        spread = cho_factor(cross @ sensitivity.T + noise_k**2 * np.eye(len(seen)))
        weighted = cho_solve(spread, innovation[seen])
        self.covariance -= cross.T @ cho_solve(spread, cross)
        self.covariance += self.covariance.T
        self.covariance *= 0.5
        self._move(cross.T @ weighted)
        return float(innovation[seen] @ weighted) / len(seen)

    def _move(self, change: Array) -> None:
        moles = self.model.moles(self.state)
        step = change[self.moles].reshape(moles.shape)
        total = moles.sum(axis=1, keepdims=True)
        wanted = np.clip(total + step.sum(axis=1, keepdims=True), 0.8 * total, 1.25 * total)
        # A fall is applied as a factor, which agrees to first order and cannot pass zero.
        moles[:] = np.where(step > 0, moles + step, moles**2 / (moles + np.abs(step) + 1e-300))
        moles *= wanted / moles.sum(axis=1, keepdims=True)
        self.corrections += change[self.moles.stop : self.modelled.stop]
        self.parameters.constrain(self.corrections)
        self.bias_k += change[self.biases]

    def _spread(self, given: Conditions, step_s: float, mixing: float) -> None:
        fractions = self.model.fractions(self.state)
        transition = self._linearised(given, fractions, step_s).transition
        covariance, moles, modelled = self.covariance, self.moles, self.modelled

        # Noise that swaps one component for another and leaves the holdup as it is.
        holdup = self.model.moles(self.state).sum(axis=1)
        holdup[-1] = holdup[:-1].mean()  # the same moles disturb the large reboiler less
        swaps = fractions[:, :, None] * (np.eye(fractions.shape[1]) - fractions[:, None, :])
        variance = (mixing * _MIXING_PER_ROOT_S * holdup) ** 2 * step_s
        covariance[self.stage_blocks] += variance[:, None, None] * swaps

        rows = transition @ covariance[modelled]
        covariance[moles, moles] = rows[:, modelled] @ transition.T
        covariance[moles, moles.stop :] = rows[:, moles.stop :]
        covariance[moles.stop :, moles] = rows[:, moles.stop :].T

    def _linearised(self, given: Conditions, fractions: Array, step_s: float) -> Linear:
        then, vector, then_step_s = self._linearised_at
        if (
            self._linear is None
            or step_s != then_step_s
            or np.abs(fractions - then).max() > _RELINEARISE_FRACTION
            or (
                np.abs(self.conditions.vector - vector)
                > _RELINEARISE_CONDITION * (1 + np.abs(vector))
            ).any()
        ):
            directions = self.parameters.directions(given)
            self._linear = linearise(
                self.model, self.state, self.conditions, directions, self._stages, step_s
            )
            self._linearised_at = (fractions, self.conditions.vector, step_s)
        return self._linear
