"""Five tests of a temperature against its neighbours, the boiling range and its own past."""

from collections import deque
from collections.abc import Iterator, Set
from math import ceil, isnan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kaibel.control.cross_checks.averages import PERIOD_S, Averages, share_of_lag
from kaibel.control.cross_checks.boiling_state import BoilingState
from kaibel.control.cross_checks.temperature.neighbours import neighbouring_pairs
from kaibel.plant.arrays import Array
from kaibel.plant.rig import Rig

_RANGE_DELAY_S, _WARM_UP_DELAY_S, _ORDER_DELAY_S, _FLAT_DELAY_S = 10.0, 300.0, 120.0, 120.0
_COLDER_K = 5.0
_STEP_PERIODS, _QUIET_S = 4, 60.0
_FEED_MARGINS = 5.0
"""Beside the feed, or where vapours join, the profile can be reversed by this many margins."""
_USUAL_TIME_S, _FOLLOWS = 7200.0, 0.08
_FLAT_K, _SLOPE_K, _NEIGHBOUR_MOVE_K, _LARGER_MOVE_K = 0.2, 1.0, 0.5, 3.0
_SILENT_S, _SILENT_MOVE_K = 3600.0, 1.0


class Evidence(NamedTuple):
    sensor: int
    error_k: float
    """The least by which the sensor seems to read high; zero if it is stuck."""
    reason: str
    is_lasting: bool = False
    """Nothing but a step back can show that the fault has gone."""


def _indices(holds: NDArray[np.bool_]) -> list[int]:
    indices: list[int] = holds.nonzero()[0].tolist()
    return indices


class Profile:
    """The temperature sensors, by index, and who is next to whom."""

    def __init__(self, rig: Rig) -> None:
        self.tags = list(rig.temperature_stages)
        index = {tag: number for number, tag in enumerate(self.tags)}
        self.pairs = [(index[upper], index[lower]) for upper, lower in neighbouring_pairs(rig)]
        self.above = [[u for u, lower in self.pairs if lower == i] for i in index.values()]
        self.below = [[lower for u, lower in self.pairs if u == i] for i in index.values()]
        self.beside = [up + down for up, down in zip(self.above, self.below, strict=True)]

    def known(self, sensors: list[int], values: Array) -> list[float]:
        return [value for sensor in sensors if not isnan(value := values.item(sensor))]


