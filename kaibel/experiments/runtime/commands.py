"""The plan runner's commands. They pass through the supervisor's dispatcher like any other."""

from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

from pydantic import JsonValue

from kaibel.control.alarm_conditions import PROMPT
from kaibel.control.errors import RefusedError
from kaibel.experiments.plans.steps import ShutDown
from kaibel.experiments.plans.validation import required_role
from kaibel.experiments.runtime.runner import Job, Runner
from kaibel.supervisor.actors import Role
from kaibel.supervisor.commands import Command, Controls


@dataclass(frozen=True)
class QueuePlan(Command):
    """Its outcome's new value is the run's number."""

    action = "queue_plan"
    starts = True
    runner: Runner
    job: Job
    _numbers: list[int] = field(default_factory=list, init=False)

    @property
    def target(self) -> str:
        return self.job.plan.heading.name

    @property
    def required_role(self) -> Role:
        return required_role(self.job.plan)

    @property
    def new(self) -> JsonValue:
        return next(iter(self._numbers), None)

    def apply(self, controls: Controls, time: datetime) -> None:
        controls.interlocks.require_no_trip()
        self._numbers.append(self.runner.enqueue(self.job, time))

    def saving(self) -> Future[bool]:
        return self.runner.archive.saving(self._numbers[0])


@dataclass(frozen=True)
class BeginSequence(QueuePlan):
    action = "begin_sequence"

    def apply(self, controls: Controls, time: datetime) -> None:
        controls.interlocks.require_no_trip()
        is_shutdown = isinstance(self.job.plan.steps[0], ShutDown)
        self._numbers.append(self.runner.begin_sequence(self.job, is_shutdown, time))


@dataclass(frozen=True)
class PauseRun(Command):
    action = "pause_run"
    runner: Runner
    by: str

    def apply(self, controls: Controls, time: datetime) -> None:
        self.runner.pause(self.by)


@dataclass(frozen=True)
class ResumeRun(Command):
    action = "resume_run"
    starts = True
    runner: Runner

    def apply(self, controls: Controls, time: datetime) -> None:
        controls.interlocks.require_no_trip()
        self.runner.resume()


@dataclass(frozen=True)
class AnswerPrompt(Command):
    action = "answer_prompt"
    runner: Runner
    run: int
    number: int
    value: float | str | None
    by: str

    @property
    def target(self) -> str:
        return f"run {self.run}"

    @property
    def new(self) -> JsonValue:
        return self.value

    def apply(self, controls: Controls, time: datetime) -> None:
        self.runner.execution_of(self.run).answer(self.number, self.value, self.by, time)
        with suppress(RefusedError):  # it has been acknowledged already, or has not yet sounded
            controls.alarms.acknowledge(PROMPT)


@dataclass(frozen=True)
class AbortRun(Command):
    action = "abort_run"
    runner: Runner
    number: int
    by: str
    keep_running: bool = False

    @property
    def target(self) -> str:
        return f"run {self.number}"

    @property
    def new(self) -> JsonValue:
        return {"keep_running": self.keep_running}

    def apply(self, controls: Controls, time: datetime) -> None:
        self.runner.abort(self.number, f"{self.by} aborted it", self.keep_running, time)

    def saving(self) -> Future[bool]:
        return self.runner.archive.saving(self.number)
