"""The level gauge, the pumps and the funnels against each other: when to alarm, and to trip."""

from collections import deque
from collections.abc import Set
from math import nan
from typing import NamedTuple

import numpy as np

from kaibel.control.cross_checks.averages import Averages
from kaibel.control.cross_checks.boiling_state import BoilingState
from kaibel.control.cross_checks.inventory.balance import Balance
from kaibel.control.cross_checks.inventory.flows import CommandedFlows, Flows
from kaibel.control.cross_checks.inventory.isolation import Symptoms, suspects
from kaibel.control.cross_checks.inventory.proof_test import ProofTest
from kaibel.plant.arrays import Array
from kaibel.plant.interlocks import interlocks_of
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import HEATER, LEVEL

_TRIP_FACTOR, _CLEAR_FACTOR, _ONSET_FACTOR = 2.0, 0.5, 0.1
"""Of the amount at which the alarm sounds."""
_TRIP_DELAY_S = 60.0
_ONSET_PERIODS = 72
_LEAST_RATE = 1e-3
_NO_REFLUX_K = 10.0
"""A rise at the top which, with a loss of liquid, may mean that vapour is escaping."""


class _Moment(NamedTuple):
    percent: float
    flows: Flows
    outputs: dict[str, float]
    coldest_c: float


class InventoryCheck:
    def __init__(self, rig: Rig) -> None:
        self._rig, self._alarm_percent = rig, rig.safety.inventory_alarm_percent
        self._flows, self._balance = CommandedFlows(rig), Balance(rig)
        self.proof = ProofTest(rig, self._balance)
        self._limits = [limit for limit in interlocks_of(rig).values() if limit.tag == LEVEL]
        self._splits = [tag for tag in rig.funnel_tags if tag not in rig.draw_tags]
        self._recent: deque[_Moment] = deque(maxlen=_ONSET_PERIODS)
        self._onset: _Moment | None = None
        self._was_idle = False
        self._large_s = 0.0
        self.alarm = ""
        self.must_trip = False
        self.unresolved = ""
        """The alarm that stood when the column was stopped, for that period only."""

    def restart(self) -> None:
        self._balance.restart()
        self._recent.clear()
        self.alarm, self.must_trip, self._large_s = "", False, 0.0

    def update(
        self,
        averages: Averages,
        closed_loop: Set[str],
        boiling: BoilingState,
        celsius: Array,
        base_c: float,
    ) -> None:
        """The averaged outputs are as they would be without a proof test."""
        is_idle = not any(v for tag, v in averages.outputs.items() if tag not in self._splits)
        # People charge and drain a stopped reboiler by hand, so each run starts from the gauge.
        if self._was_idle and not (is_idle and base_c > boiling.floor_c):
            self.restart()
        self.unresolved = self.alarm if is_idle and not self._was_idle else ""
        self._was_idle = is_idle
        flows = untested = self._flows(averages.outputs, closed_loop)
        if stopped := self.proof.stopped:
            flows = self._flows(averages.outputs | dict.fromkeys(stopped, 0.0), closed_loop)
        self._balance.update(averages, flows, boiling, celsius, base_c)
        self.proof.update(averages, flows, untested, boiling)

        percent = self._balance.unexplained_percent
        coldest_c = float(np.fmin.reduce(celsius, initial=nan)) if boiling.is_mostly_hot else nan
        self._recent.append(_Moment(percent, untested, averages.outputs, coldest_c))
        size = abs(percent) / self._alarm_percent
        if size < _ONSET_FACTOR or self._onset is None:
            self._onset = self._recent[0]
        lacks_reflux = percent < 0 and coldest_c - self._onset.coldest_c > _NO_REFLUX_K
        if size < (_CLEAR_FACTOR if self.alarm or lacks_reflux else 1.0):
            self.alarm, self.must_trip, self._large_s = "", False, 0.0
            return
        # Under the wide tolerance of a start-up, part of the level may have been lost unseen.
        is_large = size >= (1.0 if percent > 0 and not self._balance.is_proven else _TRIP_FACTOR)
        self._large_s = self._large_s + averages.seconds if is_large else 0.0
        if not (self.alarm and is_idle):  # what was seen while it ran tells more
            self.alarm = self._describe(self._onset, lacks_reflux)
        is_unsafe = averages.outputs[HEATER] > 0 and any(
            limit.excess(averages.level - percent) > 0 for limit in self._limits
        )
        self.must_trip = not is_idle and (
            is_unsafe or lacks_reflux or self._large_s >= _TRIP_DELAY_S
        )

    def _describe(self, onset: _Moment, lacks_reflux: bool) -> str:
        # A level interlock may have stopped the column before the sum reached the alarm's amount.
        percent = self._recent[-1].percent
        now = next((each for each in reversed(self._recent) if each.flows.vapour), self._recent[-1])
        rate = max(abs(self._balance.unexplained_flow), _LEAST_RATE)
        rate = rate if percent > 0 else -rate
        moves = {tag: now.outputs[tag] - onset.outputs[tag] for tag in self._splits}
        moves = moves if onset.flows.drawn else {}
        causes = suspects(self._rig, Symptoms(rate, onset.flows, now.flows, moves, lacks_reflux))
        side = "more" if percent > 0 else "less"
        return (
            f"{LEVEL} reads {abs(percent):.0f} % {side} than the flows account for. "
            f"Likeliest: {causes[0]}. Otherwise: {'; '.join(causes[1:])}"
        )