class RangeTest:
    """A boiling liquid is between the boiling points of its lightest and heaviest components."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._outside: dict[int, tuple[float, float]] = {}
        """How long each has been outside, and what it read at first."""

    def __call__(
        self, averages: Averages, trusted: Array, boiling: BoilingState, controlled: Set[int]
    ) -> Iterator[Evidence]:
        before, self._outside = self._outside, {}
        celsius = averages.celsius
        for index in _indices((celsius < boiling.floor_c) | (celsius > boiling.ceiling_c)):
            value = celsius.item(index)
            beside = self._profile.known(self._profile.beside[index], trusted)
            if not beside or not all(boiling.floor_c < b < boiling.ceiling_c for b in beside):
                continue
            delay_s, (seconds, first) = _RANGE_DELAY_S, before.get(index, (0.0, value))
            if value > boiling.ceiling_c:
                error_k, side = value - boiling.ceiling_c, "above"
            elif value > min(beside) - _COLDER_K or not boiling.is_mostly_hot:
                continue
            else:
                error_k, side = value - min(beside), "below"
                # The vapour may not have reached it yet, but even then no loop should act on it.
                if not (boiling.is_established or index in controlled):
                    if not boiling.is_heated or value > first + _COLDER_K:
                        continue
                    delay_s = _WARM_UP_DELAY_S
            self._outside[index] = (seconds + averages.seconds, first)
            if seconds + averages.seconds >= delay_s:
                reason = f"it reads {value:.1f} °C, {side} the boiling range, unlike its neighbours"
                yield Evidence(index, error_k, reason)


class StepTest:
    """A stage that has been at rest cannot move by kelvins while its neighbours stay."""

    def __init__(self, rig: Rig, profile: Profile) -> None:
        self._profile, self._margin_k = profile, rig.safety.temperature_margin_k
        period_s = max(PERIOD_S, rig.control.scan_s)
        quiet = ceil(max(_QUIET_S, 2 * rig.funnels.cycle_s) / period_s)
        self._past: deque[Array] = deque(maxlen=quiet + _STEP_PERIODS)

    def __call__(self, trusted: Array, boiling: BoilingState) -> Iterator[Evidence]:
        past = self._past
        past.append(trusted)
        if len(past) <= _STEP_PERIODS or not boiling.is_established:
            return
        steps = trusted - past[-1 - _STEP_PERIODS]
        for sensor in _indices(np.abs(steps) > self._margin_k):
            step_k, own = steps.item(sensor), [row.item(sensor) for row in past]
            before = [value for value in own[:-_STEP_PERIODS] if not isnan(value)]
            is_step = max(before) - min(before) < abs(step_k) / 8
            has_ended = abs(own[-1] - own[-2]) < abs(step_k) / 4
            beside = self._profile.known(self._profile.beside[sensor], steps)
            if is_step and has_ended and beside and max(b / step_k for b in beside) < 0.15:
                reason = f"it stepped by {step_k:+.1f} K, and its neighbours did not"
                yield Evidence(sensor, step_k, reason, is_lasting=True)


class OrderTest:
    """The temperature rises down the column, since the liquid grows heavier."""

    def __init__(self, rig: Rig, profile: Profile) -> None:
        self._profile = profile
        self._upper, self._lower = np.array(profile.pairs, dtype=int).reshape(-1, 2).T
        ranges, stages = rig.column.stage_ranges(), list(rig.temperature_stages.values())
        fed = {*ranges[rig.feed.liquid_to], *ranges[rig.feed.vapour_to]}
        wide = [
            stages[upper] in fed or stages[lower] in fed or len(profile.below[upper]) > 1
            for upper, lower in profile.pairs
        ]
        self._margins_k = rig.safety.temperature_margin_k * np.where(wide, _FEED_MARGINS, 1.0)
        self._reversed_s: dict[int, float] = {}
        self._usual_c: Array | None = None
        self._established_s = 0.0

    def __call__(
        self, averages: Averages, trusted: Array, boiling: BoilingState, controlled: Set[int]
    ) -> Iterator[Evidence]:
        before, self._reversed_s = self._reversed_s, {}
        if not boiling.is_established:
            self._usual_c, self._established_s = None, 0.0
            return
        celsius = averages.celsius
        self._established_s += averages.seconds
        usual = celsius if self._usual_c is None else self._usual_c
        share = share_of_lag(averages.seconds, min(self._established_s, _USUAL_TIME_S))
        followed = usual + share * (celsius - usual)
        self._usual_c = usual = np.where(np.isnan(followed), np.fmax(usual, celsius), followed)
        excess_k = trusted[self._upper] - trusted[self._lower]
        for pair in _indices(excess_k > self._margins_k):
            self._reversed_s[pair] = before.get(pair, 0.0) + averages.seconds
            if self._reversed_s[pair] < _ORDER_DELAY_S:
                continue
            (upper, lower), size_k = self._profile.pairs[pair], excess_k.item(pair)
            suspects = self._suspects(upper, lower, trusted, trusted - usual, controlled)
            doubt = "" if len(suspects) == 1 else "; one of the two is wrong"
            tags = self._profile.tags
            if upper in suspects:
                reason = f"it reads {size_k:.1f} K more than {tags[lower]}, which is below it"
                yield Evidence(upper, size_k, reason + doubt)
            if lower in suspects:
                reason = f"it reads {size_k:.1f} K less than {tags[upper]}, which is above it"
                yield Evidence(lower, -size_k, reason + doubt)

    def _suspects(
        self, upper: int, lower: int, celsius: Array, moves: Array, controlled: Set[int]
    ) -> list[int]:
        """The one that is out of order with a second sensor too, or that left its surroundings."""
        profile, margin_k = self._profile, float(self._margins_k.min())
        too_high = any(
            c < celsius[upper] - margin_k for c in profile.known(profile.below[lower], celsius)
        )
        too_low = any(
            c > celsius[lower] + margin_k for c in profile.known(profile.above[upper], celsius)
        )
        if too_high != too_low:
            return [upper if too_high else lower]
        moved, stayed = (upper, lower) if moves[upper] > -moves[lower] else (lower, upper)
        around = [
            s for s in profile.beside[upper] + profile.beside[lower] if s not in (upper, lower)
        ]
        followed = [
            move * moves[moved] > _FOLLOWS * moves[moved] ** 2
            for move in profile.known(around, moves)
        ]
        if not any(followed):
            return [moved]
        # A loop holds the reading of a drifting sensor still, and moves the column instead.
        is_held = stayed in controlled or abs(moves[stayed]) < abs(moves[moved]) / 10
        return [stayed] if is_held and all(followed) else [upper, lower]


class FlatTest:
    """A sensor on a slope of the profile must move when the sensors on both sides of it do."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        count = len(profile.tags)
        self._held_c: Array = np.full(count, np.nan)
        self._profiles: Array = np.full((count, count), np.nan)
        """For each sensor, all the temperatures at the time when it last moved."""
        self._is_beside = np.zeros((count, count), dtype=bool)
        for sensor, beside in enumerate(profile.beside):
            self._is_beside[sensor, beside] = bool(profile.above[sensor] and profile.below[sensor])
        self._left_s: dict[int, float] = {}

    def __call__(
        self, averages: Averages, trusted: Array, boiling: BoilingState
    ) -> Iterator[Evidence]:
        moved = ~(np.abs(averages.celsius - self._held_c) < _FLAT_K) | (not boiling.is_established)
        self._held_c[moved], self._profiles[moved] = averages.celsius[moved], trusted
        moves = trusted - self._profiles
        before, self._left_s = self._left_s, {}
        far = self._is_beside & (np.abs(moves) > _LARGER_MOVE_K)
        for sensor in dict.fromkeys(_indices(far)):
            above, below = self._profile.above[sensor], self._profile.below[sensor]
            then, own = self._profiles[sensor], self._held_c[sensor]
            on_slope = (then[above] < own - _SLOPE_K).all() and (then[below] > own + _SLOPE_K).all()
            beside = moves[sensor, above + below]
            if on_slope and max(beside.min(), -beside.max()) > _NEIGHBOUR_MOVE_K:
                self._left_s[sensor] = before.get(sensor, 0.0) + averages.seconds
                if self._left_s[sensor] >= _FLAT_DELAY_S:
                    way = "risen" if beside[0] > 0 else "fallen"
                    reason = f"it stays at {own:.1f} °C while the sensors on both sides have {way}"
                    yield Evidence(sensor, 0.0, reason, is_lasting=True)


