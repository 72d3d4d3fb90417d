"""Plans, their queue, their records, and the start-up and shutdown sequences."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, Response
from pydantic import Field

from kaibel.api.command_submission import Done
from kaibel.api.context import Caller, Running, Submit
from kaibel.api.downloads import download, files
from kaibel.api.errors import COMMAND_PROBLEMS, ApiError
from kaibel.api.schemas.base import Body, Finite, Reply
from kaibel.control.regulatory.pi import Tuning
from kaibel.experiments.plans.parser import MAX_BYTES
from kaibel.experiments.records.record import Record, RunInfo
from kaibel.experiments.runtime import commands
from kaibel.experiments.runtime.runner import Runner

router = APIRouter(tags=["experiments"], responses=COMMAND_PROBLEMS)


class PlanText(Body):
    plan: Annotated[str, Field(max_length=MAX_BYTES)]
    """The TOML file's text."""
    source: Annotated[str, Field(max_length=200)] = "the plan"
    """What to call it in messages."""


class Abort(Body):
    keep_running: bool = False
    """After the clean-up, leave the column as it is, instead of stopping it."""


class PromptAnswer(Body):
    value: Finite | Annotated[str, Field(max_length=80)] | None = None
    """A number in the prompt's unit, a text such as "1.2 kg", or a choice. None only confirms."""


class CheckedPlan(Reply):
    name: str
    steps: list[str]


class Runs(Reply):
    runs: list[RunInfo]
    """The newest first."""
    held: str
    """Why the queue waits to be resumed; empty if it does not."""


class Proposal(Reply):
    loop: str
    sensor: str
    model_text: str
    misfit: float
    """The residual's RMS over the response's."""
    present: Tuning
    """At the time of the test."""
    tuning: Tuning | None
    objection: str
    """Why there is no tuning."""


async def _runner(context: Running) -> Runner:
    assert context.runner  # or these routes are not served
    return context.runner


Plans = Annotated[Runner, Depends(_runner)]


async def _in_turn(context: Running, caller: Caller) -> AsyncIterator[None]:
    with context.exports.slot(caller.name):
        yield


InTurn = [Depends(_in_turn, scope="function")]


def _info(runner: Runner, run: int) -> RunInfo:
    if (info := runner.runs.get(run)) is None:
        raise ApiError("unknown", "there is no such run")
    return info


def _record(runner: Runner, run: int) -> Record:
    if _info(runner, run).started is None:
        raise ApiError("conflict", f"run {run} has not started")
    runner.archive.wait()
    return runner.archive.record(run)


@router.post("/start-up")
async def start_up(runner: Plans, caller: Caller, submit: Submit) -> Done:
    """Operator. Runs the start-up sequence now; a running plan pauses. `new` is the run's id."""
    return await submit(commands.BeginSequence(runner, runner.sequence("start_up", caller)))


@router.post("/shut-down")
async def shut_down(runner: Plans, caller: Caller, submit: Submit) -> Done:
    """Operator. The orderly way to a stop, which takes three minutes. `/api/stop` is at once."""
    return await submit(commands.BeginSequence(runner, runner.sequence("shut_down", caller)))


@router.get("/experiments")
async def list_runs(runner: Plans, limit: Annotated[int, Query(ge=1, le=1000)] = 200) -> Runs:
    """Queued, running and past runs."""
    runs = sorted(runner.runs.values(), key=lambda info: -info.id)
    return Runs(runs=runs[:limit], held=runner.held)


@router.post("/experiments")
async def queue_plan(body: PlanText, runner: Plans, caller: Caller, submit: Submit) -> Done:
    """Operator. The plan is checked in full, and acts with your role. `new` is the run's id."""
    job = await asyncio.to_thread(runner.prepare, body.plan, body.source, caller)
    return await submit(commands.QueuePlan(runner, job))


@router.post("/experiments/check")
def check_plan(body: PlanText, runner: Plans, caller: Caller) -> CheckedPlan:
    """Checks a plan against this rig. Nothing moves."""
    plan = runner.prepare(body.plan, body.source, caller).plan
    return CheckedPlan(name=plan.heading.name, steps=plan.outline)


