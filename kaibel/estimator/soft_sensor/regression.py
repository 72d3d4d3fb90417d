"""A static soft sensor: compositions as a regression on the temperatures of one moment.

Principal component regression of logarithmic compositions on logarithmic temperatures, after
Mejdell and Skogestad, "Estimation of distillation compositions from multiple temperature
measurements using partial-least-squares regression" (Ind. Eng. Chem. Res. 30, 1991).
"""

from functools import lru_cache, partial
from math import log
from typing import NamedTuple

import numpy as np

from kaibel.estimator.estimate import Estimate, NoEstimate
from kaibel.estimator.parameters import Parameters
from kaibel.estimator.reporting import EstimateTags, solved_state
from kaibel.estimator.soft_sensor.training import training_cases
from kaibel.plant.arrays import Array
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.rig import Rig
from kaibel.plant.thermodynamics.vle import LN_PRESSURE_PER_K

FALLBACK = "the filter has failed, and this is the static soft sensor"
_CASES, _LEAST_CASES, _NOISY_COPIES = 120, 40, 10
_HELD_OUT_SHARE = 4
_MARGIN_K = 2.0
"""The poles of the logarithmic transform lie this far outside a sensor's range in training."""
_LEAST_FRACTION = 1e-5


class _Fit(NamedTuple):
    centre: Array
    weights: Array
    mean: Array
    sd: Array
    """The RMS error of each mole fraction and then each condition, on the held-out cases."""


class SoftSensor:
    """The regression model. Its constructor trains it, which takes a few seconds."""

    def __init__(self, rig: Rig) -> None:
        self._model, parameters = ColumnModel(rig, full_physics=True), Parameters(rig)
        self._reported = EstimateTags(self._model)
        with np.errstate(all="ignore"):
            cases = list(training_cases(self._model, parameters, _CASES))
        if len(cases) < _LEAST_CASES:
            raise ArithmeticError("the model has too few steady states to train a soft sensor on")
        self._conditions = cases[0].conditions
        stages = list(rig.temperature_stages.values())
        clean_c = np.array([self._model.temperatures_c(case.state)[stages] for case in cases])
        fractions = np.array([self._model.fractions(case.state) for case in cases])
        self._shape = fractions.shape[1:]
        logs = np.log(np.maximum(fractions, _LEAST_FRACTION)).reshape(len(cases), -1)
        targets = np.hstack([logs, [case.conditions.vector for case in cases]])
        self._targets = targets.repeat(_NOISY_COPIES, axis=0)

        self._offsets_k = parameters.prior.mean[parameters.offsets]
        offset_variance = parameters.prior.covariance.diagonal()[parameters.offsets]
        sd_k = np.sqrt(offset_variance + rig.estimator.noise_k**2)
        noisy_c = clean_c.repeat(_NOISY_COPIES, axis=0)
        noisy_c += sd_k * np.random.default_rng(0).standard_normal(noisy_c.shape)
        self._low_c, self._high_c = noisy_c.min(axis=0) - _MARGIN_K, noisy_c.max(axis=0) + _MARGIN_K
        # As in Mejdell and Skogestad, each sensor is weighted by its signal-to-noise ratio.
        slope = 1 / (noisy_c - self._low_c) + 1 / (self._high_c - noisy_c)
        self._scale = 1 / (sd_k * slope.mean(axis=0))
        self._inputs = self._transformed(noisy_c)
        self._fit_for = lru_cache(maxsize=8)(self._fit)

    def __call__(self, time_s: float, celsius: Array, pressure_kpa: float) -> Estimate | NoEstimate:
        """`celsius` has every sensor in the rig's order, with NaN for one that is lost."""
        model, rig = self._model, self._model.rig
        shift_k = log(pressure_kpa / rig.column.pressure_kpa) / LN_PRESSURE_PER_K
        celsius = celsius - self._offsets_k - shift_k
        known = ~np.isnan(celsius)
        inside = (celsius > self._low_c) & (celsius < self._high_c)
        if not inside.any() or inside.sum() < 0.8 * known.sum():
            return NoEstimate("the column is outside the range of the soft sensor")
        fit = self._fit_for(tuple(np.flatnonzero(inside).tolist()))
        inputs = self._transformed(np.where(inside, celsius, np.nan))[inside]
        found = self._natural((inputs - fit.centre) @ fit.weights + fit.mean)
        count = model.differential
        fractions, fractions_sd = (v[:count].reshape(self._shape) for v in (found, fit.sd))
        conditions = self._conditions.changed({})
        conditions.vector[:] = found[count:]
        conditions["pressure"] = pressure_kpa
        others_sd = np.sqrt(self._reported.from_conditions**2 @ fit.sd[count:] ** 2)
        tail = self._reported.tail(fractions_sd, others_sd, self._offsets_k)
        guess = model.state_from(fractions, conditions)
        return Estimate(
            time_s,
            self._reported.values(fractions, conditions, tail),
            fractions,
            fractions_sd,
            model.temperatures_c(guess),
            conditions,
            partial(solved_state, rig, guess, conditions),
            FALLBACK,
        )

    def _transformed(self, celsius: Array) -> Array:
        logs: Array = np.log((celsius - self._low_c) / (self._high_c - celsius))
        return np.asarray(logs * self._scale)

    def _natural(self, targets: Array) -> Array:
        """The targets, with their logarithms converted back to mole fractions."""
        count, rows = self._model.differential, targets.shape[:-1]
        shares = np.exp(np.minimum(targets[..., :count], 1)).reshape(*rows, *self._shape)
        shares /= shares.sum(axis=-1, keepdims=True)
        return np.concatenate([shares.reshape(*rows, count), targets[..., count:]], axis=-1)

    def _fit(self, sensors: tuple[int, ...]) -> _Fit:
        """Fit with the number of principal components that best predicts the held-out purities."""
        split = len(self._inputs) // _NOISY_COPIES // _HELD_OUT_SHARE * _NOISY_COPIES
        inputs, targets = self._inputs[:, sensors], self._targets
        centre, mean = inputs[split:].mean(axis=0), targets[split:].mean(axis=0)
        scores, sizes, directions = np.linalg.svd(inputs[split:] - centre, full_matrices=False)
        loadings = scores.T @ (targets[split:] - mean) / sizes[:, None]
        truth, fits = self._natural(targets[:split]), []
        for kept in range(1, len(sensors) + 1):
            weights = directions[:kept].T @ loadings[:kept]
            errors = self._natural((inputs[:split] - centre) @ weights + mean) - truth
            fits.append(_Fit(centre, weights, mean, np.sqrt(np.mean(errors**2, axis=0))))
        purities = np.ravel_multi_index(self._reported.purities, self._shape)
        return min(fits, key=lambda fit: float(np.sum(fit.sd[purities] ** 2)))