class NoiseTest:
    """A sensor whose noise spanned several steps of its resolution has lost all of it.

    A healthy sensor with a coarse resolution can show one value for most of an hour (Arweiler
    et al. 2025, doi 10.5281/zenodo.17395544). It never had such noise, so it is never accused.
    """

    def __init__(self, profile: Profile) -> None:
        self._profile, count = profile, len(profile.tags)
        self._silent_since: dict[int, Array] = {}
        """All the temperatures at the time when each was found silent."""
        self._resolution_k: Array = np.full(count, np.inf)
        self._noise_k: Array = np.zeros(count)
        self._silent_s: Array = np.zeros(count)

    def __call__(
        self, averages: Averages, trusted: Array, boiling: BoilingState
    ) -> Iterator[Evidence]:
        steps = averages.celsius_steps
        smallest = np.minimum.reduce(np.where(steps > 1e-9, steps, np.inf))
        self._resolution_k = np.minimum(self._resolution_k, smallest)
        mean_k = np.add.reduce(steps) / len(steps)
        is_silent = mean_k == 0
        self._silent_s = np.where(is_silent, self._silent_s + averages.seconds, 0.0)
        # The noise is remembered from when the sensor last had any.
        self._noise_k += np.where(mean_k > 0, 0.2 * (mean_k - self._noise_k), 0.0)
        before, self._silent_since = self._silent_since, {}
        lost = (self._silent_s > _FLAT_DELAY_S) & (self._noise_k > 1.5 * self._resolution_k)
        for sensor in _indices(lost) if boiling.is_heated else ():
            then = self._silent_since[sensor] = before.get(sensor, trusted)
            moves = self._profile.known(self._profile.beside[sensor], np.abs(trusted - then))
            if max(moves, default=0.0) > _SILENT_MOVE_K:
                reason = "it has lost its noise, and stays where it is while its neighbours move"
                yield Evidence(sensor, 0.0, reason, is_lasting=True)
            elif self._silent_s[sensor] > _SILENT_S:
                yield Evidence(sensor, 0.0, "it lost its noise an hour ago", is_lasting=True)
