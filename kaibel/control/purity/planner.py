"""Calculates the next setpoints and heater power from an estimate of the column."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from math import exp, expm1, inf, log

import numpy as np

from kaibel.control.purity.closed_loop import ClosedLoop, NoSolutionError, Point
from kaibel.control.purity.mpc import MoveProblem, Schedule, plan_moves
from kaibel.control.purity.remedies import Remedy, helps
from kaibel.control.purity.settings import PuritySpec
from kaibel.control.purity.steady_state_target import Target, TargetProblem, find_target
from kaibel.control.regulatory.loop import LoopState
from kaibel.control.regulatory.loop_settings import LoopSettings
from kaibel.control.regulatory.pi import Tuning
from kaibel.plant.arrays import Array
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import FEED, HEATER, PRESSURE
from kaibel.plant.tags import bias_tag, purity_tag, sd_tag, setpoint_tag

_RECENT_TIME_S, _OFFSET_TIME_S = 90.0, 600.0
"""The time constants that filter the model offsets: for the predictions, and for the optimum."""
_FLOW_TIME_S, _FLOW_BAND = 900.0, 0.12
"""The target of the heater and the feed is filtered, but stays within this share of the optimum.

The optimum is very sensitive to the estimate, which each move of the heater disturbs on a column
with unmodelled lags. Followed at once, it makes the column cycle.
"""
_MAX_OFFSET = 0.01
"""A larger offset is a transient and not model error, since the estimator fits the model too."""
_SEARCH_REACH = 4.0
"""How far the target may move in one period, in scales. The search goes on in the next."""
_FIRST_PRICE, _PRICE_RATIO = 20.0, 5.0
_FLOW_SCALE, _SPLIT_SCALE = 0.1, 0.02
_ADVICE_EVERY = 10
"""What lies beyond purity control's authority is worked out once in this many periods."""
_LEAST_FEED_SHARE, _MOST_HEAT_SHARE = 0.5, 1.5
"""How far a remedy may go, from the present feed and from the heater's limit."""
_UNMET_MARGIN = 2e-4


@dataclass(frozen=True)
class PlannerInput:
    time_s: float
    state: Callable[[], Array]
    """Gives the estimated model state, which is needed only for initialisation."""
    conditions: Conditions
    """The estimated conditions, with the level held."""
    estimated: Mapping[str, float]
    outputs: Mapping[str, float]
    loops: Mapping[str, LoopState]


@dataclass(frozen=True)
class Advice:
    """Inputs are by tag, and purities by product. Lists are by period, from now."""

    moves: dict[str, list[float]]
    predicted: dict[str, list[float]]
    """The predicted purities at the end of each period."""
    aimed: dict[str, float]
    """Each purity limit plus its back-off."""
    optimum: dict[str, float]
    """The inputs at the steady-state optimum. They always include the heater and the feed."""
    optimum_purities: dict[str, float]
    unmet: list[str]
    """The products below their limits even at the optimum, in the order of relaxation."""
    best_splits: dict[str, float]
    split_saving: float
    """The share of the heat per mole of feed that `best_splits` would save."""
    remedies: list[Remedy] = field(default_factory=list)
    """The changes that would help, while some limits are unmet."""


