"""Start-up and shutdown."""

from collections.abc import Callable, Generator, Mapping
from math import isnan, nan
from typing import TypeVar

from kaibel.control.regulatory.loop_settings import control_settings
from kaibel.experiments.plans.durations import format_duration
from kaibel.experiments.plans.steps import StartUp
from kaibel.experiments.procedures.hot_restart import HotRestart
from kaibel.experiments.procedures.step_context import (
    Activity,
    Restart,
    SequenceName,
    StepContext,
    StepFailed,
)
from kaibel.experiments.procedures.waiting import TEMPERATURE_DRIFT_K, until_steady
from kaibel.plant.rig.schema.instruments import FEED, HEATER, LEVEL
from kaibel.plant.steady import operating_point
from kaibel.plant.thermodynamics.boiling_range import BoilingRange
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
_UNGAUGED_DRAW = 0.95
"""Of the feed. Without a level gauge the draws take this, so that the level rises if anything."""
_FRONT_MARGIN_K = 5.0
_CONFIRM_S, _BLIND_S, _FEED_RAMP_S = 20.0, 600.0, 180.0
_LEAST_LEVEL = 0.66
"""Of the working level. Below it, the draws that were opened together open one by one instead."""
_LAST_REFLUX_S, _COOLING_RAMP_S = 60.0, 120.0


def start_up(context: StepContext, step: StartUp | None = None) -> Activity:
    yield from _restartable(context, "start_up", lambda: _StartUp(context, step or StartUp()).run())


def shut_down(context: StepContext) -> Activity:
    def run() -> Activity:
        context.phase("Stopping the feed and the draws")
        flows = [FEED, *context.bottoms_pump, *context.rig.draw_tags]
        yield from context.set(dict.fromkeys(flows, 0.0))
        yield from context.do(*(SetMode(name, "manual") for name in context.column_loops))
        if context.heater_is_on:
            yield from context.sleep(_LAST_REFLUX_S)
            context.phase("Turning the heater down")
            yield from context.ramp({HEATER: 0.0}, _COOLING_RAMP_S)
        yield from context.do(Stop())

    yield from _restartable(context, "shut_down", run)


def _restartable(
    context: StepContext, name: SequenceName, sequence: Callable[[], Activity]
) -> Activity:
    context.sequence = name
    try:
        while True:
            try:
                return (yield from sequence())
            except Restart:
                continue
    finally:
        context.sequence = None


