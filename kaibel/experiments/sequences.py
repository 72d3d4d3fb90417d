"""Start-up and shutdown."""

from collections.abc import Callable, Generator
from math import nan
from typing import TypeVar

from kaibel.control.defaults import plan_control
from kaibel.experiments.durations import spoken
from kaibel.experiments.hands import Activity, Hands, Restart, SequenceName, StepFailed
from kaibel.experiments.waiting import TEMPERATURE_DRIFT_K, until_steady
from kaibel.plant.boiling import Boiling
from kaibel.plant.rig.instruments import BOTTOMS, FEED, HEATER, LEVEL, PRESSURE
from kaibel.plant.steady import operating_point
from kaibel.supervisor.commands import SetMode, Stop

T = TypeVar("T")

_FILLING_S, _HEATING_S, _REFLUX_S, _DRAWING_S, _SETTLING_S = 3600, 7200, 7200, 8 * 3600, 6 * 3600
"""The time-out of each phase."""
_REFLUX_WINDOW_S, _REFLUX_DRIFT_K = 300.0, 1.0
_SETTLED_WINDOW_S, _SETTLED_ERROR_K = 900.0, 0.5
_HELD_LEVEL = 0.76
"""Of the working level. The less the reboiler holds, the sooner it is rich in the heavy product."""
_TOP_UP_BAND_PERCENT = 2.0
_LEVEL_TIME_MIN = 3.0
_FRONT_MARGIN_K = 5.0
_CONFIRM_S = 20.0
_LAST_REFLUX_S, _COOLING_RAMP_S = 60.0, 120.0


def start_up(hands: Hands) -> Activity:
    yield from _restartable(hands, "start_up", lambda: _StartUp(hands).run())


def shut_down(hands: Hands) -> Activity:
    def run() -> Activity:
        hands.phase("Stopping the feed and the draws")
        yield from hands.set(dict.fromkeys([FEED, BOTTOMS, *hands.rig.draw_tags], 0.0))
        yield from hands.do(*(SetMode(name, "manual") for name in hands.snapshot.loops))
        if hands.heater_is_on:
            yield from hands.sleep(_LAST_REFLUX_S)
            hands.phase("Turning the heater down")
            yield from hands.ramp({HEATER: 0.0}, _COOLING_RAMP_S)
        yield from hands.do(Stop())

    yield from _restartable(hands, "shut_down", run)


def _restartable(hands: Hands, name: SequenceName, sequence: Callable[[], Activity]) -> Activity:
    hands.sequence = name
    try:
        while True:
            try:
                return (yield from sequence())
            except Restart:
                continue
    finally:
        hands.sequence = None


