"""Builds an `Estimate` from the filter's state and covariance."""

from functools import partial

import numpy as np

from kaibel.estimator.estimate import Estimate
from kaibel.estimator.kalman.filter import Filter, discrepancy
from kaibel.estimator.kalman.model_averaging import ModelAveraging
from kaibel.estimator.kalman.products import Products
from kaibel.estimator.kalman.tracker import Tracker
from kaibel.estimator.parameters import HOLDUP, Parameters
from kaibel.plant.arrays import Array
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.equations import boilup_per_kw
from kaibel.plant.model.integrator import consistent_state
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import HEATER
from kaibel.plant.tags import BOILUP, FEED_Q, bias_tag, feed_fraction_tag, purity_tag, sd_tag
from kaibel.plant.units.mass_fractions import MassFractions

_LEAST_FRACTION = 1e-9
_DRIFT_K, _DRIFT_SD, _DRIFT_CLEARS = 0.5, 4.0, 0.7
"""An offset is reported as drift from when it exceeds both limits until it is under this share."""


class EstimateTags:
    """Maps the fractions and conditions to the values of the estimator's tags."""

    def __init__(self, model: ColumnModel) -> None:
        rig = model.rig
        self.purities = tuple(np.array(list(model.purity_places.values())).T)
        stated = Conditions(rig)
        parts, unit = stated.slices, np.eye(len(stated.vector))
        net_heat = unit[parts[HEATER]] - unit[parts["stage.heat_loss_kw"]][-1]
        given = [unit[parts[name]] for name in ("feed.composition", *rig.column.vapour_splits)]
        given.append(unit[parts["feed.q"]])
        self.from_conditions: Array = np.vstack([*given, net_heat * boilup_per_kw(rig)])
        """Maps the conditions to the feed composition, the vapour splits, q and the boil-up."""
        tags = [
            *map(purity_tag, rig.products),
            *map(feed_fraction_tag, rig.mixture.components),
            *rig.column.vapour_splits,
            FEED_Q,
            BOILUP,
        ]
        self._least = np.where(np.array(tags[len(rig.products) :]) == FEED_Q, -np.inf, 0.0)
        self._tags = [*tags, *map(sd_tag, tags), *map(bias_tag, rig.temperature_stages)]
        self._by_mass = MassFractions(rig) if rig.display.by_mass else None

    def tail(self, fractions_sd: Array, others_sd: Array, offsets_k: Array) -> list[float]:
        """The standard deviations and sensor biases, which change only at a correction."""
        return [*fractions_sd[self.purities].tolist(), *others_sd.tolist(), *offsets_k.tolist()]

    def values(
        self, fractions: Array, given: Conditions, tail: list[float], shift: Array | float = 0.0
    ) -> dict[str, float]:
        """`shift` is added to what `from_conditions` gives."""
        others = np.maximum(self.from_conditions @ given.vector + shift, self._least)
        numbers = fractions[self.purities].tolist() + others.tolist() + tail
        values = dict(zip(self._tags, numbers, strict=True))
        if self._by_mass:
            values |= self._by_mass(fractions[self.purities[0]], values)
        return values


