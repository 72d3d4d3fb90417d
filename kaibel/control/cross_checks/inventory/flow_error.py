"""Bounds on the error of the commanded flows: what heat loss, pumps and the model account for."""

from collections import deque
from math import inf
from typing import NamedTuple

import numpy as np

from kaibel.control.cross_checks.averages import share_of_lag
from kaibel.control.cross_checks.inventory.flows import CommandedFlows, Flows
from kaibel.plant.arrays import Array
from kaibel.plant.model.equations import boilup_per_kw
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED, HEATER

_SAMPLE_S, _WINDOW_SAMPLES = 60.0, 8
_LONGEST_WAIT_S = 1800.0
_PUMP_ERROR, _DRAW_ERROR = 0.1, 0.25
_MOST_HEAT_LOSS, _MOST_VAPOUR = 0.17, 1.35
"""Of the heater's range, and of the vapour that the rig file's heat of vaporisation gives."""
_PUMP_SLOPE_ERROR = 0.06
_OPEN_LOOP_ERROR_PER_K, _OPEN_LOOP_ERROR = 0.05, 0.2
_BOTTOMS_SHARE_ERROR, _USUAL_ERRORS = 0.13, (-0.15, 0.08)
"""Of the feed: the bottom product's distance from its usual share, and from the commanded one."""
_FIRST_ERROR, _STEADY, _AGEING_PER_H = 0.03, 0.03, 0.002
"""Of the feed at the operating point."""
_LEVEL_ERROR_PERCENT, _HOLDUP_ERROR = 0.02, 0.005


class _Operation(NamedTuple):
    feed: float
    bottoms: float
    drawn: float
    celsius: Array


class _Sample(NamedTuple):
    operation: _Operation
    unexplained_mol: Array
    allowance_mol: Array
    noise_percent: float


