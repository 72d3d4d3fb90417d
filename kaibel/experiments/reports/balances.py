"""Mass and energy balances over a span of a run."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.equations import steady_flows
from kaibel.plant.model.layout import Layout
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED, HEATER, LEVEL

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
    given = Conditions(rig).changed({tag: data[tag].mean() for tag in rig.actuators})
    layout = Layout(rig)
    liquid, _ = steady_flows(rig, layout, given)
    flows = {
        product: given.scalar(tag) * liquid[layout.product_stages[product]]
        for tag, product in rig.draw_tags.items()
    }
    accumulation = np.nan
    if LEVEL in data and len(data) > 2 * _LEVEL_ROWS:
        both = pd.DataFrame({"percent": data[LEVEL], "minutes": elapsed_s(data) / 60})
        change = both.tail(_LEVEL_ROWS).mean() - both.head(_LEVEL_ROWS).mean()
        reboiler = rig.column.reboiler
        mol = change["percent"] * reboiler.holdup_mol / reboiler.level_percent
        accumulation = float(mol / change["minutes"])
    flows[layout.bottom_product] = given.scalar(BOTTOMS)
    return Balance(given.scalar(FEED), flows, accumulation)
