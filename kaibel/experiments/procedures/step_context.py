"""The context in which a step runs. A step is a generator, and each `yield` lets one scan pass."""

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from datetime import datetime
from math import isnan, nan
from typing import Literal, TypeAlias

from pydantic import JsonValue

from kaibel.control.errors import RefusedError
from kaibel.control.regulatory.loop import LoopState
from kaibel.experiments.plans.steps import Phase, Value
from kaibel.experiments.procedures.last_production import LastProduction
from kaibel.experiments.records.prompts import ANSWERED, OpenPrompt
from kaibel.experiments.records.record import Mark
from kaibel.experiments.runtime.simulator import Simulator
from kaibel.history.records import Event
from kaibel.plant.errors import InputError
from kaibel.plant.rig.schema.instruments import BOTTOMS, HEATER, PRESSURE
from kaibel.plant.tags import setpoint_tag
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands import Command, SetMode, SetOutput, SetSetpoint
from kaibel.supervisor.commands.lab_samples import AddSamples
from kaibel.supervisor.snapshot import Snapshot
from kaibel.supervisor.supervisor import Supervisor

Activity: TypeAlias = Generator[None, None, None]
SequenceName = Literal["start_up", "shut_down"]


class EndedEarly(Exception):
    """The step will not be completed. The message tells an operator why."""


class StepFailed(EndedEarly):
    pass


class Aborted(EndedEarly):
    pass


class Restart(Exception):
    """Tells a sequence to begin again, since the column may have been moved during a pause."""


class RestartPhase(Exception):
    """Tells a plan's phase to begin again with its start-up, since the column has stopped."""


@dataclass(frozen=True)
class _RoutineSetOutput(SetOutput):
    routine = True


@dataclass(frozen=True)
class _RoutineSetSetpoint(SetSetpoint):
    routine = True


