"""Validates a whole plan against a rig, before anything moves."""

import re
from collections.abc import Collection, Iterator, Mapping

from kaibel.control.errors import RefusedError
from kaibel.control.purity.settings import PuritySpec
from kaibel.control.regulatory.loop_settings import control_settings
from kaibel.experiments.plans import steps
from kaibel.experiments.plans.parser import Plan, PlanError, parse_plan
from kaibel.experiments.plans.steps import LOOP_SET, Step, Value
from kaibel.experiments.plans.units import UnitReader
from kaibel.experiments.runtime.simulator import Simulator
from kaibel.plant.errors import InputError
from kaibel.plant.model.conditions import Conditions
from kaibel.plant.model.disturbances import upset_ranges, with_settings
from kaibel.plant.rig import Rig
from kaibel.plant.rig.error_messages import suggestion
from kaibel.plant.rig.schema.base import Problem
from kaibel.plant.tags import setpoint_tag, tags_of
from kaibel.supervisor.actors import Actor, Role

_NOT_SIMULATED = "is for the simulator only, and this rig is real"


def checked_plan(text: str, source: str, rig: Rig, simulator: Simulator | None, by: Actor) -> Plan:
    """The plan, or a `PlanError` with every problem by its step."""
    plan, problems = parse_plan(text, source, UnitReader(rig))
    checker = _Checker(rig, simulator, by)
    problems += [
        Problem(place, cause) for place, step in plan.walk() for cause in checker.causes(step)
    ]
    if problems:
        raise PlanError(source, sorted(dict.fromkeys(problems), key=_order))
    return plan


def required_role(plan: Plan) -> Role:
    changes_loop_set = any(
        isinstance(step, steps.UseLoopSet)
        or (isinstance(step, steps.Repeat) and LOOP_SET in step.grid)
        for _, step in plan.walk()
    )
    return "engineer" if changes_loop_set else "operator"


def _order(problem: Problem) -> tuple[bool, list[int]]:
    found = re.match(r"(clean-up )?step ([\d.]+)", problem.place)
    return (bool(found[1]), [int(n) for n in found[2].split(".")]) if found else (False, [])


class _Checker:
    def __init__(self, rig: Rig, simulator: Simulator | None, actor: Actor) -> None:
        self._rig, self._simulator, self._actor = rig, simulator, actor
        loops = [loop for each in control_settings(rig).loops.values() for loop in each.values()]
        self._loops = {loop.output for loop in loops}
        self._ranges = {tag: (output.min, output.max) for tag, output in rig.all_outputs.items()}
        self._ranges |= {setpoint_tag(loop.output): loop.setpoint_range for loop in loops}
        self._usual = {tag: output.usual for tag, output in rig.all_outputs.items()}
        self._switches = {tag for tag, output in rig.outputs.items() if output.kind == "switch"}
        self._tags, self._upsets = tags_of(rig), upset_ranges(rig)

    def causes(self, step: Step) -> Iterator[str]:
        if step.simulator_only and self._simulator is None:
            yield _NOT_SIMULATED
            return
        match step:
            case steps.Set(of_operating_point=True) if step.values.keys() - self._usual:
                yield from _known("output", step.values, self._usual)
            case steps.Set():
                yield from self._targets(step.scaled(self._usual), step.relative)
                if isinstance(step, steps.Ramp):
                    for tag in self._switches & step.values.keys():
                        yield f"{tag} is a switch, so it cannot be ramped"
            case steps.ChangeMode():
                yield from _known("loop", step.loops or [], self._loops)
            case steps.UseLoopSet():
                yield from self._loop_set(step.name)
            case steps.ControlPurity():
                try:
                    PuritySpec.of(self._rig).changed(
                        self._rig, None, step.limits, step.heater_limit_kw
                    )
                except RefusedError as error:
                    yield str(error)
            case steps.WaitUntil():
                yield from _known("tag", [step.tag], self._tags)
            case steps.WaitSteady():
                yield from _known("tag", step.within, self._tags)
            case steps.Excitation():
                yield from self._excitation(step)
            case steps.Sample():
                yield from _known("product", step.products or [], self._rig.products)
            case steps.Repeat():
                for name, values in step.grid.items():
                    for value in values:
                        yield from self._grid_point(name, value, step.prompts_for(name))
            case steps.Upset():
                yield from self._upset(step.values)
            case steps.Fault() if self._simulator:
                try:
                    self._simulator.check_fault(step.kind, step.target, step.size)
                except InputError as error:
                    yield str(error)

    def _targets(self, values: Mapping[str, float], relative: bool = False) -> Iterator[str]:
        yield from _known("output or setpoint", values, self._ranges)
        for tag in filter(self._ranges.__contains__, values):
            low, high = self._ranges[tag]
            low, high = (low - high, high - low) if relative else (low, high)
            if tag in self._switches and values[tag] not in (low, 0, high):
                yield f"{tag} is a switch, so it must be 0 or 1, not {values[tag]:g}"
            elif not low <= values[tag] <= high:
                unit = self._tags[tag].unit
                yield f"{tag} must be from {low:.5g} to {high:.5g} {unit}, not {values[tag]:g}"

    def _excitation(self, step: steps.Excitation) -> Iterator[str]:
        if step.output in self._switches:
            yield f"{step.output} is a switch, so it cannot be moved by a `size`"
        elif step.output in self._usual:
            yield from self._targets({step.output: step.size}, relative=True)
        yield from _known("output", [step.output], self._usual)
        shortest_s = max(self._rig.control.scan_s, self._rig.funnels.cycle_s)
        if isinstance(step, steps.Prbs) and not shortest_s <= step.bit <= step.duration / 7:
            yield f"`bit` must be from {shortest_s:g} s to a seventh of `duration`"

    def _loop_set(self, name: Value) -> Iterator[str]:
        yield from _known("set of loops", [str(name)], self._rig.control.sets)
        if not self._actor.has("engineer"):
            yield "changing the set of loops takes the role of engineer"

    def _upset(self, values: Mapping[str, float | list[float]]) -> Iterator[str]:
        for name, value in values.items():
            try:
                with_settings(self._rig, Conditions(self._rig), {name: value}, self._upsets)
            except InputError as error:
                yield str(error)

    def _grid_point(self, name: str, value: Value, is_prompted: bool) -> Iterator[str]:
        if name == LOOP_SET:
            yield from self._loop_set(value)
        elif is_prompted and name not in self._ranges and name not in self._upsets:
            return
        elif name in self._upsets and self._simulator is None and not is_prompted:
            yield f"{name} {_NOT_SIMULATED}"
        elif name in self._upsets and not isinstance(value, str):
            yield from self._upset({name: value})
        elif isinstance(value, float):
            yield from self._targets({name: value})
        elif name not in self._ranges:
            yield from _known("output or setpoint", [name], self._ranges)
        else:
            yield f"{name} takes numbers, not {value!r:.40}"


def _known(what: str, names: Collection[str], known: Collection[str]) -> Iterator[str]:
    for name in names:
        if name not in known:
            choices = f"; choose from {', '.join(sorted(known))}" if len(known) < 16 else ""
            yield f"there is no {what} {name!r:.40}{suggestion(name[:40], known) or choices}"
