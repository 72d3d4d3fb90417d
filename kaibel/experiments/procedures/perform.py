"""Carries out a plan's steps."""

from collections.abc import Mapping, Sequence
from math import inf, isnan, nan

from kaibel.control.alarm_conditions import SAMPLE_WANTED
from kaibel.experiments.plans import steps
from kaibel.experiments.plans.durations import format_duration
from kaibel.experiments.plans.steps import LOOP_SET, Step, Value, listed
from kaibel.experiments.procedures.excitation import prbs, step_test
from kaibel.experiments.procedures.prompting import ask
from kaibel.experiments.procedures.sequences import shut_down, start_up
from kaibel.experiments.procedures.step_context import (
    Activity,
    EndedEarly,
    RestartPhase,
    StepContext,
    StepFailed,
)
from kaibel.experiments.procedures.waiting import until_steady
from kaibel.experiments.records.record import Mark
from kaibel.plant.model.disturbances import upset_ranges
from kaibel.plant.tags import tags_of
from kaibel.supervisor.commands import AddNote, SelectLoopSet, SetMode, SetSetpoint
from kaibel.supervisor.commands.lab_samples import AddSamples
from kaibel.supervisor.commands.purity_control import SetPurityControl

_AVERAGING_S = 30.0


def perform_all(context: StepContext, sequence: Sequence[Step], prefix: str) -> Activity:
    for number, step in enumerate(sequence, 1):
        yield from perform(context, step, f"{prefix}{number}")


def perform(context: StepContext, step: Step, place: str) -> Activity:
    context.show(text := str(step.written))
    context.due_s = None
    phase = context.phases[-1].name if context.phases else ""
    context.record_event("step", text, place, {"do": step.do, "phase": phase})
    if isinstance(step, steps.Repeat):
        yield from _repeat(context, step, place)
    elif isinstance(step, steps.Phase):
        yield from _phase(context, step, place)
    else:
        began_s = context.now_s
        try:
            yield from _simple(context, step)
        except StepFailed as failure:
            raise StepFailed(f"{place} ({step.do}): {failure}") from None
        if context.now_s == began_s:  # or a long list of such steps would hold up one scan
            yield
    context.steps_done += 1


def _simple(context: StepContext, step: Step) -> Activity:
    match step:
        case steps.StartUp():
            yield from start_up(context, step)
        case steps.ShutDown():
            yield from shut_down(context)
        case steps.Ramp():
            yield from context.ramp(_absolute(context, step), step.duration)
        case steps.Set():
            yield from context.set(_absolute(context, step))
        case steps.ChangeMode():
            yield from _change_mode(context, step)
        case steps.UseLoopSet():
            yield from context.do(SelectLoopSet(step.name))
        case steps.ControlPurity():
            yield from context.do(SetPurityControl(**dict(step)))
        case steps.Wait():
            context.due_s = context.now_s + step.duration
            yield from context.sleep(step.duration)
        case steps.WaitUntil():
            yield from _wait_until(context, step)
        case steps.WaitSteady():
            if reason := (yield from until_steady(context, step.within, step.window, step.timeout)):
                _time_out(context, step, reason)
        case steps.StepTest():
            yield from step_test(context, step)
        case steps.Prbs():
            yield from prbs(context, step)
        case steps.Sample():
            yield from _ask_for_sample(context, step)
        case steps.Prompt():
            if not (yield from ask(context, step)):
                _time_out(context, step, "nobody answered")
        case steps.Note():
            yield from context.do(AddNote(step.text))
        case steps.Upset() if context.simulator:
            context.simulator.upset(**step.values)
        case steps.Fault() if context.simulator:
            context.simulator.inject(
                step.kind, step.target, size=step.size, duration_s=step.duration
            )
        case steps.ClearFaults() if context.simulator:
            context.simulator.clear()
        case _:
            raise StepFailed("cannot be done on this rig")


def _ask_for_sample(context: StepContext, step: steps.Sample) -> Activity:
    products = step.products or list(context.rig.products)
    names = ", ".join(products)
    context.record_event("sample_wanted", text := f"Draw a GC sample of {names} now", names)
    if context.simulator:
        context.pending_samples.append(AddSamples(context.simulator.draw_samples(products)))
    if step.timeout:
        prompt = steps.Prompt.model_construct(
            text=text, timeout=step.timeout, on_timeout="continue"
        )
        yield from _simple(context, prompt)
    elif not context.simulator:
        context.alarms[SAMPLE_WANTED] = f"The plan asks for a GC sample of {names}"


