"""Rehearses a plan on the virtual clock."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from kaibel.experiments.plans.parser import Plan, PlanError, read_plan_text
from kaibel.experiments.plans.steps import Prompt, Repeat, Upset
from kaibel.experiments.plans.validation import checked_plan
from kaibel.experiments.records.archive import Archive
from kaibel.experiments.records.record import PLANT_FILE, Record, RunInfo
from kaibel.experiments.runtime.commands import AnswerPrompt
from kaibel.experiments.runtime.runner import Job, Runner
from kaibel.plant.clock import VirtualClock
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig, RigError, load_rig, override_rig, rig_text
from kaibel.plant.rig.schema.base import Problem
from kaibel.sim.column.physics import HEAT_LOSS, HEAT_LOSS_REFUSED, Physics
from kaibel.sim.rig import SimulatedRig
from kaibel.supervisor.actors import Actor
from kaibel.testing.bench import Bench

REHEARSAL = Actor("rehearsal", "engineer")


def load_plan(path: str | Path, rig: Rig) -> Plan:
    """Read a plan, and validate it in full for a simulated `rig`."""
    simulator = SimulatedRig(rig, VirtualClock(), cold=True)
    plan = checked_plan(read_plan_text(path), str(path), rig, simulator, REHEARSAL)
    if unanswered := [
        Problem(place, "a rehearsal needs a `default` to answer with")
        for place, step in plan.walk()
        if isinstance(step, Prompt) and step.name and step.default is None
    ]:
        raise PlanError(plan.source, unanswered)
    try:
        plant_of(plan, rig)
    except RigError as error:
        problems = [Problem(f"offline.plant: {place}", cause) for place, cause in error.problems]
        raise PlanError(plan.source, problems) from None
    return plan


def plant_of(plan: Plan, rig: Rig) -> Rig:
    changes = dict(_flattened(plan.heading.offline.plant))
    return override_rig(rig, changes) if changes else rig


def _flattened(table: Mapping[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as nested tables."""
    return [
        pair
        for key, value in table.items()
        for pair in (
            _flattened(value, f"{prefix}{key}.")
            if isinstance(value, dict)
            else [(prefix + key, value)]
        )
    ]


def run_offline(
    plan: str | Path | Plan,
    directory: str | Path,
    *,
    rig: Rig | None = None,
    plant: Rig | None = None,
    seed: int | None = None,
    report: bool = True,
    progress: Callable[[RunInfo, float], None] | None = None,
    physics: Physics | None = None,
    estimate: bool = True,
) -> Record:
    """Run a plan to its end, and give its record, which is a new numbered one in `directory`.

    `plant` is the rig as it really is. Nobody is there to resume, so a trip aborts the run.
    `progress` gets the run and its simulated seconds, whenever it has moved on.
    `physics` is a column model of your own, which starts as it is, whatever the plan's steps.
    Without `estimate` it is quicker, and the record has no estimated purities.
    """
    rig = rig or load_rig()
    plan = plan if isinstance(plan, Plan) else load_plan(plan, rig)
    if seed is not None:
        plan = replace(plan, heading=plan.heading.model_copy(update={"seed": seed}))
    plant = plant_of(plan, plant or rig)
    cold = plan.starts_cold
    if physics is not None:
        _refuse_heat_loss_upsets(plan)
        cold = plan.heading.offline.start == "cold"
    with threadpool_limits(1), Archive(Path(directory), live=False, reports=False) as archive:
        bench = Bench(
            rig, plant=plant, seed=plan.heading.seed, cold=cold, physics=physics, estimate=estimate
        )
        runner = Runner(bench.supervisor, archive, bench.simulated, archive.reserve())
        files = {} if plant is rig else {PLANT_FILE: rig_text(plant)}
        number = runner.enqueue(Job(plan, REHEARSAL), bench.clock.now(), files)
        bench.supervisor.attach(runner.follow)
        try:
            _to_the_end(bench, runner, number, progress or (lambda info, seconds: None))
        finally:
            runner.close("the rehearsal was interrupted")
            archive.wait()
            if report and runner.runs[number].started:  # now that it has the last samples too
                archive.write_report(number)
    if archive.trouble:
        raise InputError(archive.trouble)
    return archive.record(number)


def _refuse_heat_loss_upsets(plan: Plan) -> None:
    problems = [
        Problem(place, HEAT_LOSS_REFUSED)
        for place, step in plan.walk()
        if (isinstance(step, Upset) and HEAT_LOSS in step.values)
        or (isinstance(step, Repeat) and HEAT_LOSS in step.grid)
    ]
    if problems:
        raise PlanError(plan.source, problems)


def _to_the_end(
    bench: Bench, runner: Runner, number: int, progress: Callable[[RunInfo, float], None]
) -> None:
    told = info = runner.runs[number]
    while not info.has_ended:
        if not bench.scan():
            raise RuntimeError("the supervisor met an internal error; the log has it")
        info = runner.active or runner.runs[number]
        if info.status == "paused" or runner.held:
            runner.abort(number, info.reason or runner.held, False, bench.clock.now())
            info = runner.runs[number]
        elif info.prompt:
            value = runner.execution_of(number).context.rehearsal_answer
            answer = AnswerPrompt(runner, number, info.prompt.number, value, REHEARSAL.name)
            bench.supervisor.submit(answer, REHEARSAL)
        if info is not told:
            progress(told := info, bench.clock.monotonic())
