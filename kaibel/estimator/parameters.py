"""The parameters that the filter estimates. Each is a correction to a value in the rig file."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kaibel.plant.arrays import Array
from kaibel.plant.errors import InputError
from kaibel.plant.model.conditions import Conditions, heat_loss_shares, pressure_drop_shares
from kaibel.plant.rig import Rig
from kaibel.plant.rig.error_messages import suggestion
from kaibel.plant.rig.schema.instruments import FEED, HEATER, PRESSURE
from kaibel.plant.thermodynamics.properties import Properties
from kaibel.plant.thermodynamics.vle import LN_PRESSURE_PER_K, equilibrium_of

HOLDUP = "stage.holdup_mol"
COMPOSITION = "feed.composition"
_BAROMETER_KPA, _AMBIENT_PRESSURE_KPA = 0.1, 1.5
_LEAST_SD = 1e-6
"""Keeps the covariance invertible when a prior standard deviation is set to zero."""
_FEED_WANDER = 0.2
_BIAS_WANDER = 0.05
_IMPURITY_WANDER = 0.07
_STATED_ENTHALPY_SHARE = 0.2
_UNSTATED = 0.7
"""A real column has some of every effect, so one that is not stated starts this many deviations up.
"""
_LOCAL = ("gain.", "split.", "efficiency.", "holdup.", "feed_q", "heat_loss")
"""The parameters that take up missing physics, and so change with the operating point."""
_SCALE_WANDER = 0.02
"""Of the feed pump and the heater. Temperatures stay the same if all flows and holdups grow
together, so a filter that let these two wander would drift that way without end."""
_MAX_LN_SIZE = 2.5
_DRIFTED_SD, _CALIBRATION_LASTS_S = 4.0, 12 * 3600.0


class Parameter(NamedTuple):
    name: str
    part: str
    """The part of `Conditions` that it corrects; empty for an impurity or a sensor's offset."""
    shape: ArrayLike
    """How one unit of the correction spreads over that part."""
    sd: float
    wander_per_hour: float
    """The standard deviation that its random walk gains in an hour, as a share of `sd`."""
    unit: str = ""
    relative: bool = False
    stated: float = 0.0
    """The rig file's value, which the correction adds to, or scales if `relative`."""
    logarithmic: bool = False
    """A relative correction scales by its exponential, not by one plus itself."""
    expected: float = 0.0
    """The prior mean of the correction."""


class Belief(NamedTuple):
    """A normal distribution over all the parameters."""

    mean: Array
    covariance: Array


