"""Initialises the filter with a profile that fits the temperatures, in any state of the column."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kaibel.estimator.kalman.filter import Filter
from kaibel.estimator.kalman.products import Products
from kaibel.estimator.parameters import COMPOSITION, Belief, Parameters
from kaibel.plant.arrays import Array
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.integrator import Integrator
from kaibel.plant.rig.schema.instruments import FEED
from kaibel.plant.steady import solve_steady


class _Round(NamedTuple):
    """Repeated corrections with the same temperatures, while the model is integrated."""

    mixing: float
    step_s: float
    noises_k: Array


_FADING_K = np.geomspace(5.0, 0.3, 12).reshape(2, -1)
_COARSE = [_Round(0.02, 30.0, noises_k) for noises_k in _FADING_K]
"""The noise starts large, since a full correction of a guess tens of kelvin off would diverge."""
_SETTLING = [_Round(0.006, 60.0, np.full(5, 0.3)), _Round(0.003, 300.0, np.full(7, 0.1))]
"""These rounds leave a profile that is consistent with the model.

Any remaining distortion would decay in the first minutes, and the filter would attribute that
movement to its parameters.
"""
_MOVING = [_Round(0.02, 1.5, noises_k) for noises_k in _FADING_K]
"""Short steps, for a column that is far from steady state."""
_NEAR_K = 0.6
"""The RMS temperature error that sensor offsets and parameter uncertainty can explain."""
_FIRST_MIXING = 0.015
"""The uncertainty of the initial profile.

A column that looks steady may still be settling, and with a smaller value the filter attributes the
rest of that movement to errors in its parameters.
"""
_UNSEEN_K = 1.5
"""How far a lost sensor's stage may be from the operating point, if most others are at it."""
_CHARGE_STEPS_S = np.geomspace(2.0, 300.0, 50)


class Initialiser:
    def __init__(self, model: ColumnModel, parameters: Parameters) -> None:
        self.model, self.parameters = model, parameters
        self.products = Products(model)
        self.stated = Conditions(model.rig).changed({"column.level_is_held": 1.0})
        self.stages = np.array(list(model.rig.temperature_stages.values()), dtype=int)
        self._settled = solve_steady(model, self.stated.changed(model.rig.operating_outputs)).state

    def __call__(
        self, belief: Belief, given: Conditions, celsius: Array, earlier: Filter | None = None
    ) -> Filter:
        """Fit a profile to the temperatures, then reset the covariance to that of `belief`.

        `earlier` is a filter that has processed the same data. Its estimate is used only as the
        point at which the model is linearised.
        """
        values = earlier.belief.mean if earlier else belief.mean
        guesses = [
            self._settled,
            *self._from_a_charge(given),
            *([earlier.state] if earlier else []),
        ]
        guess = min(guesses, key=lambda state: self._misfit_k(state, values, celsius))
        around = Belief(values, belief.covariance)
        found = []
        if given.scalar(FEED) > 0:
            is_near = self._misfit_k(guess, values, celsius) <= _NEAR_K
            rounds = _SETTLING if is_near else _COARSE + _SETTLING
            with suppress(ArithmeticError):  # long steps suit only a column near steady state
                found.append(self._search(rounds, guess, around, given, celsius))
        if not found or self._misfit_k(found[0].state, values, celsius) > _NEAR_K:
            found.append(self._search(_MOVING, guess, around, given, celsius))
        kalman = min(found, key=lambda one: self._misfit_k(one.state, values, celsius))
        kalman.reset_covariance(_with_feed(belief, kalman), _FIRST_MIXING)
        if len(lost := np.flatnonzero(np.isnan(celsius))):
            filled_c, sd_k = self._filled(values, celsius)
            self._correct(kalman, filled_c, sd_k**2, lost)
        return kalman

    def _filled(self, values: Array, celsius: Array) -> tuple[Array, Array]:
        """The temperatures, with lost ones taken from the operating point, and their uncertainty.

        Without this, a front that no sensor covers would start wherever the search left it.
        """
        distance_k, is_lost = self._distance_k(self._settled, values, celsius), np.isnan(celsius)
        shift_k = np.nanmedian(distance_k)
        usual_c = self._expected_c(self._settled, values) + shift_k
        sd_k = np.hypot(_UNSEEN_K, 3 * np.nanmedian(np.abs(distance_k - shift_k)))
        return np.where(is_lost, usual_c, celsius), sd_k * is_lost

    def _correct(
        self, kalman: Filter, celsius: Array, variance: Array, sensors: NDArray[np.intp] | slice
    ) -> None:
        sensitivity = kalman.linear.temperatures[sensors]
        innovation = self._distance_k(kalman.state, kalman.values, celsius)[sensors]
        kalman.correct(sensitivity, innovation - sensitivity @ kalman.deviation, variance[sensors])

    def _from_a_charge(self, given: Conditions) -> Iterable[Array]:
        """States from the first hour after a cold start, in a column that was filled with feed."""
        integrator = Integrator(self.model)
        state = self.model.state_from(given[COMPOSITION], given)
        for step_s in _CHARGE_STEPS_S.reshape(-1, 5).mean(axis=1).repeat(5).tolist():
            state = integrator.step(state, given, step_s)
            yield state

    def _search(
        self,
        rounds: Sequence[_Round],
        guess: Array,
        belief: Belief,
        given: Conditions,
        celsius: Array,
    ) -> Filter:
        kalman = Filter(self.model, self.parameters, guess, belief.mean)
        celsius, sd_k = self._filled(belief.mean, celsius)

        def run(step_s: float) -> None:
            for _ in range(3):
                kalman.advance(given, step_s / 3)

        run(1.5)
        for mixing, step_s, noises_k in rounds:
            kalman.reset_covariance(_with_feed(belief, kalman), mixing)
            for noise_k in noises_k:
                run(step_s)
                kalman.add_mixing_noise(mixing**2 * step_s, 0.3)
                kalman.predict_covariance(step_s, np.zeros(self.parameters.count))
                self._correct(kalman, celsius, noise_k**2 + sd_k**2, slice(None))
                kalman.move_reference(0.0)
        run(1.5)
        return kalman

    def _expected_c(self, state: Array, values: Array) -> Array:
        stages_c = self.model.temperatures_c(state)[self.stages]
        expected_c: Array = stages_c + values[self.parameters.offsets]
        return expected_c

    def _distance_k(self, state: Array, values: Array, celsius: Array) -> Array:
        return celsius - self._expected_c(state, values)

    def _misfit_k(self, state: Array, values: Array, celsius: Array) -> float:
        return float(np.sqrt(np.nanmean(self._distance_k(state, values, celsius) ** 2)))


def _with_feed(belief: Belief, kalman: Filter) -> Belief:
    """The feed may be far from the rig file's, so each round starts from the one last found."""
    mean, feed = belief.mean.copy(), kalman.parameters.of_feed
    mean[feed] = kalman.values[feed]
    return Belief(mean, belief.covariance)