class Planner:
    """Plans for one set of loops and one continuous period of production. One thread may use it.

    It runs the model in parallel with the column, on the same setpoints. The difference between the
    estimate and that model is added to every prediction, so model error leaves no offset.
    """

    def __init__(self, rig: Rig, plans: Mapping[str, LoopSettings]) -> None:
        self._rig, self._settings, self._plans = rig, rig.purity_control, plans
        self._sources = [plan.sources[0] for plan in plans.values()]
        stages = [rig.temperature_stages[source.tag] for source in self._sources]
        self.loops = ClosedLoop(rig, dict(zip(plans, stages, strict=True)))
        self._tags = [*map(setpoint_tag, plans), *self.loops.others]
        self._heater, self._feed = self._tags.index(HEATER), self._tags.index(FEED)
        self._order = self._settings.order(list(rig.products))
        give_way = list(dict.fromkeys(self._settings.give_way))
        ranks = [[*give_way, name].index(name) for name in rig.products]
        self._prices = _FIRST_PRICE * _PRICE_RATIO ** np.array(ranks)
        self._is_kept = np.array([name not in give_way for name in rig.products])
        self._plain: Target | None = None
        self._remedies: list[Remedy] = []
        self._was_unmet = False
        self._parallel: Point | None = None
        self._target: Target | None = None
        self._split_target: Target | None = None
        self._flows: Array | None = None
        self._recent: Array = np.zeros(len(rig.products))
        self._offsets: Array = np.zeros(len(rig.products))
        self._time_s, self._solves, self._split_saving = 0.0, 0, 0.0
        self.last: tuple[Point, Schedule] | None = None
        """The last initial point and schedule, in the model's variables."""

    def advise(self, now: PlannerInput, aim: PuritySpec) -> Advice:
        """Raises `NoSolutionError`, after which a new planner should take over."""
        loops, products, period_s = self.loops, self._rig.products, self._settings.period_s
        loops.conditions = now.conditions.changed({})
        loops.tune({name: Tuning(s.gain, s.integral_time_s) for name, s in now.loops.items()})
        shift = self._shift(now)
        setpoints = [now.loops[name].setpoint for name in self._plans]
        splits = map(now.conditions.scalar, self._rig.column.vapour_splits)
        present = np.array([*setpoints, now.outputs[HEATER], now.outputs[FEED], *splits]) + shift
        elapsed_s = now.time_s - self._time_s
        parallel, offsets = self._advance_parallel(now, present)

        sds = np.array([now.estimated[sd_tag(purity_tag(name))] for name in products])
        limits = np.array([aim.limits[name] for name in products])
        aimed = np.minimum(limits + self._settings.back_off * sds, (1 + limits) / 2)
        low, high, max_move = self._bounds(aim, present, shift)
        scale = self._scale(present)
        cost = np.zeros(len(present))
        if aim.objective == "least_energy":
            cost[self._heater] = 1 / present[self._heater]
        else:
            cost[self._feed] = -1 / present[self._feed]
        least = np.minimum(aimed - self._offsets, 1 - 1e-6)
        is_advice_due = self._solves % _ADVICE_EVERY == 0
        if is_advice_due or self._plain is None:
            self._plain = self._plain_loops(parallel, present, shift, aim)
        floors = self._plain.purities * self._is_kept
        goal = TargetProblem(cost, low, high, scale, least, self._prices, floors)
        if (most := self._settings.back_off_cost) is not None:
            goal = goal._replace(back_offs=aimed - limits, back_off_cost=most)
        target = self._target = self._search(self._target, goal, parallel, present)
        reached = self._reached(target)
        if is_advice_due:
            self._advise_on_splits(goal, target)
        if not (unmet := self._unmet(reached, aim)):
            self._remedies = []
        elif is_advice_due or not self._was_unmet:
            self._remedies = self._find_remedies(goal, target, aim)
        self._solves, self._was_unmet = self._solves + 1, bool(unmet)

        floor = np.minimum(aimed, target.purities + self._offsets) - offsets
        smooth = np.clip(self._filtered(target.inputs, elapsed_s), low, high)
        course = MoveProblem(present, smooth, low, high, max_move, scale, floor)
        schedule = plan_moves(loops, parallel, course, period_s)
        self.last = (parallel, schedule)

        best, first_split = self._split_target or target, self._feed + 1
        return Advice(
            moves={
                tag: (schedule.inputs[:, n] - shift[n]).tolist()
                for n, tag in enumerate(self._tags)
                if max_move[n]
            },
            predicted=dict(zip(products, (schedule.purities + offsets).T.tolist(), strict=True)),
            aimed=dict(zip(products, aimed.tolist(), strict=True)),
            optimum=dict(
                zip(self._tags[:first_split], (target.inputs - shift).tolist(), strict=False)
            ),
            optimum_purities=reached,
            unmet=unmet,
            best_splits=dict(
                zip(self._tags[first_split:], best.inputs[first_split:].tolist(), strict=True)
            ),
            split_saving=self._split_saving,
            remedies=self._remedies,
        )

    def _filtered(self, optimum: Array, elapsed_s: float) -> Array:
        flows, filtered = [self._heater, self._feed], optimum.copy()
        if self._flows is not None:
            band = _FLOW_BAND * optimum[flows]
            lag = (self._flows - optimum[flows]) * exp(-elapsed_s / _FLOW_TIME_S)
            filtered[flows] += np.clip(lag, -band, band)
        self._flows = filtered[flows]
        return filtered

    def _reached(self, target: Target) -> dict[str, float]:
        purities = (target.purities + self._offsets).tolist()
        return dict(zip(self._rig.products, purities, strict=True))

    def _unmet(self, reached: Mapping[str, float], aim: PuritySpec) -> list[str]:
        return [name for name in self._order if reached[name] < aim.limits[name] - _UNMET_MARGIN]

    def _plain_loops(
        self, parallel: Point, present: Array, shift: Array, aim: PuritySpec
    ) -> Target:
        """What the loops alone would give, with the rig file's setpoints and heater power."""
        inputs, heater_kw = present.copy(), self._rig.operating_outputs[HEATER]
        setpoints = [plan.setpoint for plan in self._plans.values()]
        inputs[: self._feed] = [*setpoints, min(heater_kw, aim.heater_limit_kw)]
        inputs[: self._feed] += shift[: self._feed]
        point = None
        if self._plain:
            with suppress(NoSolutionError):
                point = self.loops.step(self._plain.point, inputs, inf)
        try:
            point = point or self.loops.settle(parallel, inputs)
        except NoSolutionError:
            inputs, point = present, parallel
        return Target(inputs, point, self.loops.purities(point))

    def _find_remedies(self, goal: TargetProblem, target: Target, aim: PuritySpec) -> list[Remedy]:
        feed, most_kw = target.inputs[self._feed], _MOST_HEAT_SHARE * aim.heater_limit_kw
        ranges = {
            self._feed: (min(goal.low[self._feed], _LEAST_FEED_SHARE * feed), feed),
            self._heater: (goal.low[self._heater], most_kw),
        } | dict.fromkeys(range(self._feed + 1, len(self._tags)), (0.02, 0.98))
        remedies = []
        for place, (least, most) in ranges.items():
            wider = goal._replace(low=goal.low.copy(), high=goal.high.copy(), cost=goal.cost.copy())
            wider.low[place], wider.high[place] = least, most
            if place == self._feed:
                # The heater is held, or the search would cut the feed to save heat.
                wider.cost[place] = -1 / feed
                wider.low[self._heater] = wider.high[self._heater]
            with suppress(NoSolutionError):
                found = find_target(self.loops, target, wider)
                if helps(self._reached(target), after := self._reached(found), aim.limits):
                    value, meets = float(found.inputs[place]), not self._unmet(after, aim)
                    remedies.append(Remedy(self._tags[place], value, after, meets))
        return remedies

    def _shift(self, now: PlannerInput) -> Array:
        """The stage's true temperature minus the setpoint, due to sensor bias and pressure."""
        ln_pressure = log(now.conditions.scalar(PRESSURE) / self._rig.column.pressure_kpa)
        ln_pressure *= PRESSURE in self._rig.sensors
        kelvin = [
            source.kelvin_per_ln_pressure * ln_pressure - now.estimated[bias_tag(source.tag)]
            for source in self._sources
        ]
        return np.array([*kelvin, *[0.0] * len(self.loops.others)])

    def _advance_parallel(self, now: PlannerInput, present: Array) -> tuple[Point, Array]:
        """Advance the parallel model. Returns it, and the estimated purities' offsets from it."""
        elapsed_s, self._time_s = now.time_s - self._time_s, now.time_s
        if self._parallel is None:
            outputs = np.array([now.conditions.scalar(name) for name in self._plans])
            self._parallel, elapsed_s = self.loops.point(now.state(), outputs, present), 0.0
        else:
            self._parallel = self.loops.advance(self._parallel, present, elapsed_s)
        estimated = [now.estimated[purity_tag(name)] for name in self._rig.products]
        offsets = estimated - self.loops.purities(self._parallel)
        lasting = np.clip(offsets, -_MAX_OFFSET, _MAX_OFFSET)
        self._offsets -= (lasting - self._offsets) * expm1(-elapsed_s / _OFFSET_TIME_S)
        self._recent -= (offsets - self._recent) * expm1(-elapsed_s / _RECENT_TIME_S)
        return self._parallel, self._recent

    def _bounds(self, aim: PuritySpec, present: Array, shift: Array) -> tuple[Array, Array, Array]:
        settings, actuators = self._settings, self._rig.actuators
        minutes = settings.period_s / 60
        rows = [
            (*plan.setpoint_range, settings.setpoint_k_per_min * minutes)
            for plan in self._plans.values()
        ]
        rows += [(value, value, 0.0) for value in present[len(rows) :].tolist()]
        most_kw, most_feed = actuators[HEATER].max, actuators[FEED].max
        move = settings.output_share_per_min * minutes
        least_kw = min(settings.least_output_share * most_kw, aim.heater_limit_kw)
        rows[self._heater] = (least_kw, aim.heater_limit_kw, move * most_kw)
        if aim.objective == "most_feed":
            least_feed = settings.least_output_share * most_feed
            rows[self._feed] = (least_feed, most_feed, move * most_feed / 2)
        low, high, max_move = np.array(rows).T
        return low + shift, high + shift, max_move

    def _scale(self, present: Array) -> Array:
        scale = np.full(len(present), _SPLIT_SCALE)
        scale[: self._heater] = 1.0
        flows = [self._heater, self._feed]
        scale[flows] = _FLOW_SCALE * present[flows]
        return scale

    def _search(
        self, last: Target | None, goal: TargetProblem, parallel: Point, present: Array
    ) -> Target:
        """Search from the last target, or else from the steady state of the present inputs."""
        if last is not None:
            with suppress(NoSolutionError):
                return find_target(self.loops, last, _near(goal, last.inputs))
        inputs = np.clip(present, goal.low, goal.high)
        point = self.loops.settle(parallel, inputs)
        return find_target(
            self.loops, Target(inputs, point, self.loops.purities(point)), _near(goal, inputs)
        )

    def _advise_on_splits(self, goal: TargetProblem, target: Target) -> None:
        is_split = np.arange(len(goal.low)) > self._feed
        wider = goal._replace(
            low=np.where(is_split, 0.02, goal.low), high=np.where(is_split, 0.98, goal.high)
        )
        try:
            last = self._split_target or target
            best = find_target(self.loops, last, _near(wider, last.inputs))
        except NoSolutionError:
            best = target
        heat = [each.inputs[self._heater] / each.inputs[self._feed] for each in (best, target)]
        self._split_target, self._split_saving = best, max(1 - float(heat[0] / heat[1]), 0.0)


def _near(goal: TargetProblem, inputs: Array) -> TargetProblem:
    centre, reach = np.clip(inputs, goal.low, goal.high), _SEARCH_REACH * goal.scale
    return goal._replace(
        low=np.maximum(goal.low, centre - reach), high=np.minimum(goal.high, centre + reach)
    )