class Parameters:
    """The model's parameters come first, then the impurities' errors, then the sensors' offsets."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self.all = list(_parameters(rig))
        self.index = {parameter.name: index for index, parameter in enumerate(self.all)}
        self.count = len(self.all)
        self.modelled = slice(0, self.count - len(self._of("")))
        self.offsets = slice(self.count - len(rig.temperature_stages), self.count)
        self.impurities = slice(self.modelled.stop, self.offsets.start)
        self.of_feed, self.of_holdup = self._of(COMPOSITION), self._of(HOLDUP)
        self.of_splits = self._of(*rig.column.vapour_splits)
        self.of_funnels = self._of(*rig.funnel_tags)
        self.of_heat = self._of(HEATER, "stage.heat_loss_kw")
        self.of_operating_point = np.flatnonzero(
            [p.name.startswith(_LOCAL) and p.part != FEED for p in self.all]
        )
        self.weather = self.index["weather"]
        self.passing = np.append(self.of_feed, self.weather)
        """The feed composition and ambient pressure, which are not carried from run to run."""
        self.sd: Array = np.maximum([p.sd for p in self.all], _LEAST_SD)
        wander = np.array([p.wander_per_hour for p in self.all])
        self.variance_per_s: Array = (wander * self.sd) ** 2 / 3600
        self.local_variance: Array = self.sd[self.of_operating_point] ** 2
        """What those parameters may regain when the column moves to another operating point."""
        self.sensors_may_fail = True

        stated = Conditions(rig)
        self._shapes = np.zeros((len(stated.vector), self.modelled.stop))
        for index, parameter in enumerate(self.all[self.modelled]):
            self._shapes[stated.slices[parameter.part], index] = parameter.shape
        self._relative = np.array([p.relative for p in self.all[self.modelled]])
        self._logarithmic = np.array([p.logarithmic for p in self.all[self.modelled]])
        self.of_size = np.flatnonzero(self._logarithmic)
        self._feed = stated[COMPOSITION]
        low, high = stated.changed({}), stated.changed({})
        low.vector[:], high.vector[:] = -np.inf, np.inf
        for name in (*rig.column.vapour_splits, *rig.funnel_tags):
            low[name], high[name] = 0.0, 1.0
        low["stage.efficiency"], high["stage.efficiency"] = 0.05, 1.3
        low["column.enthalpy_share"], high["column.enthalpy_share"] = -0.5, 2.0
        self._low, self._high = low.vector, high.vector
        self.prior = self._prior()

    def hold_steady(self, share: float) -> None:
        """Keep this share of the parameters' wander, so that a fit weighs all its data alike.

        The sensors then neither jump nor drift, or the model's errors in the fit's violent tests
        would end up in their offsets.
        """
        self.variance_per_s[np.delete(np.arange(self.modelled.stop), self.passing)] *= share
        self.local_variance *= share
        self.sensors_may_fail = False

    def directions(self, given: Conditions) -> Array:
        """The change in the conditions per unit of each modelled parameter, one to a column."""
        return self._shapes * np.where(self._relative, given.vector[:, None], 1.0)

    def effect(self, values: Array) -> tuple[Array, Array]:
        """What these values add to the conditions, and then multiply them by."""
        modelled = values[self.modelled]
        added = self._shapes @ (modelled * ~self._relative)
        sizes = np.exp(self._shapes @ (modelled * self._logarithmic))
        return added, sizes * (1 + self._shapes @ (modelled * (self._relative ^ self._logarithmic)))

    def apply(self, given: Conditions, effect: tuple[Array, Array]) -> Conditions:
        corrected = given.changed({})
        corrected.vector[:] = np.minimum(
            np.maximum((given.vector + effect[0]) * effect[1], self._low), self._high
        )
        return corrected

    def feed(self, values: Array) -> Array:
        """The feed's mole fractions."""
        corrections = values[self.of_feed]
        return self._feed + corrections - float(corrections.mean())

    def feasible(self, values: Array) -> Array:
        """The nearest values with which the model can run."""
        values = values.copy()
        relative = np.flatnonzero(self._relative ^ self._logarithmic)
        values[relative] = np.clip(values[relative], -0.7, 2.0)
        values[self.of_size] = np.clip(values[self.of_size], -_MAX_LN_SIZE, _MAX_LN_SIZE)
        common = values[self.of_feed].mean()
        feed = np.maximum(self.feed(values), 1e-4)
        values[self.of_feed] = feed / feed.sum() - self._feed + common
        return values

    def persistent(self, belief: Belief) -> Belief:
        """The distribution for another run: feed and ambient pressure are reset to their priors."""
        mean, covariance = belief.mean.copy(), belief.covariance.copy()
        mean[self.passing] = covariance[self.passing] = covariance[:, self.passing] = 0
        covariance[self.passing, self.passing] = self.sd[self.passing] ** 2
        return Belief(mean, covariance)

    def loosened(self, belief: Belief) -> Belief:
        """The same mean, with the uncertainty of a rig that has never been calibrated."""
        return Belief(belief.mean, np.diag(self.sd**2))

    def largest_shift(self, found: Belief, expected: Belief) -> float:
        """The largest change in a persistent model parameter, in prior standard deviations."""
        distances = (np.abs(found.mean - expected.mean) / self.sd)[self.modelled]
        return float(np.delete(distances, self.passing).max())

    def drifted(self, found: Belief) -> str:
        """The model parameter that is farthest from its calibration, if it is too far."""
        if not self._rig.estimator.calibration.corrections:
            return ""
        variance = self.prior.covariance.diagonal() + _CALIBRATION_LASTS_S * self.variance_per_s
        distances = (np.abs(found.mean - self.prior.mean) / np.sqrt(variance))[self.modelled]
        distances[self.passing] = distances[self.of_holdup] = 0
        return self.all[int(distances.argmax())].name if distances.max() > _DRIFTED_SD else ""

    def _of(self, *parts: str) -> NDArray[np.intp]:
        return np.flatnonzero([parameter.part in parts for parameter in self.all])

    def _prior(self) -> Belief:
        calibration = self._rig.estimator.calibration
        for name in (*calibration.corrections, *calibration.covariance_root):
            if name not in self.index:
                raise InputError(
                    f"estimator.calibration: this rig has no parameter `{name}`"
                    f"{suggestion(name, self.index)}; delete its lines or calibrate again"
                )
        # A calibration without some parameter has taken up its effect in the others.
        unfitted = not calibration.corrections
        mean = np.array(
            [calibration.corrections.get(p.name, p.expected * unfitted) for p in self.all]
        )
        mean[self.offsets] += list(self._rig.offsets_k.values())
        covariance = np.diag(self.sd**2)
        fitted = [self.index[name] for name in calibration.covariance_root]
        root = np.zeros((len(fitted), len(fitted)))
        for row, entries in zip(root, calibration.covariance_root.values(), strict=True):
            row[: len(entries)] = entries
        covariance[np.ix_(fitted, fitted)] = root @ root.T + _LEAST_SD**2 * np.eye(len(fitted))
        return Belief(mean, covariance)


