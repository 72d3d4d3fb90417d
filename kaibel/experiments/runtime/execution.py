"""The execution of one run: its steps, its pauses, its clean-up and its end."""

import logging
from collections.abc import Iterator
from datetime import datetime, timedelta

from kaibel.control.alarm_conditions import EXPERIMENT
from kaibel.control.errors import RefusedError
from kaibel.experiments.plans.durations import format_duration
from kaibel.experiments.plans.parser import Plan
from kaibel.experiments.procedures.perform import perform, perform_all
from kaibel.experiments.procedures.step_context import (
    Aborted,
    Activity,
    EndedEarly,
    Restart,
    RestartPhase,
    StepContext,
    StepFailed,
)
from kaibel.experiments.records.archive import Archive
from kaibel.experiments.records.record import (
    DATA_FILE,
    DISTRUSTED_FILE,
    EVENTS_FILE,
    IDLE,
    RunInfo,
    Status,
    event_lines,
)
from kaibel.experiments.records.rows import Rows
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands import Command, Stop
from kaibel.supervisor.commands.lab_samples import AddSamples
from kaibel.supervisor.snapshot import Snapshot

_log = logging.getLogger(__name__)


class RunHands(StepContext):
    """A command refused because of a stop does not fail its step: the run pauses instead."""

    was_stopped = False

    def do(self, *commands: Command) -> Activity:
        self.was_stopped = False
        try:
            yield from super().do(*commands)
        except StepFailed:
            if not self.was_stopped:
                raise