@router.post("/experiments/pause")
async def pause_run(runner: Plans, caller: Caller, submit: Submit) -> Done:
    """Operator. The plan's clock stops; outputs and loops stay as they are."""
    return await submit(commands.PauseRun(runner, caller.name))


@router.post("/experiments/resume")
async def resume_run(runner: Plans, submit: Submit) -> Done:
    """Operator. Resumes the paused run, and the queue if that is held."""
    return await submit(commands.ResumeRun(runner))


@router.get("/experiments/runs/{run}")
async def run_info(run: int, runner: Plans) -> RunInfo:
    """One run."""
    return _info(runner, run)


@router.post("/experiments/runs/{run}/abort")
async def abort_run(
    run: int, runner: Plans, caller: Caller, submit: Submit, body: Abort | None = None
) -> Done:
    """Operator. Runs the clean-up steps and stops the column; withdraws a run that is queued."""
    keep_running = bool(body and body.keep_running)
    return await submit(commands.AbortRun(runner, run, caller.name, keep_running))


@router.post("/experiments/runs/{run}/prompts/{number}")
async def answer_prompt(
    run: int, number: int, body: PromptAnswer, runner: Plans, caller: Caller, submit: Submit
) -> Done:
    """Operator. Answers the run's open `prompt`, which has that `number`."""
    prompt, value = getattr(runner.runs.get(run), "prompt", None), body.value
    if prompt and prompt.number == number:
        value = await asyncio.to_thread(prompt.read, value)
    return await submit(commands.AnswerPrompt(runner, run, number, value, caller.name))


@router.get(
    "/experiments/runs/{run}/report",
    dependencies=InTurn,
    response_class=Response,
    responses=files("html"),
)
def run_report(run: int, runner: Plans, beside: int | None = None) -> Response:
    """One HTML file that needs no network. With `beside`, the overlay of two runs."""
    from kaibel.experiments.reports.report import overlay_of, report_of

    record = _record(runner, run)
    if beside is None:
        return download(report_of(record).html(), f"kaibel-run-{run}", "html")
    overlay = overlay_of([record, _record(runner, beside)])
    return download(overlay.html(), f"kaibel-runs-{run}-and-{beside}", "html")


@router.get(
    "/experiments/runs/{run}/data",
    dependencies=InTurn,
    response_class=Response,
    responses=files("csv", "parquet"),
)
def run_data(
    run: int,
    runner: Plans,
    suffix: Annotated[Literal["csv", "parquet"], Query(alias="format")] = "csv",
) -> Response:
    """As a run file, or as Parquet."""
    return download(_record(runner, run).export(suffix), f"kaibel-run-{run}", suffix)


@router.get(
    "/experiments/runs/{run}/results",
    dependencies=InTurn,
    response_class=Response,
    responses=files("csv", "xlsx", "parquet"),
)
def run_results(
    run: int,
    runner: Plans,
    suffix: Annotated[Literal["csv", "xlsx", "parquet"], Query(alias="format")] = "csv",
) -> Response:
    """A row for each case of the run, in the units that the rig file chooses for display."""
    from kaibel.experiments.results.files import table_file
    from kaibel.experiments.results.table import results_table

    content = table_file(results_table(_record(runner, run)), suffix)
    return download(content, f"kaibel-results-{run}", suffix)


@router.get(
    "/experiments/runs/{run}/record",
    dependencies=InTurn,
    response_class=Response,
    responses=files("zip"),
)
def run_record(run: int, runner: Plans) -> Response:
    """The plan, the rig file, the version and seed, the data and the events."""
    return download(_record(runner, run).zipped(), f"kaibel-run-{run}", "zip")


@router.get("/experiments/runs/{run}/tuning", dependencies=InTurn)
def run_tuning(
    run: int,
    runner: Plans,
    closed_loop_time_s: Annotated[float | None, Query(ge=1, le=1e5)] = None,
) -> list[Proposal]:
    """SIMC settings from the run's step tests. An engineer applies one as any other tuning."""
    from kaibel.experiments.reports.tuning import proposals_of

    proposals = proposals_of(_record(runner, run), closed_loop_time_s)
    return [Proposal.model_validate(each) for each in proposals]