def _parameters(rig: Rig) -> Iterator[Parameter]:
    doubt, names, column = rig.estimator.doubt, rig.mixture.components, rig.column
    stages, ranges = np.arange(column.reboiler_stage + 1), column.stage_ranges()

    for name, shape in zip(names, np.eye(len(names)) - 1 / len(names), strict=True):
        yield Parameter(f"feed.{name}", COMPOSITION, shape, doubt.feed_composition, _FEED_WANDER)
    yield Parameter("weather", PRESSURE, 1, _AMBIENT_PRESSURE_KPA, 0.2, "kPa")
    yield Parameter("barometer", PRESSURE, 1, _BAROMETER_KPA, 0.05, "kPa")
    yield Parameter("feed_q", "feed.q", 1, doubt.feed_q, 0.1, stated=rig.feed.q)
    yield Parameter(f"gain.{FEED}", FEED, 1, doubt.feed_rate, _SCALE_WANDER, "", True, 1.0)
    for tag in rig.funnel_tags:
        yield Parameter(f"gain.{tag}", tag, 1, doubt.funnel, 0.1, relative=True, stated=1.0)
    for name, split in column.vapour_splits.items():
        yield Parameter(f"split.{name}", name, 1, doubt.vapour_split, 0.1, stated=split)
    yield Parameter("heater", HEATER, 1, doubt.heater_kw, _SCALE_WANDER, "kW")
    part, shape, sd = "stage.heat_loss_kw", heat_loss_shares(rig), doubt.heat_loss_kw
    yield Parameter("heat_loss", part, shape, sd, 0.05, "kW", stated=column.heat_loss_kw)
    for section in column.sections:
        name, inside = f"efficiency.{section.name}", np.isin(stages, ranges[section.name])
        part, sd = "stage.efficiency", doubt.efficiency
        yield Parameter(name, part, inside, sd, 0.03, stated=section.efficiency)
    packing = (stages > 0) & (stages < column.reboiler_stage)
    yield Parameter("packing", "stage.efficiency", packing, doubt.packing, 0.02)
    yield from _physics_parameters(rig)
    for name, inside, sd in (
        ("size.packing", packing, doubt.packing_size),
        ("size.reboiler", stages == column.reboiler_stage, doubt.reboiler_size),
    ):
        yield Parameter(name, HOLDUP, inside, sd, 0.01, "", True, 1.0, logarithmic=True)
    holdups = Conditions(rig)[HOLDUP].tolist()
    for name, own in ranges.items():
        inside, stated = np.isin(stages, own), holdups[own[0]]
        yield Parameter(f"holdup.{name}", HOLDUP, inside, doubt.holdup, 0.1, "mol", True, stated)
    part, sd = "vle.ln_pressure_error", doubt.boiling_point_k
    corrections = rig.mixture.boiling_point_correction_k or [0.0] * len(names)
    for name, unit, stated in zip(names, np.eye(len(names)), corrections, strict=True):
        shape = -LN_PRESSURE_PER_K * unit
        yield Parameter(f"boiling_point.{name}", part, shape, sd, 0.01, "K", stated=stated)
    pairs, part = ["/".join(pair) for pair in combinations(names, 2)], "vle.ln_activity_error"
    sds = np.hypot(doubt.activity, doubt.activity_share * ln_dilute_activities(rig)).tolist()
    corrections = rig.mixture.ln_activity_correction or [0.0] * len(pairs)
    for name, shape, sd, stated in zip(pairs, np.eye(len(pairs)), sds, corrections, strict=True):
        yield Parameter(f"activity.{name}", part, shape, sd, 0.01, stated=stated)
    shape = -ln_dilute_activities(rig)
    yield Parameter("ideality", "vle.ln_activity_error", shape, doubt.ideality, 0.01)
    for product, component in impurities(rig):
        name = f"impurity.{product}.{names[component]}"
        yield Parameter(name, "", 0, doubt.impurity, _IMPURITY_WANDER)
    for tag in rig.temperature_stages:
        yield Parameter(f"offset.{tag}", "", 0, doubt.sensor_bias_k, _BIAS_WANDER, "K")