class _StartUp:
    """The reboiler is charged with feed, so it holds far more of the light products than it will.

    Closing all loops at once would draw those off faster than the feed replaces them, and trip on
    low level. So the draws open from the top down. The newest one holds the level, until what it
    draws is used up and its temperature has risen to the setpoint; then its loop takes it over.
    """

    def __init__(self, context: StepContext, step: StartUp) -> None:
        self._context, self._rig, self._step = context, context.rig, step
        self._point = context.rig.operating_outputs
        self._held_percent = _HELD_LEVEL * context.rig.column.reboiler.level_percent
        self._boiling = BoilingRange(context.rig)
        self._hot = HotRestart(context)
        self._has_level = LEVEL in context.rig.sensors

    def run(self) -> Activity:
        context, rig = self._context, self._rig
        modes = {loop.mode for loop in context.column_loops.values()}
        is_producing = context.snapshot.plant_state == "producing" and context.value(FEED) > 0
        if is_producing and modes == {"auto"} and self._step.until != "total_reflux":
            context.phase("The column is producing already")
            return
        splits = [tag for tag in rig.funnel_tags if tag not in rig.draw_tags]
        closed = dict.fromkeys([FEED, *context.bottoms_pump, *rig.draw_tags], 0.0)
        yield from context.set(closed | {tag: self._point[tag] for tag in splits})

        if self._has_level and not context.value(LEVEL) > self._held_percent:
            yield from self._phase("filling the reboiler", self._is_full, _FILLING_S)
        yield from context.set({HEATER: self._point[HEATER]})
        yield from self._phase("heating until vapour reaches the top", self._is_hot, _HEATING_S)
        yield from self._total_reflux()
        if self._step.until == "total_reflux":
            yield from context.set({FEED: 0.0})
            return

        if self._hot.is_possible():
            if (yield from _unless(self._is_draining, self._restart())):
                return
            yield from context.set(closed)
        yield from self._open_in_turn(splits)
        yield from self._settle()

    def _open_in_turn(self, splits: list[str]) -> Activity:
        context, usual = self._context, self._point[FEED]
        feed = min(self._step.feed_factor * usual, self._rig.actuators[FEED].max)
        yield from context.set({FEED: feed})
        for number, draw in enumerate(self._rig.draw_tags):
            yield from self._open(draw)
            if number == 0:
                yield from self._close_loops(*splits)
        yield from self._close_loops(*context.bottoms_pump)
        if feed != usual:
            yield from context.ramp({FEED: usual}, _FEED_RAMP_S)

    def _restart(self) -> Activity:
        yield from self._hot.run()
        yield from self._settle()

    def _is_draining(self) -> bool:
        least = _LEAST_LEVEL * self._rig.column.reboiler.level_percent
        return self._has_level and self._context.value(LEVEL) < least

    def _is_full(self) -> bool:
        return self._context.value(LEVEL) > self._held_percent

    def _is_hot(self) -> bool:
        context, stages = self._context, self._rig.temperature_stages
        if context.snapshot.plant_state != "total_reflux":
            return False
        front_c = self._boiling.range_c(context.pressure_kpa)[0] - _FRONT_MARGIN_K
        return not any(context.value(tag) < front_c for tag in stages)

    def _topping_up(self) -> Activity:
        """The packing takes its holdup from the reboiler as it wets."""
        if self._has_level:
            context = self._context
            shortfall = self._held_percent + _TOP_UP_BAND_PERCENT - context.value(LEVEL)
            feeds = shortfall > (0 if context.value(FEED) else _TOP_UP_BAND_PERCENT)
            if feeds != bool(context.value(FEED)):
                yield from context.set({FEED: self._point[FEED] * feeds})

    def _phase(
        self,
        doing: str,
        is_done: Callable[[], bool],
        timeout_s: float,
        meanwhile: Callable[[], Activity] | None = None,
    ) -> Activity:
        context = self._context
        context.phase(doing[0].upper() + doing[1:])
        waiting = context.until(is_done, timeout_s, _CONFIRM_S)
        if not (yield from _beside(context, waiting, meanwhile or self._topping_up)):
            raise StepFailed(f"still {doing} after {format_duration(timeout_s)}")

    def _total_reflux(self) -> Activity:
        context = self._context
        context.phase("Settling at total reflux")
        sensors = filter(None, [*self._loop_sensors(), self._hot.base_sensor])
        within = dict.fromkeys(sensors, _REFLUX_DRIFT_K)
        marks = len(context.marks)

        def settle() -> Activity:
            waiting = until_steady(context, within, _REFLUX_WINDOW_S, _REFLUX_S, needs_all=False)
            if reason := (yield from _beside(context, waiting, self._topping_up)):
                after = format_duration(_REFLUX_S)
                raise StepFailed(f"not settled at total reflux after {after}: {reason}")

        goes_on = self._step.until != "total_reflux"
        yield from _unless(lambda: goes_on and self._hot.is_possible(), settle())
        del context.marks[marks:]  # good enough to go on from, but no steady state to report

    def _open(self, draw: str) -> Activity:
        context, rig = self._context, self._rig
        if (loop := context.column_loops.get(draw)) and loop.sensor in rig.temperature_stages:
            plan = control_settings(rig).loops[context.snapshot.loop_set][draw]
            steady = operating_point(rig)
            stages, reaching = steady.model.layout.product_stages, steady.flows.liquid
            liquid = {tag: float(reaching[stages[name]]) for tag, name in rig.draw_tags.items()}

            def holding_level() -> Activity:
                if not isnan(flow := self._surplus(draw, liquid)):
                    value = min(max(flow / liquid[draw], plan.low), plan.high)
                    yield from context.set({draw: value}, routine=True)

            measured_s = context.now_s

            def is_used_up() -> bool:
                nonlocal measured_s
                loop = context.snapshot.loops[draw]
                if loop.measurement is not None:
                    measured_s = context.now_s
                elif context.now_s - measured_s > _BLIND_S:
                    reason = context.snapshot.tags[loop.sensor].reason
                    raise StepFailed(f"the {draw} loop has no good sensor; {loop.sensor}: {reason}")
                return loop.measurement is not None and loop.measurement >= loop.setpoint

            doing = f"drawing {rig.draw_tags[draw]} until {plan.sources[0].tag} is at its setpoint"
            yield from self._phase(doing, is_used_up, _DRAWING_S, holding_level)
        yield from context.set({draw: self._point[draw]})
        yield from self._close_loops(draw)

    def _surplus(self, draw: str, liquid: Mapping[str, float]) -> float:
        """The mol/min that this draw must take to hold the level. `liquid` reaches each draw."""
        context, reboiler = self._context, self._rig.column.reboiler
        if self._has_level:
            excess = (context.value(LEVEL) - self._held_percent) / reboiler.level_percent
            return excess * reboiler.holdup_mol / _LEVEL_TIME_MIN
        others = sum(context.value(tag) * flow for tag, flow in liquid.items() if tag != draw)
        return _UNGAUGED_DRAW * context.value(FEED) - others

    def _close_loops(self, *outputs: str) -> Activity:
        context, loops = self._context, self._context.snapshot.loops
        yield from context.set({tag: self._point[tag] for tag in outputs if tag not in loops})
        yield from context.close_loops(*outputs)

    def _loop_sensors(self) -> list[str]:
        sensors = [loop.sensor for loop in self._context.column_loops.values()]
        return [tag for tag in sensors if tag in self._rig.temperature_stages]

    def _settle(self) -> Activity:
        context = self._context

        def objection() -> str:
            for name, loop in context.column_loops.items():
                error = nan if loop.measurement is None else abs(loop.measurement - loop.setpoint)
                if loop.sensor in self._rig.temperature_stages and not error < _SETTLED_ERROR_K:
                    return f"the {name} loop is not at its setpoint"
            return ""

        context.phase("Settling with all loops closed")
        if self._step.until == "loops_closed":
            yield from context.sleep(_REFLUX_WINDOW_S)
            return
        within = dict.fromkeys(self._loop_sensors(), TEMPERATURE_DRIFT_K)
        if reason := (
            yield from until_steady(context, within, _SETTLED_WINDOW_S, _SETTLING_S, objection)
        ):
            raise StepFailed(f"not settled after {format_duration(_SETTLING_S)}: {reason}")


def _unless(condition: Callable[[], bool], activity: Activity) -> Generator[None, None, bool]:
    """Run an activity, but give it up once the condition holds. Returns whether it was done."""
    for _ in activity:
        if condition():
            return False
        yield
    return True


def _beside(
    context: StepContext, waiting: Generator[None, None, T], task: Callable[[], Activity]
) -> Generator[None, None, T]:
    """Run a short task between the scans of a wait."""
    while True:
        try:
            next(waiting)
        except StopIteration as ended:
            result: T = ended.value
            return result
        looked_s = context.now_s
        yield from task()
        if context.now_s == looked_s:
            yield
