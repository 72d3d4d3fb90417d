"""Proves that a level gauge which has stood still is alive, by stopping the outflow briefly."""

from math import isnan, nan, sqrt

from kaibel.control.cross_checks.averages import Averages, share_of_lag
from kaibel.control.cross_checks.boiling_state import BoilingState
from kaibel.control.cross_checks.inventory.balance import Balance
from kaibel.control.cross_checks.inventory.flows import Flows
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import BOTTOMS, HEATER

_LEAST_MOVE_PERCENT, _MOVE_SDS = 0.2, 12.0
_SMOOTHING_S, _NOISE_TIME_S = 30.0, 300.0
_DUE_PERCENT = 4.0
"""The change in level that may have gone unseen before a test is due."""
_LONGEST_STILL_S, _SILENT_S = 3 * 3600.0, 300.0
"""A test is due in any case after this long, or when this much noise ends in as much silence."""
_FAILED_PERCENT, _FAILED_MOVES = 6.0, 20.0
"""The rise that a test waits for at most: more for a noisy gauge, in case the reboiler is large."""
_LEAST_TEST_S, _LONGEST_TEST_S, _LEAST_INTERVAL_S = 600.0, 3600.0, 1800.0
_DRAW_ERROR, _OPEN_LOOP_ERROR = 0.3, 0.075
_LEAST_RISE_PERCENT_PER_MIN = 0.2
_WETTED_SHARE, _WETTING_S = 0.4, 60.0


class ProofTest:
    """A gauge that holds one value may be right, stuck or blocked, and only a move can tell.

    No test is needed while the gauge moves, or while the flows give no reason why it should.
    """

    def __init__(self, rig: Rig, balance: Balance) -> None:
        self._balance, self._scan_s = balance, rig.control.scan_s
        self._per_mol = 1 / balance.mol_per_percent
        self._level = self._noise = nan
        self._lowest = self._highest = self._least_move = 0.0
        self._flow_error = self._drawn = self._hot_share = 0.0
        """These three are as they were when the gauge last moved."""
        self._unseen_percent = self._wetted_s = 0.0
        self._noisy_s = self._silent_s = 0.0
        self._net_before = self._withheld_percent = 0.0
        self._timer_s = _LEAST_INTERVAL_S
        """Since the present test began, or the last one ended."""
        self.stopped: tuple[str, ...] = ()
        """The outputs that the test is holding at zero."""
        self.failure = ""
        """Why the gauge is taken to be stuck. It stands until the gauge moves."""

    def update(
        self, averages: Averages, actual: Flows, wanted: Flows, boiling: BoilingState
    ) -> None:
        """`wanted` has the flows that would apply without the test."""
        self._timer_s += averages.seconds
        if not isnan(averages.level) and self._has_moved(averages):
            self._lowest = self._highest = self._level
            self._flow_error, self._drawn = self._balance.flow_error, wanted.drawn
            self._hot_share, self._unseen_percent = boiling.hot_share, 0.0
            self._end("")
        elif self.failure or isnan(averages.level) or not averages.outputs[HEATER]:
            self._hot_share = boiling.hot_share
            self._end(self.failure)
        elif self.stopped:
            self._wait(averages.seconds, actual)
        else:
            self._watch(averages.seconds, wanted, max(boiling.hot_share - self._hot_share, 0.0))

    def _has_moved(self, averages: Averages) -> bool:
        if isnan(self._level):
            self._level, self._noise = averages.level, 0.0
            return True
        self._level += share_of_lag(averages.seconds, _SMOOTHING_S) * (averages.level - self._level)
        if not isnan(averages.level_noise):
            share = share_of_lag(averages.seconds, _NOISE_TIME_S)
            self._noise += share * (averages.level_noise - self._noise)
        if averages.level_noise == 0:
            self._silent_s += averages.seconds
        else:
            self._noisy_s = 0.0 if self._silent_s else self._noisy_s + averages.seconds
            self._silent_s = 0.0
        smoothed_sd = self._noise * sqrt(self._scan_s / (2 * _SMOOTHING_S))
        self._least_move = max(_LEAST_MOVE_PERCENT, _MOVE_SDS * smoothed_sd)
        self._lowest, self._highest = (
            min(self._lowest, self._level),
            max(self._highest, self._level),
        )
        return self._highest - self._lowest > self._least_move

    def _watch(self, seconds: float, flows: Flows, wetted: float) -> None:
        """`wetted` is the share of the column that has begun to boil since the gauge last moved."""
        self._wetted_s = self._wetted_s + seconds if wetted >= _WETTED_SHARE else 0.0
        if self._wetted_s >= _WETTING_S:
            self._end("it did not move while the vapour wetted the packing")
            return
        unseen = (
            abs(flows.net + self._flow_error)
            + _DRAW_ERROR * abs(flows.drawn - self._drawn)
            + _OPEN_LOOP_ERROR * flows.drawn_open_loop
        )
        self._unseen_percent += unseen * seconds / 60 * self._per_mol
        self._unseen_percent += _DUE_PERCENT * seconds / _LONGEST_STILL_S
        if min(self._noisy_s, self._silent_s) >= _SILENT_S:
            self._unseen_percent += _DUE_PERCENT
        held_percent = wetted * self._balance.holdup_mol * self._per_mol
        if self._unseen_percent + held_percent <= _DUE_PERCENT or self._timer_s < _LEAST_INTERVAL_S:
            return
        # The bottoms pump disturbs no composition, so the draws stop only if it does too little.
        least = _LEAST_RISE_PERCENT_PER_MIN / self._per_mol
        if flows.bottoms >= least:
            self.stopped = (BOTTOMS,)
        elif min(flows.feed, flows.bottoms + flows.drawn) >= least:
            self.stopped = (BOTTOMS, *flows.draws)
        if self.stopped:
            self._net_before, self._withheld_percent, self._timer_s = flows.net, 0.0, 0.0

    def _wait(self, seconds: float, flows: Flows) -> None:
        self._withheld_percent += (flows.net - self._net_before) * seconds / 60 * self._per_mol
        enough_percent = max(_FAILED_PERCENT, _FAILED_MOVES * self._least_move)
        if self._withheld_percent > enough_percent and self._timer_s > _LEAST_TEST_S:
            doubt = f", or the {BOTTOMS} pump does not stop" if self.stopped == (BOTTOMS,) else ""
            self._end(f"it did not rise when the outflow was stopped, so it is stuck{doubt}")
        elif self._timer_s > _LONGEST_TEST_S:
            self._end("")

    def _end(self, failure: str) -> None:
        if self.stopped:
            self._timer_s = 0.0
        self.stopped, self.failure, self._wetted_s = (), failure, 0.0
