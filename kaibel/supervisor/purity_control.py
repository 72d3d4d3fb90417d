"""Runs purity control beside the scan, and holds it while it is inhibited or uncertain."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from datetime import datetime
from math import inf
from typing import NamedTuple

from kaibel.control.alarm_conditions import PURITY_CONTROL, PURITY_LIMITS, PURITY_OVERRULED
from kaibel.control.purity.closed_loop import NoSolutionError
from kaibel.control.purity.planner import Advice, Planner, PlannerInput
from kaibel.control.purity.remedies import what_would_help
from kaibel.control.purity.settings import PurityControlSettings, PuritySpec
from kaibel.control.regulatory.loop_settings import control_settings
from kaibel.estimator.estimate import Estimate
from kaibel.history.records import Event
from kaibel.plant.clock import Clock
from kaibel.plant.readings import Quality
from kaibel.plant.rig.schema.instruments import FEED, HEATER
from kaibel.plant.tags import purity_tag, sd_tag
from kaibel.supervisor import commands
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands.dispatcher import ExecutedCommand
from kaibel.supervisor.commands.purity_control import PurityMove, PurityRampStep
from kaibel.supervisor.snapshot import PurityStatus, Snapshot

_log = logging.getLogger(__name__)

PURITY_ACTOR = Actor("purity control", "operator", automatic=True)
_LATE_SHARE = 0.5
"""A solve is late after this share of the period."""
_DECIMALS = 4
_SURELY_OFF_SPEC_SD = 2.0
_RAMP_STEPS = 10
"""A move is ramped over its period, since the loops would answer one step with a kick."""


class _Solving(NamedTuple):
    result: Future[tuple[Advice, float]]
    began_s: float
    time: datetime


class PurityLayer:
    """Without an `executor` it solves inside the scan, as suits a virtual clock."""

    def __init__(
        self,
        switch: PurityControlSettings,
        clock: Clock,
        submit: Callable[[commands.Command, Actor], object],
        record: Callable[[Event], object],
        executor: Executor | None,
    ) -> None:
        self._switch, self._rig, self._clock = switch, switch.rig, clock
        self._submit, self._record, self._executor = submit, record, executor
        self._planner: Planner | None = None
        self._solving: _Solving | None = None
        self._is_outdated = False
        self._due_s = -inf
        self._ramp: list[tuple[float, PurityRampStep]] = []
        self._advice: Advice | None = None
        self._advised_at: datetime | None = None
        self._solve_s = 0.0
        self._hold_reason = self._failure = ""

    def status(self) -> PurityStatus:
        switch = self._switch
        if switch.mode == "off":
            return PurityStatus("off", switch.aim)
        holding = self._hold_reason or self._failure
        return PurityStatus(
            switch.mode, switch.aim, holding, self._advice, self._advised_at, self._solve_s
        )

    def follow(self, snapshot: Snapshot) -> dict[str, str]:
        switch = self._switch
        if switch.mode == "off":
            self._reset()
            self._hold_reason = self._failure = ""
            return {}
        alarms = self._yield_to_others(snapshot)
        self._hold_reason = switch.inhibit_reason() or self._estimate_problem(snapshot)
        if self._hold_reason:
            self._reset()
        elif estimate := snapshot.estimate.estimate:
            if self._solving is None and self._clock.monotonic() >= self._due_s:
                self._begin(snapshot, estimate)
            self._collect(snapshot)
        while self._ramp and self._ramp[0][0] <= self._clock.monotonic():
            self._submit(self._ramp.pop(0)[1], PURITY_ACTOR)
        if switch.mode == "on" and (holding := self._hold_reason or self._failure):
            alarms[PURITY_CONTROL] = f"Purity control holds its last moves: {holding}"
        if switch.mode == "on" and self._advice and self._advice.unmet:
            reached = self._advice.optimum_purities
            relaxed = ", ".join(f"{name} to {reached[name]:.3f}" for name in self._advice.unmet)
            alarms[PURITY_LIMITS] = (
                f"The purity limits cannot all be met; relaxed: {relaxed}. "
                + what_would_help(self._advice.remedies)
            )
        return alarms

    def _yield_to_others(self, snapshot: Snapshot) -> dict[str, str]:
        """Another actor's move of a variable that purity control manipulates overrides it."""
        others = [taken for taken in snapshot.taken if taken.actor != PURITY_ACTOR]
        if others and any(isinstance(command, commands.SelectLoopSet) for command, _ in others):
            self._reset()
        elif others and any(command.moves for command, _ in others):
            self._is_outdated = True
        if self._switch.mode != "on":
            self._ramp = []
            return {}
        if snapshot.plant_state == "tripped" or not snapshot.tags[HEATER].value:
            self._drop(snapshot, "the column has stopped")
        elif overruling := next(filter(self._overrules, others), None):
            reason = f"{overruling.actor.name} moved {overruling.command.target}"
            self._drop(snapshot, reason)
            if not overruling.actor.automatic:
                return {PURITY_OVERRULED: f"Purity control only advises now: {reason}"}
        return {}

    def _overrules(self, taken: ExecutedCommand) -> bool:
        command, switch = taken.command, self._switch
        if isinstance(command, commands.SetMode):
            return command.mode == "manual" and command.name in switch.loops
        owned = [*switch.loops, HEATER, *[FEED] * (switch.aim.objective == "most_feed")]
        return (
            isinstance(command, commands.SetOutput | commands.SetSetpoint) and command.name in owned
        )

    def _drop(self, snapshot: Snapshot, reason: str) -> None:
        self._switch.mode, self._ramp = "advise", []
        self._record(
            Event(snapshot.time, "system", "purity_control", old="on", new="advise", message=reason)
        )

    def _estimate_problem(self, snapshot: Snapshot) -> str:
        estimate, quality, reason = snapshot.estimate
        if estimate is None or quality is not Quality.GOOD:
            return f"there is no good estimate ({reason})"
        for name, limit in self._switch.aim.limits.items():
            # A product that is surely off spec may be acted on, though its purity is less certain.
            shortfall = limit - estimate.values[purity_tag(name)]
            allowed = max(self._rig.purity_control.max_sd, shortfall / _SURELY_OFF_SPEC_SD)
            if not (sd := estimate.values[sd_tag(purity_tag(name))]) <= allowed:
                return f"the estimate of {name} is too uncertain (± {sd:.3f})"
        return ""

    def _reset(self) -> None:
        self._planner, self._advice, self._is_outdated = None, None, True
        self._ramp = []

    def _begin(self, snapshot: Snapshot, estimate: Estimate) -> None:
        now_s, aim = self._clock.monotonic(), self._switch.aim
        self._due_s = now_s + self._rig.purity_control.period_s - self._rig.control.scan_s / 2
        plans = control_settings(self._rig).loops[snapshot.loop_set]
        planner = self._planner = self._planner or Planner(
            self._rig, {name: plans[name] for name in self._switch.loops}
        )
        result: Future[tuple[Advice, float]] = Future()
        if self._executor:
            self._executor.submit(_solve, result, planner, snapshot, estimate, now_s, aim)
        else:
            _solve(result, planner, snapshot, estimate, now_s, aim)
        self._solving, self._is_outdated = _Solving(result, now_s, snapshot.time), False

    def _collect(self, snapshot: Snapshot) -> None:
        if (solving := self._solving) is None:
            return
        taken_s = self._clock.monotonic() - solving.began_s
        if taken_s > _LATE_SHARE * self._rig.purity_control.period_s and not self._is_outdated:
            self._failure, self._advice, self._is_outdated = "the solver is late", None, True
        if not solving.result.done():
            return
        self._solving = None
        if error := solving.result.exception():
            self._failure = f"the solver failed ({error})"
            self._reset()
        elif not self._is_outdated:
            self._advice, self._solve_s = solving.result.result()
            self._advised_at, self._failure = solving.time, ""
            if self._switch.mode == "on":
                self._begin_ramp(snapshot, self._advice)

    def _begin_ramp(self, snapshot: Snapshot, advice: Advice) -> None:
        now_s = self._clock.monotonic()
        left_s = self._due_s - self._rig.control.scan_s - now_s
        starts = {tag: snapshot.tags[tag].value or 0.0 for tag in advice.moves}

        def after(share: float) -> dict[str, float]:
            return {
                tag: round(start + share * (advice.moves[tag][0] - start), _DECIMALS)
                for tag, start in starts.items()
            }

        self._submit(PurityMove(after(1.0)), PURITY_ACTOR)
        self._ramp = [
            (now_s + left_s * part / _RAMP_STEPS, PurityRampStep(after((part + 1) / _RAMP_STEPS)))
            for part in range(_RAMP_STEPS)
        ]


def _solve(
    result: Future[tuple[Advice, float]],
    planner: Planner,
    snapshot: Snapshot,
    estimate: Estimate,
    now_s: float,
    aim: PuritySpec,
) -> None:
    began = time.perf_counter()
    try:
        outputs = {tag: snapshot.tags[tag].value or 0.0 for tag in (HEATER, FEED)}
        now = PlannerInput(
            now_s,
            lambda: estimate.state,
            estimate.conditions,
            estimate.values,
            outputs,
            snapshot.loops,
        )
        result.set_result((planner.advise(now, aim), time.perf_counter() - began))
    except Exception as error:
        if not isinstance(error, NoSolutionError):
            _log.exception("Purity control met an error")
        result.set_exception(error)