class _StartUp:
    """The reboiler is charged with feed, so it holds far more of the light products than it will.

    Closing all loops at once would draw those off faster than the feed replaces them, and trip on
    low level. So the draws open from the top down. The newest one holds the level, until what it
    draws is used up and its temperature has risen to the setpoint; then its loop takes it over.
    """

    def __init__(self, hands: Hands) -> None:
        self._hands, self._rig = hands, hands.rig
        self._point = hands.rig.operating_outputs
        self._held_percent = _HELD_LEVEL * hands.rig.column.reboiler.level_percent
        self._boiling = Boiling(hands.rig)
        self._has_level = LEVEL in hands.rig.sensors

    def run(self) -> Activity:
        hands, rig = self._hands, self._rig
        modes = {loop.mode for loop in hands.snapshot.loops.values()}
        if hands.snapshot.plant_state == "producing" and modes == {"auto"} and hands.value(FEED):
            hands.phase("The column is producing already")
            return
        splits = [tag for tag in rig.funnel_tags if tag not in rig.draw_tags]
        closed = dict.fromkeys([FEED, BOTTOMS, *rig.draw_tags], 0.0)
        yield from hands.set(closed | {tag: self._point[tag] for tag in splits})

        if self._has_level and not hands.value(LEVEL) > self._held_percent:
            yield from self._phase("filling the reboiler", self._is_full, _FILLING_S)
        yield from hands.set({HEATER: self._point[HEATER]})
        yield from self._phase("heating until vapour reaches the top", self._is_hot, _HEATING_S)
        yield from self._total_reflux()

        yield from hands.set({FEED: self._point[FEED]})
        for number, draw in enumerate(rig.draw_tags):
            yield from self._open(draw)
            if number == 0:
                yield from self._close_loops(*splits)
        yield from self._close_loops(BOTTOMS)
        yield from self._settle()

    def _is_full(self) -> bool:
        return self._hands.value(LEVEL) > self._held_percent

    def _is_hot(self) -> bool:
        hands, stages = self._hands, self._rig.temperature_stages
        if hands.snapshot.plant_state != "total_reflux":
            return False
        pressure = hands.value(PRESSURE) if PRESSURE in self._rig.sensors else nan
        kpa = pressure if pressure == pressure else self._rig.column.pressure_kpa
        front_c = self._boiling.range_c(kpa)[0] - _FRONT_MARGIN_K
        return not any(hands.value(tag) < front_c for tag in stages)

    def _topping_up(self) -> Activity:
        """The packing takes its holdup from the reboiler as it wets."""
        if self._has_level:
            hands = self._hands
            shortfall = self._held_percent + _TOP_UP_BAND_PERCENT - hands.value(LEVEL)
            feeds = shortfall > (0 if hands.value(FEED) else _TOP_UP_BAND_PERCENT)
            if feeds != bool(hands.value(FEED)):
                yield from hands.set({FEED: self._point[FEED] * feeds})

    def _phase(
        self,
        doing: str,
        is_done: Callable[[], bool],
        timeout_s: float,
        meanwhile: Callable[[], Activity] | None = None,
    ) -> Activity:
        hands = self._hands
        hands.phase(doing[0].upper() + doing[1:])
        waiting = hands.until(is_done, timeout_s, _CONFIRM_S)
        if not (yield from _beside(hands, waiting, meanwhile or self._topping_up)):
            raise StepFailed(f"still {doing} after {spoken(timeout_s)}")

    def _total_reflux(self) -> Activity:
        hands = self._hands
        hands.phase("Settling at total reflux")
        sensors = [tag for tag in self._loop_sensors() if hands.value(tag) == hands.value(tag)]
        within = dict.fromkeys(sensors, _REFLUX_DRIFT_K)
        marks = len(hands.marks)
        waiting = until_steady(hands, within, _REFLUX_WINDOW_S, _REFLUX_S)
        if reason := (yield from _beside(hands, waiting, self._topping_up)):
            raise StepFailed(f"not settled at total reflux after {spoken(_REFLUX_S)}: {reason}")
        del hands.marks[marks:]  # good enough to go on from, but no steady state to report

    def _open(self, draw: str) -> Activity:
        hands, rig = self._hands, self._rig
        if draw in hands.snapshot.loops and self._has_level:
            plan = plan_control(rig).loops[hands.snapshot.loop_set][draw]
            steady, reboiler = operating_point(rig), rig.column.reboiler
            liquid = steady.flows.liquid[steady.model.layout.product_stages[rig.draw_tags[draw]]]
            gain = reboiler.holdup_mol / reboiler.level_percent / liquid / _LEVEL_TIME_MIN

            def holding_level() -> Activity:
                if (excess := hands.value(LEVEL) - self._held_percent) == excess:
                    value = min(max(float(gain * excess), plan.low), plan.high)
                    yield from hands.set({draw: value}, routine=True)

            def is_used_up() -> bool:
                loop = hands.snapshot.loops[draw]
                return loop.measurement is not None and loop.measurement >= loop.setpoint

            doing = f"drawing {rig.draw_tags[draw]} until {plan.sources[0].tag} is at its setpoint"
            yield from self._phase(doing, is_used_up, _DRAWING_S, holding_level)
        yield from hands.set({draw: self._point[draw]})
        yield from self._close_loops(draw)

    def _close_loops(self, *outputs: str) -> Activity:
        hands, loops = self._hands, self._hands.snapshot.loops
        yield from hands.set({tag: self._point[tag] for tag in outputs if tag not in loops})
        yield from hands.do(*(SetMode(tag, "auto") for tag in outputs if tag in loops))

    def _loop_sensors(self) -> list[str]:
        sensors = [loop.sensor for loop in self._hands.snapshot.loops.values()]
        return [tag for tag in sensors if tag in self._rig.temperature_stages]

    def _settle(self) -> Activity:
        hands = self._hands

        def objection() -> str:
            for name, loop in hands.snapshot.loops.items():
                error = nan if loop.measurement is None else abs(loop.measurement - loop.setpoint)
                if loop.sensor in self._rig.temperature_stages and not error < _SETTLED_ERROR_K:
                    return f"the {name} loop is not at its setpoint"
            return ""

        hands.phase("Settling with all loops closed")
        within = dict.fromkeys(self._loop_sensors(), TEMPERATURE_DRIFT_K)
        if reason := (
            yield from until_steady(hands, within, _SETTLED_WINDOW_S, _SETTLING_S, objection)
        ):
            raise StepFailed(f"not settled after {spoken(_SETTLING_S)}: {reason}")


def _beside(
    hands: Hands, waiting: Generator[None, None, T], chore: Callable[[], Activity]
) -> Generator[None, None, T]:
    """Do a short chore between the looks of a wait."""
    while True:
        try:
            next(waiting)
        except StopIteration as ended:
            result: T = ended.value
            return result
        looked_s = hands.now_s
        yield from chore()
        if hands.now_s == looked_s:
            yield
