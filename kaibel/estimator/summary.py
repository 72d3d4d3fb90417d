"""Turns the filter's vectors into an `Estimate`."""

from functools import partial

import numpy as np
from scipy.sparse.linalg import spsolve

from kaibel.estimator.estimate import Estimate
from kaibel.estimator.parameters import HOLDUP, Parameters
from kaibel.estimator.tracker import Tracker
from kaibel.plant.conditions import Conditions
from kaibel.plant.equations import boilup_per_kw
from kaibel.plant.model import ColumnModel
from kaibel.plant.rig import Rig
from kaibel.plant.rig.instruments import HEATER
from kaibel.plant.tags import BOILUP, bias_tag, feed_fraction_tag, purity_tag, sd_tag
from kaibel.plant.vle import Array

_LEAST_FRACTION = 1e-9
_NEWTON_STEPS = 3
_DRIFT_K, _DRIFT_SD, _DRIFT_CLEARS = 0.5, 4.0, 0.7
"""An offset is a drift when it is past both limits, and until it is within this share of them."""


class Summary:
    def __init__(self, model: ColumnModel, parameters: Parameters) -> None:
        rig = model.rig
        self._model, self._parameters = model, parameters
        self._purities = tuple(np.array(list(model.purity_places.values())).T)
        stated = Conditions(rig)
        parts, unit = stated.slices, np.eye(len(stated.vector))
        net_heat = unit[parts[HEATER]] - unit[parts["stage.heat_loss_kw"]][-1]
        self._from_conditions = np.vstack(
            [
                *(unit[parts[name]] for name in ("feed.composition", *rig.column.vapour_splits)),
                net_heat * boilup_per_kw(rig),
            ]
        )
        self._from_parameters = self._from_conditions @ parameters.directions(stated)
        tags = [
            *map(purity_tag, rig.products),
            *map(feed_fraction_tag, rig.mixture.components),
            *rig.column.vapour_splits,
            BOILUP,
        ]
        self._tags = [*tags, *map(sd_tag, tags), *map(bias_tag, rig.temperature_stages)]
        self._sensors = list(rig.temperature_stages)
        self._revision: object = None
        self._drifts_k: dict[str, float] = {}

    def __call__(self, tracker: Tracker, doubt: str) -> Estimate:
        kalman, parameters = tracker.kalman, self._parameters
        if self._revision is not tracker.revision:
            self._revision, belief = tracker.revision, kalman.belief
            self._effect = parameters.effect(parameters.feasible(belief.mean))
            self._fractions_sd = kalman.fractions_sd()
            rows, modelled = self._from_parameters, parameters.modelled
            variance = (rows @ belief.covariance[modelled, modelled] * rows).sum(axis=1)
            self._tail = np.concatenate(
                [
                    self._fractions_sd[self._purities],
                    np.sqrt(np.maximum(variance, 0)),
                    belief.mean[parameters.offsets],
                ]
            ).tolist()
            self._drifts_k = self._drifts(belief.mean)
        fractions = np.maximum(kalman.fractions(), _LEAST_FRACTION)
        fractions /= fractions.sum(axis=1, keepdims=True)
        conditions = parameters.apply(tracker.given, self._effect)
        others = np.maximum(self._from_conditions @ conditions.vector, 0)
        numbers = fractions[self._purities].tolist() + others.tolist() + self._tail
        guess = kalman.state.copy()
        moles = self._model.moles(guess)
        holdup = moles.sum(axis=1) * conditions[HOLDUP] / kalman.conditions[HOLDUP]
        moles[:] = fractions * holdup[:, None]
        return Estimate(
            tracker.time_s,
            dict(zip(self._tags, numbers, strict=True)),
            fractions,
            self._fractions_sd,
            kalman.temperatures_c(),
            conditions,
            partial(consistent_state, self._model.rig, guess, conditions),
            doubt,
            self._drifts_k,
        )

    def _drifts(self, values: Array) -> dict[str, float]:
        prior, offsets = self._parameters.prior, self._parameters.offsets
        drifts_k = (values - prior.mean)[offsets].tolist()
        limits_k = np.maximum(_DRIFT_SD * np.sqrt(prior.covariance.diagonal()[offsets]), _DRIFT_K)
        return {
            tag: drift_k
            for tag, drift_k, limit_k in zip(self._sensors, drifts_k, limits_k, strict=True)
            if abs(drift_k) > limit_k * (_DRIFT_CLEARS if tag in self._drifts_k else 1.0)
        }


def consistent_state(rig: Rig, guess: Array, conditions: Conditions) -> Array:
    """The guess's moles, with the temperatures and vapours that belong to them."""
    model, state = ColumnModel(rig), guess.copy()
    algebraic = slice(model.differential, None)
    for _ in range(_NEWTON_STEPS):
        jacobian = model.jacobian(state, conditions)[algebraic, algebraic]
        state[algebraic] -= spsolve(jacobian, model.right_side(state, conditions)[algebraic])
    return state
