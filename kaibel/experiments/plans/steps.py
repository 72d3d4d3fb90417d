"""The steps of a plan. They are only data; other modules validate and perform them."""

from collections.abc import Mapping
from itertools import product
from math import prod
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PrivateAttr, StringConstraints, model_validator

from kaibel.control.purity.settings import Objective, PurityMode
from kaibel.control.regulatory.loop import Mode
from kaibel.experiments.plans.durations import Duration, format_duration
from kaibel.experiments.records.prompts import OpenPrompt
from kaibel.plant.errors import InputError
from kaibel.plant.rig.schema.base import Name, Positive, Table, Text

LOOP_SET = "loop_set"

Value = float | list[float] | str
Targets = Annotated[dict[Name, float], Field(min_length=1)]
OnTimeout = Literal["fail", "continue"]


Label = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=40)]


def shown(value: Value) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def listed(values: Mapping[str, Value]) -> str:
    return ", ".join(f"{name} = {shown(value)}" for name, value in values.items())


class Step(Table):
    do: ClassVar[str]
    simulator_only: ClassVar[bool] = False
    _given: dict[str, Any] = PrivateAttr(default_factory=dict)

    def note_written(self, given: dict[str, Any]) -> None:
        self._given = given

    @property
    def written(self) -> Self:
        """A copy for display only, whose values have their units as the plan states them."""
        return self.model_copy(update=self._given)

    def __str__(self) -> str:
        return self.do.replace("_", " ").capitalize()

    @property
    def count(self) -> int:
        """How many steps are performed for it."""
        return 1


class StartUp(Step):
    do = "start_up"
    until: Literal["total_reflux", "loops_closed", "settled"] = "settled"
    feed_factor: Annotated[float, Field(ge=0.5, le=2)] = 1.0
    """The feed while the draws open, over that of the operating point."""

    def __str__(self) -> str:
        goals = {"total_reflux": " to total reflux", "loops_closed": " and close the loops"}
        return f"Start up{goals.get(self.until, '')}"


class ShutDown(Step):
    do = "shut_down"


class Set(Step):
    do = "set"
    values: Targets
    """By tag: outputs and setpoints."""
    relative: bool = False
    of_operating_point: bool = False
    """Each value is a multiple of that output at the rig's operating point."""

    def __str__(self) -> str:
        values = listed(self.values).replace("=", "by" if self.relative else "to")
        word = "of" if values.endswith("%") else "times"
        scale = f" {word} the operating point" if self.of_operating_point else ""
        return f"{super().__str__()} {values}{scale}"

    def scaled(self, operating_outputs: Mapping[str, float]) -> dict[str, float]:
        """The values in their tags' units."""
        if not self.of_operating_point:
            return self.values
        return {tag: value * operating_outputs[tag] for tag, value in self.values.items()}


class Ramp(Set):
    do = "ramp"
    duration: Duration

    def __str__(self) -> str:
        return f"{super().__str__()} over {format_duration(self.duration)}"


class ChangeMode(Step):
    do = "mode"
    mode: Mode
    loops: Annotated[list[Name], Field(min_length=1)] | None = None
    """By default, the temperature loops."""
    hold_present: bool = False
    """Take each setpoint from the present measurement."""

    def __str__(self) -> str:
        return f"Put {', '.join(self.loops or ['the temperature loops'])} in {self.mode}"


class UseLoopSet(Step):
    do = LOOP_SET
    name: Name

    def __str__(self) -> str:
        return f"Use the loops {self.name}"


class ControlPurity(Step):
    do = "purity_control"
    mode: PurityMode | None = None
    objective: Objective | None = None
    limits: Targets | None = None
    heater_limit_kw: float | None = None

    def __str__(self) -> str:
        given = {key: value for key, value in self if value is not None and key != "limits"}
        return f"Purity control: {listed(given | (self.limits or {}))}"


class Wait(Step):
    do = "wait"
    duration: Duration

    def __str__(self) -> str:
        return f"Wait {format_duration(self.duration)}"