class EstimateBuilder:
    def __init__(self, model: ColumnModel, parameters: Parameters) -> None:
        self._model, self._parameters, self._reported = model, parameters, EstimateTags(model)
        directions = parameters.directions(Conditions(model.rig))
        self._from_parameters = self._reported.from_conditions @ directions
        prior_sd_k = np.sqrt(parameters.prior.covariance.diagonal()[parameters.offsets])
        limits_k = np.maximum(_DRIFT_SD * prior_sd_k, _DRIFT_K).tolist()
        self._limits_k = dict(zip(model.rig.temperature_stages, limits_k, strict=True))
        self._averaging = ModelAveraging(parameters)
        self._revision: object = None
        self._drifts_k: dict[str, float] = {}

    def __call__(self, tracker: Tracker) -> Estimate:
        kalman = tracker.kalman
        if self._revision is not tracker.revision:
            self._revision = tracker.revision
            self._read_correction(kalman, tracker.products)
            self._mismatch = self._find_mismatch(tracker)
        fractions = np.maximum(tracker.fractions() + self._shift, _LEAST_FRACTION)
        fractions /= fractions.sum(axis=1, keepdims=True)
        conditions = self._parameters.apply(tracker.given, self._effect)
        guess = kalman.state.copy()
        moles = self._model.moles(guess)
        holdup = moles.sum(axis=1) * conditions[HOLDUP] / kalman.conditions[HOLDUP]
        moles[:] = fractions * holdup[:, None]
        return Estimate(
            tracker.time_s,
            self._reported.values(fractions, conditions, self._tail, self._flows_shift),
            fractions,
            self._fractions_sd,
            kalman.temperatures_c(),
            conditions,
            partial(solved_state, self._model.rig, guess, conditions),
            drifts_k=self._drifts_k,
            mismatch=self._mismatch,
        )

    def _find_mismatch(self, tracker: Tracker) -> str:
        if streams := [name for name, evidence in tracker.evidence.items() if evidence.disagrees]:
            return (
                f"samples of {', '.join(streams)} keep disagreeing with the model, so the estimate "
                "follows them with wider intervals"
            )
        if name := self._parameters.drifted(tracker.kalman.belief):
            return f"`{name}` has moved far from its calibration"
        return ""

    def _read_correction(self, kalman: Filter, products: Products) -> None:
        parameters, belief = self._parameters, kalman.belief
        shift = self._averaging(belief)
        cross = kalman.covariance[:, kalman.constants.start + self._averaging.places]
        by_fraction = kalman.expand @ cross[kalman.places]
        self._shift, mean = by_fraction @ shift, belief.mean + cross[kalman.constants] @ shift
        self._effect = parameters.effect(parameters.feasible(mean))
        # The error is stated under the full priors: model averaging must not narrow an interval.
        variance, fractions = kalman.fractions_variance(), kalman.fractions()
        added, by_state = products.correction(kalman, fractions)
        variance[products.stages] = (by_state @ kalman.covariance * by_state).sum(axis=2)
        self._shift[products.stages] = by_state @ cross @ shift
        variance = np.abs(variance) + self._shift**2 + discrepancy(fractions) ** 2
        self._shift[products.stages] += added
        self._fractions_sd = np.sqrt(variance)
        self._flows_shift = self._shift_of_flows(kalman)
        rows, modelled = self._from_parameters, parameters.modelled
        variance = (rows @ belief.covariance[modelled, modelled] * rows).sum(axis=1)
        offsets_k = mean[parameters.offsets]
        self._tail = self._reported.tail(self._fractions_sd, np.sqrt(np.abs(variance)), offsets_k)
        drifts_k = (offsets_k - parameters.prior.mean[parameters.offsets]).tolist()
        self._drifts_k = {
            tag: drift_k
            for (tag, limit_k), drift_k in zip(self._limits_k.items(), drifts_k, strict=True)
            if abs(drift_k) > limit_k * (_DRIFT_CLEARS if tag in self._drifts_k else 1.0)
        }

    def _shift_of_flows(self, kalman: Filter) -> Array:
        """How far the vapour splits and the boil-up are from what constant molar flow gives."""
        model, state, given = self._model, kalman.state, kalman.conditions
        simple = self._reported.from_conditions @ given.vector
        splits = model.vapour_splits(state, given).values()
        feed, boilup = simple[: model.components], model.flows(state, given).vapour[-1]
        shift: Array = np.array([*feed, *splits, simple[-2], boilup]) - simple
        return shift


def solved_state(rig: Rig, guess: Array, conditions: Conditions) -> Array:
    """Solve the algebraic states on a new model instance, since any thread may call this."""
    return consistent_state(ColumnModel(rig), guess, conditions)
