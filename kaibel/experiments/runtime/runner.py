"""The queue of plans. It follows the scan, so plans run inside the service."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from importlib.metadata import version
from math import inf
from typing import NamedTuple

from kaibel.control.alarm_conditions import EXPERIMENT, EXPERIMENT_RECORD
from kaibel.control.errors import RefusedError
from kaibel.experiments.plans.parser import Plan
from kaibel.experiments.plans.validation import checked_plan, required_role
from kaibel.experiments.procedures.last_production import LastProduction
from kaibel.experiments.procedures.step_context import SequenceName
from kaibel.experiments.records.archive import Archive
from kaibel.experiments.records.late_samples import add_sample_events
from kaibel.experiments.records.record import PLAN_FILE, RIG_FILE, RunInfo
from kaibel.experiments.runtime.execution import Execution, RunHands
from kaibel.experiments.runtime.simulator import Simulator
from kaibel.history.lab_samples import drawn_event
from kaibel.history.records import Event
from kaibel.history.recovery.salvage import checksum
from kaibel.plant.rig import rig_text
from kaibel.supervisor.actors import Actor, Role
from kaibel.supervisor.commands import Stop
from kaibel.supervisor.commands.lab_samples import AddSamples
from kaibel.supervisor.snapshot import Snapshot
from kaibel.supervisor.supervisor import Supervisor

MAX_QUEUED = 100

_SEQUENCES: dict[SequenceName, str] = {"start_up": "Start-up", "shut_down": "Shutdown"}
_VERSION = version("kaibel")


class Job(NamedTuple):
    plan: Plan
    owner: Actor


class Runner:
    """One plan runs at a time. A start-up or shutdown that a person asks for goes before it.

    Any thread may call `prepare`, `sequence` and what only reads. The rest is for the scan's
    thread, by way of `kaibel.experiments.runtime.commands`.
    """

    def __init__(
        self, supervisor: Supervisor, archive: Archive, simulator: Simulator | None, first_id: int
    ) -> None:
        self.supervisor, self.archive, self.simulator = supervisor, archive, simulator
        self._next_id = first_id
        self._infos: dict[int, RunInfo] = {}
        self._queue: dict[int, Job] = {}
        self._plan: Execution | None = None
        self._sequences: list[Execution] = []
        """The newest last. The others have been aborted, and end within a scan or two."""
        self.held = ""
        """Why the queue waits for a person."""
        self._is_closed = False
        self._last_production = LastProduction(supervisor.rig)
        self._results: list[tuple[float, AddSamples, Actor]] = []

    def prepare(self, text: str, source: str, owner: Actor) -> Job:
        return Job(checked_plan(text, source, self.supervisor.rig, self.simulator, owner), owner)

    def sequence(self, name: SequenceName, owner: Actor) -> Job:
        text = f'format = 1\nname = "{_SEQUENCES[name]}"\nsteps = [{{ do = "{name}" }}]\n'
        return self.prepare(text, name, owner)

    @property
    def runs(self) -> dict[int, RunInfo]:
        return self._infos | {each.info.id: each.info for each in self._executions}

    @property
    def active(self) -> RunInfo | None:
        return executions[-1].info if (executions := self._executions) else None

    @property
    def _executions(self) -> list[Execution]:
        return [each for each in (self._plan, *self._sequences) if each]

    def runs_of(self, owner: str, beyond: Role | None) -> list[int]:
        """An owner's queued, paused and running runs that take more than that role, or any."""
        plans = {number: job.plan for number, job in self._queue.items()}
        plans |= {each.info.id: each.plan for each in self._executions if not each.is_ending}
        return [
            number
            for number, plan in plans.items()
            if self._infos[number].owner == owner
            and not (beyond and Actor(owner, beyond).has(required_role(plan)))
        ]

    def actor_of(self, number: int) -> Actor:
        """The actor under which a run gives its commands."""
        info = self._infos[number]
        return Actor(info.actor, info.role, automatic=True)

    def restore(self, infos: Mapping[int, RunInfo], queue: Mapping[int, Job]) -> None:
        self._infos, self._queue = dict(infos), dict(queue)
        self._hold("the service was restarted")

    def enqueue(self, job: Job, time: datetime, files: Mapping[str, str] | None = None) -> int:
        if len(self._queue) >= MAX_QUEUED:
            raise RefusedError("busy", f"{MAX_QUEUED} plans are queued already")
        info = self._register(job, time, files)
        self._queue[info.id] = job
        return info.id

    def begin_sequence(self, job: Job, holds_queue: bool, time: datetime) -> int:
        reason = f"{job.owner.name} asked for a {job.plan.heading.name.lower()}"
        for earlier in self._sequences:
            earlier.abort(reason, keep_running=True)
        if self._plan:
            self._plan.pause(reason, on_purpose=True)
        if holds_queue:
            self._hold(reason)
        info = self._register(job, time)
        self._sequences = [*self._sequences, self._execution(job, info)]
        return info.id

    def pause(self, by: str) -> None:
        if not self.active or self.active.status != "running":
            raise RefusedError("conflict", "nothing is running")
        self._executions[-1].pause(f"{by} paused it", on_purpose=True)

    def resume(self) -> None:
        if self.active and self.active.status == "paused":
            self._executions[-1].resume()
        elif not self.held:
            raise RefusedError("conflict", "nothing is paused")
        self.held = ""

    def execution_of(self, number: int) -> Execution:
        """A run that is running or paused."""
        for execution in self._executions:
            if execution.info.id == number:
                return execution
        if number in self._infos:
            state = "has ended already" if self._infos[number].has_ended else "has not started"
            raise RefusedError("conflict", f"run {number} {state}")
        raise RefusedError("unknown", f"there is no run {number}")

    def abort(self, number: int, reason: str, keep_running: bool, time: datetime) -> None:
        if self._queue.pop(number, None):
            changes = {"status": "aborted", "reason": reason, "ended": time}
            self._note(self._infos[number].model_copy(update=changes))
            self._hold(self.held)
        else:
            self.execution_of(number).abort(reason, keep_running)

    def follow(self, snapshot: Snapshot) -> dict[str, str]:
        if self._is_closed:
            return {}
        self._last_production.follow(snapshot)
        own = [each.context.actor for each in self._executions]
        stopped = next(
            (by.name for c, by in snapshot.taken if isinstance(c, Stop) and by not in own), None
        )
        if stopped is not None or snapshot.plant_state == "tripped":
            self._hold(self.held or "the column was stopped")
            for sequence in self._sequences:
                if not sequence.context.cleaning_up:
                    reason = "tripped" if stopped is None else f"stopped by {stopped}"
                    sequence.abort(reason, keep_running=True)
        if self._queue and not (self.held or self._executions):
            number = next(iter(self._queue))
            self._plan = self._execution(self._queue.pop(number), self._infos[number])

        self._add_late_samples(snapshot.events)
        alarms: dict[str, str] = {}
        for execution in self._executions:
            execution.tick(snapshot)
            alarms |= execution.alarms
            self._results += execution.lab_results()
            if execution.info.has_ended:
                self._retire(execution)
        self._deliver_results()
        self.supervisor.shutting_down = any(
            (each.context.sequence, each.info.status) == ("shut_down", "running")
            for each in self._executions
        )
        if self.held and not self._executions:
            alarms.setdefault(EXPERIMENT, f"The queue of plans waits to be resumed: {self.held}")
        for message in self.archive.damage.news():
            self.supervisor.record(Event(snapshot.time, "system", "damage_found", message=message))
            alarms[EXPERIMENT_RECORD] = message
        if self.archive.trouble:
            alarms[EXPERIMENT_RECORD] = self.archive.trouble
        return alarms

    def close(self, reason: str) -> None:
        """End every run as interrupted. Call it after the last scan."""
        self._is_closed = True
        for execution in self._executions:
            execution.end("interrupted", reason)
            self._retire(execution)
        now, waiting = self.supervisor.clock.now(), (each[1] for each in self._results)
        self._add_late_samples([drawn_event(s, now) for each in waiting for s in each.samples])

    def _add_late_samples(self, events: Sequence[Event]) -> None:
        """A run that has not ended gets every event anyway."""
        if samples := [event for event in events if event.kind == "sample"]:
            ended = (info for info in self._infos.values() if info.has_ended)
            add_sample_events(self.archive, ended, samples)

    def _deliver_results(self) -> None:
        """A result is kept until the scan that takes it, in case there is none."""
        now_s, taken = self.supervisor.clock.monotonic(), self.supervisor.snapshot.taken
        waiting = []
        for due_s, command, actor in self._results:
            if due_s <= now_s:
                self.supervisor.submit(command, actor)
            if not any(command is each for each, _ in taken):
                waiting.append((inf if due_s <= now_s else due_s, command, actor))
        self._results = waiting

    def _hold(self, reason: str) -> None:
        self.held = reason if self._queue else ""

    def _register(
        self, job: Job, time: datetime, files: Mapping[str, str] | None = None
    ) -> RunInfo:
        heading = job.plan.heading
        info = RunInfo(
            id=self._next_id,
            name=heading.name,
            description=heading.description or "",
            owner=job.owner.name,
            role=job.owner.role,
            steps=job.plan.count,
            queued=time,
            version=_VERSION,
            seed=heading.seed,
            simulated=self.simulator is not None,
            plan_checksum=checksum(job.plan.text.encode(errors="replace").decode()),
        )
        self._next_id += 1
        stored = {PLAN_FILE: job.plan.text, RIG_FILE: rig_text(self.supervisor.rig)}
        self._note(info, stored | dict(files or {}))
        return info

    def _note(self, info: RunInfo, files: Mapping[str, str] | None = None) -> None:
        self._infos = self._infos | {info.id: info}
        self.archive.save(info, files)

    def _execution(self, job: Job, info: RunInfo) -> Execution:
        context = RunHands(
            self.supervisor,
            self.actor_of(info.id),
            self.simulator,
            info.seed,
            self._last_production,
        )
        return Execution(job.plan, info, context, self.archive)

    def _retire(self, execution: Execution) -> None:
        info = execution.info
        self._infos = self._infos | {info.id: info}
        self._sequences = [each for each in self._sequences if each is not execution]
        if execution is self._plan:
            self._plan = None
        if info.status != "finished":
            self._hold(f"{info.name} did not finish")