class Execution:
    """Only the scan's thread calls it. `info` is replaced and never changed, so any may read it."""

    def __init__(self, plan: Plan, info: RunInfo, context: RunHands, archive: Archive) -> None:
        self.info, self.context = info, context
        self.plan, self._archive = plan, archive
        self._rows = Rows(context.rig, plan.heading.record_every, context.simulator)
        self._life = self._live()
        next(self._life)
        self._signal: Exception | None = None
        self._ending: tuple[Status, str] = ("finished", "")
        self._keep_running = self._needs_heat = self._is_over = self._was_tripped = False
        self._paused_on_purpose = self._lost_heat = False
        self._shown: tuple[object, ...] = ()
        self._time_limit_s = plan.heading.time_limit
        self._ticked_s = context.supervisor.clock.monotonic()
        self._change(status="running", reason="", started=context.snapshot.time)
        archive.append(info.id, DATA_FILE, self._rows.header)
        context.record_event("run_started", info.name)

    @property
    def alarms(self) -> dict[str, str]:
        found, self.context.alarms = self.context.alarms, {}
        if self.info.status == "paused" and not self._paused_on_purpose:
            found[EXPERIMENT] = f"{self.info.name} is paused: {self.info.reason}"
        return found

    @property
    def is_ending(self) -> bool:
        """Whether nothing is left of the run that an abort could end."""
        return self._is_over or (self.context.cleaning_up and not self.plan.cleanup)

    def lab_results(self) -> list[tuple[float, AddSamples, Actor]]:
        """The results of the simulated samples just drawn, each with the time when it is due."""
        drawn, self.context.pending_samples = self.context.pending_samples, []
        due_s = self._ticked_s + self.plan.heading.offline.sample_delay
        return [(due_s, command, self.context.actor) for command in drawn]

    def tick(self, snapshot: Snapshot) -> None:
        context, now_s = self.context, self.context.supervisor.clock.monotonic()
        elapsed_s, self._ticked_s = now_s - self._ticked_s, now_s
        self._keep(snapshot)
        if self._is_over:  # one scan later, so that the record has the last events too
            self.end(*self._ending)
            return
        if any(isinstance(c, Stop) and by != context.actor for c, by in snapshot.taken):
            context.was_stopped = True
        if cause := next(self._disturbances(snapshot), None):
            self.pause(cause)
        if self.info.status == "paused":
            self._lost_heat |= self._needs_heat and not context.heater_is_on
            return
        context.now_s += elapsed_s
        self._needs_heat, self._lost_heat = context.heater_is_on, False
        signal, self._signal = self._signal or self._overtime(), None
        try:
            self._life.throw(signal) if signal else next(self._life)
        except StopIteration:
            self._is_over = True
        self._show_progress()

    def answer(self, number: int, value: float | str | None, by: str, time: datetime) -> None:
        self.context.answer(number, value, by, time)
        self._show_progress()

    def pause(self, reason: str, on_purpose: bool = False) -> None:
        if self.info.status == "running" and not (
            self._is_over or isinstance(self._signal, Aborted)
        ):
            self._paused_on_purpose = on_purpose
            self.context.record_event("run_paused", reason)
            self._change(status="paused", reason=reason, due=None)

    def resume(self) -> None:
        context = self.context
        if self._lost_heat and not context.cleaning_up and any(p.restarts for p in context.phases):
            self._signal = RestartPhase()
        elif context.sequence:
            self._signal = Restart()
        elif self._needs_heat and not (context.heater_is_on or context.cleaning_up):
            raise RefusedError("conflict", "the column has stopped; start it up first, or abort")
        context.resumes += 1
        context.record_event("run_resumed", self.info.name)
        self._change(status="running", reason="")

    def abort(self, reason: str, keep_running: bool) -> None:
        """Abort the run. During clean-up, only the present step is abandoned."""
        self._signal, self._keep_running = Aborted(reason), keep_running
        self.context.cleaning_up = True
        self._change(status="running", reason="")

    def end(self, status: Status, reason: str) -> None:
        self._life.close()
        if row := self._rows.close():
            self._archive.append(self.info.id, DATA_FILE, row)
        marks, time = list(self.context.marks), self.context.snapshot.time
        self._change(status=status, reason=reason, ended=time, marks=marks, **IDLE)

    def _show_progress(self) -> None:
        context = self.context
        now = (context.doing, context.steps_done, context.prompt, context.due_s, context.resumes)
        if now == self._shown:
            return
        self._shown, due = now, None
        if context.due_s is not None and self.info.status == "running":
            due = context.snapshot.time + timedelta(seconds=context.due_s - context.now_s)
        self._change(
            doing=context.doing,
            steps_done=context.steps_done,
            prompt=context.prompt,
            due=due,
            marks=list(context.marks),
        )

    def _overtime(self) -> StepFailed | None:
        limit_s = self._time_limit_s
        if limit_s is None or self.context.now_s < limit_s or self.context.cleaning_up:
            return None
        self._time_limit_s = None
        return StepFailed(f"the plan's time limit of {format_duration(limit_s)} has passed")

    def _change(self, **changes: object) -> None:
        self.info = self.info.model_copy(update=changes)
        self._archive.save(self.info)

    def _keep(self, snapshot: Snapshot) -> None:
        if row := self._rows.add(snapshot):
            self._archive.append(self.info.id, DATA_FILE, row)
        if lines := self._rows.distrusted(self.context.supervisor.measured):
            self._archive.append(self.info.id, DISTRUSTED_FILE, lines)
        if snapshot.events:
            self._archive.append(self.info.id, EVENTS_FILE, event_lines(snapshot.events))

    def _disturbances(self, snapshot: Snapshot) -> Iterator[str]:
        was_tripped, self._was_tripped = self._was_tripped, snapshot.plant_state == "tripped"
        if self._was_tripped and not was_tripped:
            first = next(each.trip for each in snapshot.interlocks if each.trip and each.first)
            yield f"tripped: {first.message}"
        for command, actor in snapshot.taken:
            if command.moves and not actor.automatic:
                what = f"{command.action.replace('_', ' ')} {command.target}".rstrip()
                yield f"{actor.name} made a manual move ({what})"
            elif isinstance(command, Stop) and actor != self.context.actor:
                yield f"{actor.name} stopped the column"

    def _main_steps(self) -> Activity:
        yield  # where an abort that comes before the first scan is caught like any other
        yield from perform_all(self.context, self.plan.steps, "step ")

    def _live(self) -> Activity:
        context = self.context
        yield from self._guarded(self._main_steps())
        context.cleaning_up = True
        for number, step in enumerate(self.plan.cleanup, 1):
            yield from self._guarded(perform(context, step, f"clean-up step {number}"))
        status, reason = self._ending
        if status != "finished" and not self._keep_running:
            context.supervisor.submit(Stop(), context.actor)
            reason += "; the column is stopped"
        if status == "failed":
            context.alarms[EXPERIMENT] = f"{self.info.name} failed: {reason}"
        self._ending = (status, reason)
        context.record_event(f"run_{status}", reason or self.info.name)

    def _guarded(self, activity: Activity) -> Activity:
        """Run an activity and catch its failure, so that the clean-up always follows.

        If several fail, the first cause is kept.
        """
        try:
            yield from activity
        except Exception as error:
            if not isinstance(error, EndedEarly):
                _log.exception("A step of %s met an error", self.info.name)
                error = StepFailed(f"an error in kaibel ({error!r})")
            self.context.record_event("step_ended_early", str(error))
            if self._ending[0] == "finished":
                self._ending = ("aborted" if isinstance(error, Aborted) else "failed", str(error))
