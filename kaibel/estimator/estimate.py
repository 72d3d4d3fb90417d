"""What the estimator reports."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from kaibel.estimator.filter import Filter
from kaibel.plant.conditions import Conditions
from kaibel.plant.equations import boilup_per_kw
from kaibel.plant.rig.instruments import HEATER
from kaibel.plant.tags import BOILUP, bias_tag, feed_fraction_tag, purity_tag, sd_tag
from kaibel.plant.vle import Array


@dataclass(frozen=True)
class Estimate:
    time_s: float
    """The time of the last temperatures in it."""
    values: dict[str, float]
    """By tag: purities, feed, vapour split and boil-up with their `_sd`, and sensor biases."""
    fractions: Array
    """Liquid mole fractions by stage and component. Stage 0 is the condenser."""
    fractions_sd: Array
    temperatures_c: Array
    """The model's temperature on every stage."""
    doubt: str = ""
    """Why the standard deviations should not be relied on; empty if they can."""


@dataclass(frozen=True)
class NoEstimate:
    reason: str


def summarise(kalman: Filter, given: Conditions, time_s: float, doubt: str) -> Estimate:
    model, rig = kalman.model, kalman.model.rig
    fractions = model.fractions(kalman.state)
    holdup = model.moles(kalman.state).sum(axis=1)
    by_moles = (np.eye(model.components) - fractions[:, :, None]) / holdup[:, None, None]
    variance = ((by_moles @ kalman.covariance[kalman.stage_blocks]) * by_moles).sum(axis=2)
    fractions_sd = np.sqrt(np.maximum(variance, 0))

    values: dict[str, float] = {}

    def report(tag: str, value: float, sd: float) -> None:
        values[tag], values[sd_tag(tag)] = float(value), float(sd)

    for product, place in model.purity_places.items():
        report(purity_tag(product), fractions[place], fractions_sd[place])

    conditions = kalman.parameters.apply(given, kalman.corrections)
    directions = kalman.parameters.directions(given)
    corrected = slice(kalman.moles.stop, kalman.modelled.stop)

    def sd_of(direction: Array) -> float:
        spread = float(direction @ kalman.covariance[corrected, corrected] @ direction)
        return sqrt(max(spread, 0.0))

    feed = directions[given.slices["feed.composition"]]
    for name, value, row in zip(
        rig.mixture.components, conditions["feed.composition"], feed, strict=True
    ):
        report(feed_fraction_tag(name), value, sd_of(row))
    for name in rig.column.vapour_splits:
        report(name, conditions.scalar(name), sd_of(directions[given.slices[name].start]))
    net_kw = conditions.scalar(HEATER) - conditions["stage.heat_loss_kw"][-1]
    net = (
        directions[given.slices[HEATER].start] - directions[given.slices["stage.heat_loss_kw"]][-1]
    )
    report(BOILUP, max(net_kw, 0) * boilup_per_kw(rig), sd_of(net) * boilup_per_kw(rig))
    values |= dict(zip(map(bias_tag, rig.temperature_stages), kalman.bias_k.tolist(), strict=True))
    celsius = model.temperatures_c(kalman.state)
    return Estimate(time_s, values, fractions, fractions_sd, celsius, doubt)