def _physics_parameters(rig: Rig) -> Iterator[Parameter]:
    """What a rig file with constant molar flow leaves out, and a real column still has."""
    doubt, column = rig.estimator.doubt, rig.column
    if Properties(rig.mixture, column.pressure_kpa).are_known:
        sd = doubt.enthalpy * (_STATED_ENTHALPY_SHARE if column.energy_balance else 1.0)
        stated, expected = (1.0, 0.0) if column.energy_balance else (0.0, 2 * _UNSTATED * sd)
        part = "column.enthalpy_share"
        yield Parameter("enthalpy", part, 1, sd, 0.02, stated=stated, expected=expected)
    drop_sd, subcooling_k = doubt.pressure_drop * column.pressure_kpa, column.condenser.subcooling_k
    effects = [
        Parameter(
            "pressure_drop", "stage.pressure_drop_kpa", pressure_drop_shares(rig), drop_sd, 0.02,
            "kPa", stated=column.pressure_drop_kpa,
        ),
        Parameter(
            "subcooling", "column.subcooling_k", 1, doubt.subcooling_k, 0.05, "K",
            stated=subcooling_k,
        ),
        Parameter(
            "split_sensitivity", "column.split_sensitivity", 1, doubt.split_sensitivity, 0.02,
            stated=column.split_sensitivity,
        ),
    ]  # fmt: skip
    for effect in effects:
        yield effect._replace(expected=0.0 if effect.stated else _UNSTATED * effect.sd)


def impurities(rig: Rig) -> list[tuple[str, int]]:
    """Each product with the components on either side of its own, in order of boiling point."""
    names, kpa = rig.mixture.components, rig.column.pressure_kpa
    order = np.argsort(equilibrium_of(rig.mixture, kpa).boiling_points_k(kpa)).tolist()
    ranks = {name: order.index(names.index(p.component)) for name, p in rig.products.items()}
    return [
        (name, order[beside])
        for name, rank in ranks.items()
        for beside in (rank - 1, rank + 1)
        if 0 <= beside < len(order)
    ]


def ln_dilute_activities(rig: Rig) -> Array:
    """The mean of each pair's two ln γ at infinite dilution; zero except in Wilson's model."""
    names = rig.mixture.components
    kelvin = equilibrium_of(rig.mixture, rig.column.pressure_kpa).boiling_points_k(
        rig.column.pressure_kpa
    )
    found = dict.fromkeys(map(frozenset, combinations(names, 2)), 0.0)
    for entry in rig.mixture.wilson if rig.mixture.vle == "wilson" else ():
        middle_k = np.mean([kelvin[names.index(name)] for name in entry.pair])
        ln_lambdas = np.array(entry.a) + np.array(entry.b_k) / middle_k
        found[frozenset(entry.pair)] = float(np.mean(1 - ln_lambdas - np.exp(ln_lambdas)))
    return np.array(list(found.values()))
