"""Reads a plan. Nothing in it is ever evaluated as code."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, JsonValue, StringConstraints, ValidationError

from kaibel.experiments.plans.durations import Duration
from kaibel.experiments.plans.steps import STEPS, Group, StartUp, Step
from kaibel.plant.rig.document import (
    DocumentError,
    newer_format_problems,
    parse_document,
    read_document,
)
from kaibel.plant.rig.error_messages import explain, suggestion
from kaibel.plant.rig.schema.base import Problem, Table, Text

T = TypeVar("T", bound=Table)
ReadUnits = Callable[[str, dict[str, Any]], tuple[dict[str, Any], list[Problem]]]
"""From a step's `do` and its table to the keys that it has converted to numbers."""

FORMAT = 1
MAX_BYTES = 100_000
MAX_NESTING = 3
MAX_STEPS = 10_000
"""The limit on the steps performed, with every repeat counted."""


class PlanError(DocumentError):
    """A plan that cannot be run."""


class Offline(Table):
    """The settings for a rehearsal. A live run ignores them."""

    start: Literal["cold", "running"] | None = None
    """By default cold, if the plan has a start-up in it."""
    plant: dict[str, JsonValue] = {}
    """How the simulated plant differs from the rig file, by dotted path."""
    sample_delay: Duration = 1200.0
    """The time from drawing a simulated GC sample to its result."""


class Heading(Table):
    format: Literal[1]
    name: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=80)]
    description: Text | None = None
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    record_every: Annotated[Duration, Field(ge=0.1, le=600)] = 5.0
    time_limit: Annotated[Duration, Field(gt=0)] | None = None
    """The run fails if its steps take longer, pauses and clean-up not counted."""
    offline: Offline = Offline()
    steps: Annotated[list[Any], Field(min_length=1)]
    cleanup: list[Any] = []


@dataclass(frozen=True)
class Plan:
    """A parsed plan. Whether it suits a rig is for `checked_plan` to say."""

    text: str
    source: str
    heading: Heading
    steps: Sequence[Step]
    cleanup: Sequence[Step]

    @property
    def count(self) -> int:
        return sum(step.count for step in (*self.steps, *self.cleanup))

    @property
    def starts_cold(self) -> bool:
        if self.heading.offline.start:
            return self.heading.offline.start == "cold"
        return any(isinstance(step, StartUp) for _, step in self.walk())

    @property
    def outline(self) -> list[str]:
        return [f"{place.partition(' (')[0]}: {step.written}" for place, step in self.walk()]

    def walk(self) -> Iterator[tuple[str, Step]]:
        """Every step once, with its place."""
        yield from _walk(self.steps, "step ")
        yield from _walk(self.cleanup, "clean-up step ")


class _Unreadable(Step):
    """Keeps the numbering, while the rest of the plan is checked."""

    do = "?"


def read_plan_text(path: str | Path) -> str:
    return read_document(Path(path), MAX_BYTES, PlanError)


def parse_plan(
    text: str, source: str, units: ReadUnits | None = None
) -> tuple[Plan, list[Problem]]:
    """As much of the plan as can be read, and what is wrong with the rest."""
    if len(text.encode(errors="replace")) > MAX_BYTES:
        raise PlanError(source, [Problem("", f"is larger than the limit of {MAX_BYTES} bytes")])
    data = parse_document(text, source, PlanError)
    if problems := newer_format_problems(data, FORMAT):
        raise PlanError(source, problems)
    heading = _table(Heading, data, "", problems) or Heading(format=1, name="?", steps=[{}])
    steps = _steps(data.get("steps"), "step ", problems, units)
    plan = Plan(
        text, source, heading, steps, _steps(data.get("cleanup"), "clean-up step ", problems, units)
    )
    if plan.count > MAX_STEPS:
        raise PlanError(source, [Problem("", f"has more than {MAX_STEPS} steps, repeats counted")])
    return plan, problems


def _walk(steps: Sequence[Step], prefix: str) -> Iterator[tuple[str, Step]]:
    for number, step in enumerate(steps, 1):
        yield f"{prefix}{number} ({step.do})", step
        if isinstance(step, Group):
            yield from _walk(step.steps, f"{prefix}{number}.")


def _steps(
    tables: object, prefix: str, problems: list[Problem], units: ReadUnits | None
) -> list[Step]:
    if not isinstance(tables, list):
        return []
    return [
        _step(table, f"{prefix}{number}", problems, units) or _Unreadable()
        for number, table in enumerate(tables, 1)
    ]


def _step(
    table: object, place: str, problems: list[Problem], units: ReadUnits | None
) -> Step | None:
    action = table.get("do") if isinstance(table, dict) else None
    if not (isinstance(table, dict) and isinstance(action, str) and action in STEPS):
        hint = suggestion(str(action)[:40], STEPS) or f"; choose from {', '.join(STEPS)}"
        cause = "`do` is missing" if action is None else f"there is no step {action!r:.40}"
        problems.append(Problem(place, cause + hint))
        return None
    given = {key: value for key, value in table.items() if key != "do"}
    numbers, wrong = units(action, given) if units else ({}, [])
    problems += [Problem(f"{place} ({action}): {key}", cause) for key, cause in wrong]
    step = (
        None if wrong else _table(STEPS[action], given | numbers, f"{place} ({action})", problems)
    )
    if step:
        step.note_written({key: given[key] for key in numbers if given[key] != numbers[key]})
    if not issubclass(STEPS[action], Group):
        return step
    if place.count(".") >= MAX_NESTING:
        cause = f"phases and repeats can be nested {MAX_NESTING} deep at most"
        problems.append(Problem(place, cause))
        return None
    inner = _steps(given.get("steps"), f"{place}.", problems, units)
    return step and step.model_copy(update={"steps": inner})


def _table(kind: type[T], data: dict[str, Any], place: str, problems: list[Problem]) -> T | None:
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        found = dict(reversed(explain(error, kind, data)))  # a union has a cause for each member
        problems += [
            Problem(": ".join(filter(None, [place, key])), cause)
            for key, cause in reversed(found.items())
        ]
        return None
