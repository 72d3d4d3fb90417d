"""Mass and energy balances over a span of a run."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.equations import steady_flows
from kaibel.plant.model.layout import Layout
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED, HEATER, LEVEL
from kaibel.plant.steady import operating_point

_LEVEL_ROWS = 6
"""The rows that are averaged at each end, to reduce the level gauge's noise."""


class Balance(NamedTuple):
    """Flows are means in mol/min."""

    feed: float
    products: dict[str, float]
    accumulation: float
    """The accumulation in the reboiler; NaN without a level."""

    @property
    def unaccounted(self) -> float:
        return self.feed - sum(self.products.values()) - self.accumulation


class Energy(NamedTuple):
    kwh: float
    feed_mol: float

    @property
    def kj_per_mol(self) -> float:
        return 3600 * self.kwh / self.feed_mol if self.feed_mol else np.nan


def elapsed_s(data: pd.DataFrame) -> "pd.Series[float]":
    seconds: pd.Series[float] = (data.index.to_series() - data.index.min()).dt.total_seconds()
    return seconds


def energy_of(data: pd.DataFrame) -> Energy:
    """The heat and feed of a span. An unconfirmed output counts as off, as its watchdog has it."""
    lasted_s = elapsed_s(data).diff().shift(-1).ffill()
    return Energy(
        float((data[HEATER] * lasted_s).sum()) / 3600, float((data[FEED] * lasted_s).sum()) / 60
    )


def balance_of(rig: Rig, data: pd.DataFrame) -> Balance:
    """The mass balance of a steady span.

    No draw is metered, so each is calculated from its funnel and the heater.

    That assumes the rig file's heat loss and vapour split. The unaccounted flow shows how far they,
    or a pump's calibration, are off.
    """
    means, layout = {tag: float(data[tag].mean()) for tag in rig.actuators}, Layout(rig)
    given = Conditions(rig).changed(means)
    liquid, _ = steady_flows(rig, layout, given)
    flows = {
        product: means[tag]
        * liquid[layout.product_stages[product]]
        * _enthalpy_factor(rig, product)
        for tag, product in rig.draw_tags.items()
    }
    accumulation = np.nan
    if LEVEL in data and len(data) > 2 * _LEVEL_ROWS:
        both = pd.DataFrame({"percent": data[LEVEL], "minutes": elapsed_s(data) / 60})
        change = both.tail(_LEVEL_ROWS).mean() - both.head(_LEVEL_ROWS).mean()
        reboiler = rig.column.reboiler
        mol = change["percent"] * reboiler.holdup_mol / reboiler.level_percent
        accumulation = float(mol / change["minutes"])
    flows[layout.bottom_product] = means.get(BOTTOMS, np.nan)
    return Balance(given.scalar(FEED), flows, accumulation)


def component_errors(
    rig: Rig, balance: Balance, analyses: Mapping[str, Mapping[str, float]]
) -> dict[str, float]:
    """The share of each component's feed that is unaccounted for; NaN if a product is unknown.

    `analyses` has whole analyses by stream. Without one of the feed, the rig file's is taken.
    """
    components = rig.mixture.components
    feed = analyses.get(FEED) or dict(zip(components, rig.feed.composition, strict=True))
    flows, errors = dict(balance.products), dict.fromkeys(components, np.nan)
    flows[rig.column.reboiler.product] += balance.accumulation
    for name in components if flows.keys() <= analyses.keys() else ():
        if fed := balance.feed * feed.get(name, 0.0):
            errors[name] = 1 - sum(f * analyses[p].get(name, 0.0) for p, f in flows.items()) / fed
    return errors


@lru_cache(maxsize=32)
def _enthalpy_factor(rig: Rig, product: str) -> float:
    """The liquid that reaches a draw at the operating point, over that at constant molar flow."""
    if not rig.column.energy_balance:
        return 1.0
    steady = operating_point(rig)
    stage = steady.model.layout.product_stages[product]
    constant, _ = steady_flows(rig, steady.model.layout, steady.conditions)
    return float(steady.flows.liquid[stage] / constant[stage]) if constant[stage] > 0 else 1.0