class WaitUntil(Step):
    do = "wait_until"
    tag: Name
    above: float | None = None
    below: float | None = None
    duration: Duration = 0.0
    """For how long it must hold without a break."""
    timeout: Duration
    on_timeout: OnTimeout = "fail"

    @model_validator(mode="after")
    def _can_hold(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("give `above`, `below` or both")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise ValueError("no value is both above `above` and below `below`")
        if self.duration >= self.timeout:
            raise ValueError("`timeout` must be longer than `duration`")
        return self

    def __str__(self) -> str:
        sides = (("above", self.above), ("below", self.below))
        bounds = " and ".join(
            f"{side} {shown(bound)}" for side, bound in sides if bound is not None
        )
        return f"Wait until {self.tag} is {bounds}"


class WaitSteady(Step):
    do = "wait_steady"
    within: dict[Name, Positive] = {}
    """By tag, the drift over one window that counts as none. By default, every temperature."""
    window: Duration = 900.0
    timeout: Duration
    on_timeout: OnTimeout = "fail"

    @model_validator(mode="after")
    def _window_fits(self) -> Self:
        if not 120 <= self.window < self.timeout:
            raise ValueError("`window` (15 min by default) must be from 2 min to under `timeout`")
        return self

    def __str__(self) -> str:
        return f"Wait for a steady state{' of ' * bool(self.within)}{', '.join(self.within)}"


class Excitation(Step):
    output: Name
    size: float
    duration: Duration
    baseline: Duration = 120.0

    @model_validator(mode="after")
    def _moves_something(self) -> Self:
        if self.size == 0 or min(self.duration, self.baseline) < 30:
            raise ValueError("`size` cannot be 0, nor `duration` or `baseline` under 30 s")
        return self


class StepTest(Excitation):
    do = "step_test"

    def __str__(self) -> str:
        return f"Step {self.output} by {shown(self.size)} for {format_duration(self.duration)}"


class Prbs(Excitation):
    do = "prbs"
    bit: Duration
    """The shortest time between two switches."""

    def __str__(self) -> str:
        size = shown(self.size).lstrip("-")
        return f"PRBS of ±{size} on {self.output} for {format_duration(self.duration)}"


class Sample(Step):
    do = "sample"
    products: Annotated[list[Name], Field(min_length=1)] | None = None
    timeout: Annotated[Duration, Field(gt=0)] | None = None
    """How long to wait for a person to confirm it. Without one, the plan goes straight on."""

    def __str__(self) -> str:
        return f"Ask for a GC sample of {', '.join(self.products or ['every product'])}"


class Note(Step):
    do = "note"
    text: Text


class Prompt(Step):
    do = "prompt"
    text: Text
    """`{name}` in it stands for the value of that entry of an enclosing grid."""
    timeout: Annotated[Duration, Field(gt=0)]
    on_timeout: OnTimeout = "fail"
    name: Name | None = None
    unit: Label | None = None
    min: float | None = None
    max: float | None = None
    choices: Annotated[list[Label], Field(min_length=2, max_length=20)] | None = None
    default: float | str | None = None
    """What a rehearsal answers. It never stands in for a person's answer."""

    @model_validator(mode="after")
    def _can_be_answered(self) -> Self:
        numeric = {"unit", "min", "max"} & self.model_fields_set
        if self.name is None and (numeric or self.choices or self.default is not None):
            raise ValueError("give the value a `name`, under which it is recorded")
        if self.choices and numeric:
            raise ValueError(f"`{min(numeric)}` is for a number, and not for `choices`")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("`min` must be below `max`")
        if self.default is not None:
            try:
                self.opened(0, {}).check(self.default)
            except InputError as error:
                raise ValueError(f"`default`: {error}") from None
        return self

    def __str__(self) -> str:
        return f"Ask: {self.text}"

    def mentions(self, name: str) -> bool:
        return f"{{{name}}}" in self.text

    def opened(self, number: int, case: Mapping[str, Value]) -> OpenPrompt:
        text = self.text
        for name, value in case.items():
            text = text.replace(f"{{{name}}}", shown(value))
        limits = self.model_dump(include={"name", "min", "max", "choices"})
        return OpenPrompt(number=number, text=text, unit=self.unit or "", **limits)


class Group(Step):
    steps: Annotated[list[Any], Field(min_length=1)]
    """Each is a `Step`, once the plan has been read."""

    @property
    def count(self) -> int:
        each: int = sum(step.count for step in self.steps)
        return 1 + each

    def prompts_for(self, name: str) -> bool:
        """Whether a prompt among its steps tells a person the value of this entry of a grid."""
        return any(
            step.prompts_for(name) if isinstance(step, Group) else step.mentions(name)
            for step in self.steps
            if isinstance(step, Group | Prompt)
        )


class Phase(Group):
    do = "phase"
    name: Annotated[Text, Field(max_length=80)]

    def __str__(self) -> str:
        return self.name

    @property
    def restarts(self) -> bool:
        """Whether it can begin again on a column that has stopped."""
        return isinstance(self.steps[0], StartUp)


class Repeat(Group):
    do = "repeat"
    grid: dict[Name, Annotated[list[Value], Field(min_length=1)]] = {}
    """Outputs, setpoints, upsets, `loop_set` or names in prompts. The last one changes fastest."""
    times: Annotated[int, Field(ge=1)] = 1

    def __str__(self) -> str:
        counts = [f"{len(v)} value{'s' * (len(v) > 1)} of {name}" for name, v in self.grid.items()]
        counts += [f"{self.times} rounds"] if self.times > 1 or not counts else []
        return f"Repeat for {' × '.join(counts)}"

    @property
    def cases(self) -> list[dict[str, Value]]:
        points = [dict(zip(self.grid, each, strict=True)) for each in product(*self.grid.values())]
        return points * self.times

    @property
    def count(self) -> int:
        return 1 + self.times * prod(map(len, self.grid.values())) * (super().count - 1)


class Upset(Step):
    do = "upset"
    simulator_only = True
    values: Annotated[dict[Name, float | list[float]], Field(min_length=1)]

    def __str__(self) -> str:
        return f"Upset the simulator: {listed(self.values)}"


class Fault(Step):
    do = "fault"
    simulator_only = True
    kind: Name
    target: Name | None = None
    size: float | None = None
    duration: Annotated[Duration, Field(gt=0)] | None = None

    def __str__(self) -> str:
        return f"Simulate the fault {self.kind} {self.target or ''}".rstrip()


class ClearFaults(Step):
    do = "clear_faults"
    simulator_only = True


STEPS: dict[str, type[Step]] = {
    kind.do: kind
    for kind in (
        *(StartUp, ShutDown, Set, Ramp, ChangeMode, UseLoopSet, Wait, WaitUntil, WaitSteady),
        *(ControlPurity, StepTest, Prbs, Sample, Note, Prompt, Phase, Repeat),
        *(Upset, Fault, ClearFaults),
    )
}
