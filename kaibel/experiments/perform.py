"""Carries out a plan's steps."""

from collections.abc import Mapping, Sequence
from math import inf, isnan, nan

from kaibel.control.alarm_conditions import SAMPLE_WANTED
from kaibel.experiments import steps
from kaibel.experiments.durations import spoken
from kaibel.experiments.excitation import prbs, step_test
from kaibel.experiments.hands import Activity, Hands, StepFailed
from kaibel.experiments.record import Mark
from kaibel.experiments.sequences import shut_down, start_up
from kaibel.experiments.steps import LOOP_SET, Step, Value, listed
from kaibel.experiments.waiting import until_steady
from kaibel.plant.settable import upset_ranges
from kaibel.supervisor.commands import AddNote, SelectLoopSet, SetMode, SetSetpoint
from kaibel.supervisor.purity_commands import SetPurityControl
from kaibel.supervisor.samples import AddSamples

_AVERAGING_S = 30.0


def perform_all(hands: Hands, sequence: Sequence[Step], prefix: str) -> Activity:
    for number, step in enumerate(sequence, 1):
        yield from perform(hands, step, f"{prefix}{number}")


def perform(hands: Hands, step: Step, place: str) -> Activity:
    hands.doing = str(step)
    hands.say("step", hands.doing, place)
    if isinstance(step, steps.Repeat):
        yield from _repeat(hands, step, place)
    else:
        began_s = hands.now_s
        try:
            yield from _simple(hands, step)
        except StepFailed as failure:
            raise StepFailed(f"{place} ({step.do}): {failure}") from None
        if hands.now_s == began_s:  # or a long list of such steps would hold up one scan
            yield
    hands.steps_done += 1


def _simple(hands: Hands, step: Step) -> Activity:
    match step:
        case steps.StartUp():
            yield from start_up(hands)
        case steps.ShutDown():
            yield from shut_down(hands)
        case steps.Ramp():
            yield from hands.ramp(_absolute(hands, step), step.duration)
        case steps.Set():
            yield from hands.set(_absolute(hands, step))
        case steps.ChangeMode():
            yield from _change_mode(hands, step)
        case steps.UseLoopSet():
            yield from hands.do(SelectLoopSet(step.name))
        case steps.ControlPurity():
            yield from hands.do(SetPurityControl(**dict(step)))
        case steps.Wait():
            yield from hands.sleep(step.duration)
        case steps.WaitUntil():
            yield from _wait_until(hands, step)
        case steps.WaitSteady():
            if reason := (yield from until_steady(hands, step.within, step.window, step.timeout)):
                _time_out(hands, step, reason)
        case steps.StepTest():
            yield from step_test(hands, step)
        case steps.Prbs():
            yield from prbs(hands, step)
        case steps.Sample():
            _ask_for_sample(hands, step.products or list(hands.rig.products))
        case steps.Note():
            yield from hands.do(AddNote(step.text))
        case steps.Upset() if hands.simulator:
            hands.simulator.upset(**step.values)
        case steps.Fault() if hands.simulator:
            hands.simulator.inject(step.kind, step.target, size=step.size, duration_s=step.duration)
        case steps.ClearFaults() if hands.simulator:
            hands.simulator.clear()
        case _:
            raise StepFailed("cannot be done on this rig")


def _ask_for_sample(hands: Hands, products: list[str]) -> None:
    names = ", ".join(products)
    hands.say("sample_wanted", f"Draw a GC sample of {names} now", names)
    if hands.simulator:
        hands.at_the_lab.append(AddSamples(hands.simulator.draw_samples(products)))
    else:
        hands.alarms[SAMPLE_WANTED] = f"The plan asks for a GC sample of {names}"


def _absolute(hands: Hands, step: steps.Set) -> dict[str, float]:
    if not step.relative:
        return step.values
    return {tag: hands.present(tag) + change for tag, change in step.values.items()}


def _change_mode(hands: Hands, step: steps.ChangeMode) -> Activity:
    loops, sensors = hands.snapshot.loops, hands.rig.temperature_stages
    names = step.loops or [name for name, loop in loops.items() if loop.sensor in sensors]
    if step.hold_present:
        yield from hands.do(*(SetMode(name, "manual") for name in names))

        def measured() -> list[float]:
            found = (hands.snapshot.loops.get(name) for name in names)
            return [nan if f is None or f.measurement is None else f.measurement for f in found]

        means = dict(zip(names, (yield from hands.mean(measured, _AVERAGING_S)), strict=True))
        if blind := [name for name, mean in means.items() if isnan(mean)]:
            raise StepFailed(f"the {blind[0]} loop has no good measurement to hold")
        yield from hands.do(*(SetSetpoint(name, round(mean, 3)) for name, mean in means.items()))
    yield from hands.do(*(SetMode(name, step.mode) for name in names))


def _wait_until(hands: Hands, step: steps.WaitUntil) -> Activity:
    low = -inf if step.above is None else step.above
    high = inf if step.below is None else step.below

    def holds() -> bool:
        return low < hands.value(step.tag) < high

    if not (yield from hands.until(holds, step.timeout, step.duration)):
        value = hands.value(step.tag)
        _time_out(hands, step, f"{step.tag} is {'not known' if isnan(value) else f'{value:.5g}'}")


def _time_out(hands: Hands, step: steps.WaitUntil | steps.WaitSteady, reason: str) -> None:
    message = f"timed out after {spoken(step.timeout)}: {reason}"
    if step.on_timeout == "fail":
        raise StepFailed(message)
    hands.say("timed_out", f"The wait {message}")


def _repeat(hands: Hands, step: steps.Repeat, place: str) -> Activity:
    cases = step.cases
    for number, case in enumerate(cases, 1):
        label, start = listed(case) or f"round {number}", hands.snapshot.time
        hands.say("case", f"Case {number} of {len(cases)}: {label}", place)
        try:
            yield from _enter(hands, case)
        except StepFailed as failure:
            raise StepFailed(f"{place} ({step.do}): {failure}") from None
        yield from perform_all(hands, step.steps, f"{place}.")
        if step.grid:
            hands.marks.append(Mark(kind="case", start=start, end=hands.snapshot.time, label=label))


def _enter(hands: Hands, case: Mapping[str, Value]) -> Activity:
    if LOOP_SET in case:
        yield from hands.do(SelectLoopSet(str(case[LOOP_SET])))
    upsets, targets = upset_ranges(hands.rig), {}
    for name, value in case.items():
        if name in upsets and hands.simulator and not isinstance(value, str):
            hands.simulator.upset(**{name: value})
        elif isinstance(value, float):
            targets[name] = value
    yield from hands.set(targets)