def _absolute(context: StepContext, step: steps.Set) -> dict[str, float]:
    values = step.scaled({tag: output.usual for tag, output in context.rig.all_outputs.items()})
    if not step.relative:
        return values
    return {tag: context.present(tag) + change for tag, change in values.items()}


def _change_mode(context: StepContext, step: steps.ChangeMode) -> Activity:
    loops, sensors = context.column_loops, context.rig.temperature_stages
    names = step.loops or [name for name, loop in loops.items() if loop.sensor in sensors]
    if step.hold_present:
        yield from context.do(*(SetMode(name, "manual") for name in names))

        def measured() -> list[float]:
            found = (context.snapshot.loops.get(name) for name in names)
            return [nan if f is None or f.measurement is None else f.measurement for f in found]

        means = dict(zip(names, (yield from context.mean(measured, _AVERAGING_S)), strict=True))
        if blind := [name for name, mean in means.items() if isnan(mean)]:
            raise StepFailed(f"the {blind[0]} loop has no good measurement to hold")
        yield from context.do(*(SetSetpoint(name, round(mean, 3)) for name, mean in means.items()))
    yield from context.do(*(SetMode(name, step.mode) for name in names))


def _wait_until(context: StepContext, step: steps.WaitUntil) -> Activity:
    low = -inf if step.above is None else step.above
    high = inf if step.below is None else step.below

    def holds() -> bool:
        return low < context.value(step.tag) < high

    if not (yield from context.until(holds, step.timeout, step.duration)):
        value = context.value(step.tag)
        _time_out(context, step, f"{step.tag} is {'not known' if isnan(value) else f'{value:.5g}'}")


def _time_out(
    context: StepContext, step: steps.WaitUntil | steps.WaitSteady | steps.Prompt, reason: str
) -> None:
    message = f"timed out after {format_duration(step.timeout)}: {reason}"
    if step.on_timeout == "fail":
        raise StepFailed(message)
    context.record_event("timed_out", f"The wait {message}")


def _phase(context: StepContext, step: steps.Phase, place: str) -> Activity:
    steps_done = context.steps_done
    context.phases.append(step)
    try:
        while True:
            try:
                return (yield from perform_all(context, step.steps, f"{place}."))
            except RestartPhase:
                if not step.restarts:
                    raise
                context.steps_done = steps_done
                context.record_event("phase_restarted", step.name, place)
    finally:
        context.phases.pop()


def _repeat(context: StepContext, step: steps.Repeat, place: str) -> Activity:
    cases, outer = step.cases, (context.case, context.settings)
    try:
        for number, (case, written) in enumerate(zip(cases, step.written.cases, strict=True), 1):
            label = listed(written) or f"round {number}"
            context.show(text := f"Case {number} of {len(cases)}: {label}")
            context.record_event("case", text, place)
            context.case, context.settings = outer[0] | written, outer[1] | case
            yield from _case(context, step, case, place)
    finally:
        context.case, context.settings = outer


def _case(
    context: StepContext, step: steps.Repeat, case: Mapping[str, Value], place: str
) -> Activity:
    start, settings, label = context.snapshot.time, context.settings, listed(context.case)

    def mark() -> None:
        if step.grid:
            end = context.snapshot.time
            context.marks.append(
                Mark(kind="case", start=start, end=end, label=label, settings=settings)
            )

    try:
        yield from _enter(context, case)
    except StepFailed as failure:
        raise StepFailed(f"{place} ({step.do}): {failure}") from None
    try:
        yield from perform_all(context, step.steps, f"{place}.")
    except EndedEarly:
        mark()
        raise
    mark()


def _enter(context: StepContext, case: Mapping[str, Value]) -> Activity:
    if LOOP_SET in case:
        yield from context.do(SelectLoopSet(str(case[LOOP_SET])))
    upsets, targets = upset_ranges(context.rig), {}
    settable = {n for n, tag in tags_of(context.rig).items() if tag.role in ("output", "setpoint")}
    for name, value in case.items():
        if name in upsets and context.simulator and not isinstance(value, str):
            context.simulator.upset(**{name: value})
        elif name in settable and isinstance(value, float):
            targets[name] = value
    yield from context.set(targets)