class StepContext:
    def __init__(
        self,
        supervisor: Supervisor,
        actor: Actor,
        simulator: Simulator | None,
        seed: int,
        last_production: LastProduction | None = None,
    ) -> None:
        self.supervisor, self.rig = supervisor, supervisor.rig
        self.actor, self.simulator, self.seed = actor, simulator, seed
        self.last_production = last_production or LastProduction(self.rig)
        self.now_s = 0.0
        """The run's own time, which stands still during a pause."""
        self.cleaning_up = False
        """True from the end of the plan's main steps, however they ended."""
        self.sequence: SequenceName | None = None
        self.phases: list[Phase] = []
        """The plan's phases that the present step is in, the innermost last."""
        self.case: dict[str, Value] = {}
        """The present values of the enclosing grids, as the plan states them."""
        self.settings: dict[str, Value] = {}
        """The same, in the units in which they are stored."""
        self.doing = ""
        self.due_s: float | None = None
        """When the present wait ends, or the present prompt times out."""
        self.resumes = 0
        self.prompt: OpenPrompt | None = None
        self.prompts_asked = 0
        self.rehearsal_answer: float | str | None = None
        self.steps_done = 0
        self.marks: list[Mark] = []
        self.pending_samples: list[AddSamples] = []
        """Simulated results, for the runner to deliver when they are due."""
        self.alarms: dict[str, str] = {}
        """Raised for one scan, after which each waits to be acknowledged."""

    @property
    def snapshot(self) -> Snapshot:
        return self.supervisor.snapshot

    @property
    def column_loops(self) -> dict[str, LoopState]:
        """The loops on the column's actuators. The sequences leave a lab's own outputs alone."""
        return {n: loop for n, loop in self.snapshot.loops.items() if n in self.rig.actuators}

    @property
    def bottoms_pump(self) -> list[str]:
        """Its tag, if the rig has one."""
        return [BOTTOMS] if BOTTOMS in self.rig.actuators else []

    @property
    def heater_is_on(self) -> bool:
        return bool(self.snapshot.tags[HEATER].value)

    @property
    def pressure_kpa(self) -> float:
        """The barometer's reading, or the rig file's pressure without a good one."""
        kpa = self.value(PRESSURE) if PRESSURE in self.rig.sensors else nan
        return self.rig.column.pressure_kpa if isnan(kpa) else kpa

    def value(self, tag: str) -> float:
        """The tag's value. It is NaN unless it is good, so that no comparison with it holds."""
        value = self.snapshot.tags[tag].good_value
        return nan if value is None else value

    def present(self, tag: str) -> float:
        if (value := self.snapshot.tags[tag].good_value) is None:
            raise StepFailed(f"{tag} is not known ({self.snapshot.tags[tag].reason})")
        return value

    def record_event(
        self, action: str, message: str, target: str = "", details: JsonValue = None
    ) -> None:
        time = self.snapshot.time
        self.supervisor.record(
            Event(time, "system", action, target, self.actor.name, new=details, message=message)
        )

    def show(self, doing: str) -> None:
        self.doing = f"{self.phases[-1].name}: {doing}" if self.phases else doing

    def phase(self, doing: str) -> None:
        """Announce the next part of a start-up or a shutdown."""
        self.show(doing)
        self.record_event("phase", doing)

    def answer(self, number: int, value: float | str | None, by: str, time: datetime) -> None:
        if (prompt := self.prompt) is None or prompt.number != number:
            raise RefusedError("conflict", "that prompt is no longer open")
        try:
            prompt.check(value)
        except InputError as error:
            raise RefusedError("invalid", str(error)) from None
        self.prompt = None
        details: JsonValue = {"by": by, "value": value, "unit": prompt.unit}
        self.supervisor.record(
            Event(
                time,
                "system",
                ANSWERED,
                prompt.name or "",
                self.actor.name,
                new=details,
                message=prompt.text,
            )
        )

    def do(self, *commands: Command) -> Activity:
        """Submit commands, which are all taken by the same scan, and wait for their outcomes."""
        if self.cleaning_up and not self.heater_is_on and any(map(self._starts, commands)):
            raise StepFailed("the column is stopped, and clean-up starts nothing")
        futures = [self.supervisor.submit(command, self.actor) for command in commands]
        while not all(future.done() for future in futures):
            yield
        for command, future in zip(commands, futures, strict=True):
            if not (outcome := future.result()).accepted:
                raise StepFailed(f"{command.target or command.action}: {outcome.message}")

    def set(self, values: Mapping[str, float], routine: bool = False) -> Activity:
        """Set outputs and setpoints, by tag. An output's loop is put in manual first."""
        loops, commands = self.snapshot.loops, list[Command]()
        by_setpoint = {setpoint_tag(name): name for name in loops}
        for tag, value in values.items():
            if tag in by_setpoint:
                commands.append(
                    (_RoutineSetSetpoint if routine else SetSetpoint)(by_setpoint[tag], value)
                )
                continue
            if tag in loops and loops[tag].mode != "manual":
                commands.append(SetMode(tag, "manual"))
            commands.append((_RoutineSetOutput if routine else SetOutput)(tag, value))
        yield from self.do(*commands)

    def close_loops(self, *outputs: str) -> Activity:
        """Put in auto those of the outputs that have a loop."""
        yield from self.do(*(SetMode(tag, "auto") for tag in outputs if tag in self.snapshot.loops))

    def ramp(self, values: Mapping[str, float], seconds: float) -> Activity:
        before, began_s = {tag: self.present(tag) for tag in values}, self.now_s
        while (elapsed_s := self.now_s - began_s) < seconds:
            share = elapsed_s / seconds
            between = {tag: old + share * (values[tag] - old) for tag, old in before.items()}
            yield from self.set(between, routine=True)
        yield from self.set(values)

    def sleep(self, seconds: float) -> Activity:
        yield from self.until(lambda: False, seconds)

    def until(
        self, condition: Callable[[], bool], timeout_s: float, held_s: float = 0.0
    ) -> Generator[None, None, bool]:
        """Whether the condition came to hold for `held_s` in time. It is asked once a scan."""
        deadline_s, since_s = self.now_s + timeout_s - 1e-6, None
        while True:
            since_s = (self.now_s if since_s is None else since_s) if condition() else None
            if since_s is not None and self.now_s - since_s >= held_s:
                return True
            if self.now_s >= deadline_s:
                return False
            yield

    def mean(
        self, read: Callable[[], list[float]], seconds: float
    ) -> Generator[None, None, list[float]]:
        """The mean of each value over the scans in which it is known; NaN if it never is."""
        rows, end_s = [read()], self.now_s + seconds
        while self.now_s < end_s:
            yield
            rows.append(read())
        known = [[v for v in column if v == v] for column in zip(*rows, strict=True)]
        return [sum(column) / len(column) if column else nan for column in known]

    def _starts(self, command: Command) -> bool:
        return isinstance(command, SetOutput | SetMode) and command.leaves(self.rig.safe_outputs)
