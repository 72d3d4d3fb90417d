"""What the filter estimates besides the column's state: each a correction to the rig file."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kaibel.plant.conditions import Conditions, heat_loss_shares
from kaibel.plant.rig import Rig
from kaibel.plant.rig.instruments import FEED, HEATER, PRESSURE
from kaibel.plant.vle import Array, pair_count

_LN_PRESSURE_PER_K = 0.038
_BAROMETER_KPA, _WEATHER_KPA = 0.1, 1.5
_LIMITS_IN_SD = 4.0


class Correction(NamedTuple):
    part: str
    """Of `Conditions`."""
    shape: Array
    """How one unit of the correction spreads over that part."""
    sd: float
    wander_per_hour: float
    """The standard deviation that its random walk gains in an hour, as a share of `sd`."""
    relative: bool = False


class Parameters:
    def __init__(self, rig: Rig, has_barometer: bool) -> None:
        self.corrections = _corrections(rig, has_barometer)
        self.count = len(self.corrections)
        slices = Conditions(rig).slices
        size = max(part.stop for part in slices.values())
        self._shapes = np.zeros((size, self.count))
        for index, correction in enumerate(self.corrections):
            self._shapes[slices[correction.part], index] = correction.shape
        self._relative = np.array([c.relative for c in self.corrections])
        self.sd: Array = np.array([c.sd for c in self.corrections])
        wander = np.array([c.wander_per_hour for c in self.corrections])
        self.variance_per_s: Array = (wander * self.sd) ** 2 / 3600
        self.of_feed = np.flatnonzero([c.part == "feed.composition" for c in self.corrections])
        self._bounds = _LIMITS_IN_SD * self.sd
        self._bounds[self.of_feed] = np.inf
        self._fractions = ["feed.q", *rig.column.vapour_splits, *rig.funnel_tags]
        self._feed = Conditions(rig)["feed.composition"]

    def directions(self, given: Conditions) -> Array:
        """The change in the conditions per unit of each correction, one to a column."""
        return self._shapes * np.where(self._relative, given.vector[:, None], 1.0)

    def apply(self, given: Conditions, values: Array) -> Conditions:
        corrected = given.changed({})
        corrected.vector += self._shapes @ (values * ~self._relative)
        corrected.vector *= 1 + self._shapes @ (values * self._relative)
        for name in self._fractions:
            corrected[name] = min(max(corrected.scalar(name), 0.0), 1.0)
        corrected["stage.efficiency"] = np.clip(corrected["stage.efficiency"], 0.05, 1.2)
        corrected["stage.holdup_mol"] = np.maximum(
            corrected["stage.holdup_mol"], 0.2 * given["stage.holdup_mol"]
        )
        return corrected

    def constrain(self, values: Array) -> None:
        """Keep the corrections believable, and the feed a mixture."""
        np.clip(values, -self._bounds, self._bounds, out=values)
        feed = np.maximum(self._feed + values[self.of_feed] - values[self.of_feed].mean(), 1e-4)
        values[self.of_feed] = feed / feed.sum() - self._feed


def _corrections(rig: Rig, has_barometer: bool) -> list[Correction]:
    doubt, count = rig.estimator.doubt, len(rig.mixture.components)
    stages = np.arange(rig.column.reboiler_stage + 1)
    ranges = rig.column.stage_ranges()
    in_reboiler = stages == rig.column.reboiler_stage

    def each(part: str, shapes: ArrayLike, sd: float, wander: float) -> list[Correction]:
        return [Correction(part, row, sd, wander) for row in np.asarray(shapes, dtype=float)]

    def relative(part: str, shape: ArrayLike, sd: float, wander: float) -> Correction:
        return Correction(part, np.asarray(shape, dtype=float), sd, wander, relative=True)

    sections = [np.isin(stages, ranges[section.name]) for section in rig.column.sections]
    pairs = np.eye(pair_count(rig.mixture.components))
    return [
        *each("feed.composition", np.eye(count) - 1 / count, doubt.feed_composition, 0.8),
        *each("feed.q", [[1]], doubt.feed_q, 0.2),
        relative(FEED, [1], doubt.feed_rate, 0.2),
        *(relative(tag, [1], doubt.funnel, 0.2) for tag in rig.funnel_tags),
        *(c for s in rig.column.vapour_splits for c in each(s, [[1]], doubt.vapour_split, 0.2)),
        *each(HEATER, [[1]], doubt.heater_kw, 0.2),
        *each("stage.heat_loss_kw", [heat_loss_shares(rig)], doubt.heat_loss_kw, 0.1),
        *each(PRESSURE, [[1]], _BAROMETER_KPA if has_barometer else _WEATHER_KPA, 0.1),
        *each("stage.efficiency", sections, doubt.efficiency, 0.05),
        relative("stage.holdup_mol", ~in_reboiler, doubt.holdup, 0.05),
        relative("stage.holdup_mol", in_reboiler, doubt.holdup, 0.05),
        *each(
            "vle.ln_pressure_error", _LN_PRESSURE_PER_K * np.eye(count), doubt.boiling_point_k, 0.02
        ),
        *each("vle.ln_activity_error", pairs, doubt.activity, 0.02),
    ]