class FlowError:
    """The true net inflow less the commanded one, in mol/min, for each size of reboiler.

    The error is measured whenever the column has been steady. From there it may change only as
    far as the operation has: a loop that makes up for a colder feed moves its funnel, whereas a
    drifting level gauge moves nothing but the bottoms pump.
    """

    def __init__(self, rig: Rig, mol_per_percent: Array, holdup_mol: float) -> None:
        self._mol_per_percent, self._holdup_mol = mol_per_percent, holdup_mol
        self.usual_feed = rig.operating_outputs[FEED] or rig.actuators[BOTTOMS].max / 2
        self._most_loss = _MOST_HEAT_LOSS * rig.actuators[HEATER].max * boilup_per_kw(rig)
        self._q = rig.feed.q
        usual = CommandedFlows(rig)(rig.operating_outputs, set())
        self._usual_drawn_share = usual.drawn / self.usual_feed
        self._high: Array = np.full(len(mol_per_percent), _FIRST_ERROR * self.usual_feed)
        self._low: Array = -self._high
        self.fault: Array = np.zeros(len(mol_per_percent))
        """What lay outside the bounds, which no later change of operation may explain away."""
        self._production = (-inf, inf)
        self._reference: _Operation | None = None
        self._age_s = self._sampled_s = 0.0
        self._recent: _Operation | None = None
        self._samples: deque[_Sample] = deque(maxlen=_WINDOW_SAMPLES + 1)
        self._unexplained_mol: Array = np.zeros(len(mol_per_percent))
        self._allowance_mol: Array = np.zeros(len(mol_per_percent))
        self._sum_mol: Array = np.zeros(len(mol_per_percent))

    def middle(self, size: int) -> float:
        return (self._low.item(size) + self._high.item(size)) / 2

    def is_narrow(self, size: int) -> bool:
        """Whether the error is known closely, from a time when the bottoms pump was running."""
        then, width = self._reference, self._high.item(size) - self._low.item(size)
        return (
            then is not None
            and min(then.drawn, then.bottoms) > _STEADY * self.usual_feed > width / 2
        )

    def bounds(
        self, flows: Flows, celsius: Array, is_boiling: bool, seconds: float
    ) -> tuple[Array, Array]:
        now = _Operation(flows.feed, flows.bottoms, flows.drawn, celsius)
        recent, share = self._recent or now, share_of_lag(seconds, _SAMPLE_S / 2)
        self._recent = now = _Operation(
            recent.feed + share * (now.feed - recent.feed),
            recent.bottoms + share * (now.bottoms - recent.bottoms),
            recent.drawn + share * (now.drawn - recent.drawn),
            celsius,
        )
        self._reference = then = self._reference or now
        self._age_s += seconds

        moved_k = 0.0
        if flows.drawn_open_loop:
            moved_k = float(np.fmax.reduce(np.abs(celsius - then.celsius), initial=0.0))
        # Under temperature control the true draws follow the feed, whatever the funnels' duties.
        ratio = min(now.feed / then.feed, 2.0) if then.feed > _STEADY * self.usual_feed else 1.0
        beyond_feed = now.drawn - ratio * then.drawn
        either_way = (
            _PUMP_SLOPE_ERROR * (abs(now.feed - then.feed) + abs(now.bottoms - then.bottoms))
            + _DRAW_ERROR * abs(beyond_feed)
            + min(_OPEN_LOOP_ERROR_PER_K * moved_k, _OPEN_LOOP_ERROR) * flows.drawn_open_loop
            + _AGEING_PER_H * self.usual_feed * self._age_s / 3600
        )
        least, most = self._limits(flows, is_boiling)
        self._production = (-inf, inf)
        if flows.drawn and not flows.drawn_open_loop and now.feed > _STEADY * self.usual_feed:
            self._production = self._production_limits(now)
        least, most = max(least, self._production[0]), min(most, self._production[1])
        low = np.minimum(self._low, ratio * self._low) + (min(beyond_feed, 0.0) - either_way)
        high = np.maximum(self._high, ratio * self._high) + (max(beyond_feed, 0.0) + either_way)
        return np.minimum(np.maximum(low, least), most), np.minimum(np.maximum(high, least), most)

    def learn(
        self,
        unexplained_mol: Array,
        allowance_mol: Array,
        noise_percent: float,
        bounds: tuple[Array, Array],
        leaning: Array,
        seconds: float,
    ) -> None:
        """Take what the flows left unexplained in this period, and what holdups may explain.

        `leaning` is 1 or -1 where a gain or a loss has begun to add up, and otherwise 0.
        """
        self._unexplained_mol = self._unexplained_mol + unexplained_mol
        self._allowance_mol = self._allowance_mol + allowance_mol
        self._sum_mol += self._unexplained_mol * seconds
        self._sampled_s += seconds
        if self._sampled_s < _SAMPLE_S or self._recent is None:
            return
        mean_mol, minutes = self._sum_mol / self._sampled_s, self._sampled_s / 60
        self._sum_mol, self._sampled_s = np.zeros(len(mean_mol)), 0.0
        self._samples.append(_Sample(self._recent, mean_mol, self._allowance_mol, noise_percent))
        if len(self._samples) <= _WINDOW_SAMPLES:
            return
        first, last = self._samples[0], self._samples[-1]
        flows = np.array([sample.operation[:3] for sample in self._samples])
        feed, bottoms, drawn = np.ptp(flows, axis=0).tolist()
        if feed + drawn > _STEADY * self.usual_feed and self._age_s < _LONGEST_WAIT_S:
            return
        minutes *= _WINDOW_SAMPLES
        measured = (last.unexplained_mol - first.unexplained_mol) / minutes
        doubt_mol = (
            (_LEVEL_ERROR_PERCENT + last.noise_percent / 2) * self._mol_per_percent
            + _HOLDUP_ERROR * self._holdup_mol
            + (last.allowance_mol - first.allowance_mol)
        )
        doubt = doubt_mol / minutes + drawn + _PUMP_ERROR * (feed + bottoms)
        self._narrow(measured, doubt, bounds, leaning)
        self._reference, self._age_s = self._recent, 0.0
        self._samples.clear()
        self._samples.append(last)

    def _narrow(
        self, measured: Array, doubt: Array, bounds: tuple[Array, Array], leaning: Array
    ) -> None:
        """A measurement outside the bounds is a fault's, or that of another size of reboiler.

        The whole of the change is then the fault's, and not only what lies past the bounds.
        """
        healthy = measured - self.fault
        outside = healthy - np.clip(healthy, bounds[0] - doubt, bounds[1] + doubt)
        change = np.where(self.fault, outside, healthy - (self._low + self._high) / 2)
        has_ended = (outside * self.fault < 0) & (np.abs(self.fault + outside) < 3 * doubt)
        fault = np.where(has_ended, 0.0, self.fault + change * (outside != 0))
        # Past these limits, what had been taken for the healthy error was a fault already.
        least, most = self._production
        is_impossible = (measured - np.clip(measured, least - doubt, most + doubt)) * leaning > 0
        fault = np.where(is_impossible, measured, fault)
        self.fault = fault * (fault * leaning > 0)

        healthy = measured - self.fault
        low = np.where(is_impossible, -doubt, np.maximum(bounds[0], healthy - doubt))
        high = np.where(is_impossible, doubt, np.minimum(bounds[1], healthy + doubt))
        agrees = low <= high + 1e-12
        self._low, self._high = np.where(agrees, low, bounds[0]), np.where(agrees, high, bounds[1])

    def restart(self) -> None:
        self.fault[:] = 0.0
        self._samples.clear()

    def _production_limits(self, now: _Operation) -> tuple[float, float]:
        """The funnels' duties and the usual feed each say how much bottom product is made.

        A column may differ widely from one of them, but only a fault sets it apart from both.
        This finds a drift that began before the error could first be measured.
        """
        usual = now.drawn / now.feed - self._usual_drawn_share
        low = min(_USUAL_ERRORS[0], usual - _BOTTOMS_SHARE_ERROR)
        high = max(_USUAL_ERRORS[1], usual + _BOTTOMS_SHARE_ERROR)
        return low * now.feed, high * now.feed

    def _limits(self, flows: Flows, is_boiling: bool) -> tuple[float, float]:
        """What no healthy column exceeds, however its operation has changed."""
        pumps = _PUMP_ERROR * (flows.feed + flows.bottoms)
        if not flows.drawn:
            return -pumps, pumps
        feed_vapour = (1 - self._q) * flows.feed
        most_vapour = _MOST_VAPOUR * flows.vapour + self._q * flows.feed
        least_vapour = max(flows.vapour - feed_vapour - self._most_loss, 0.0) * is_boiling
        per_vapour = flows.drawn / max(flows.vapour, flows.drawn)
        return (
            flows.drawn - per_vapour * most_vapour - pumps,
            flows.drawn - per_vapour * least_vapour + pumps,
        )
