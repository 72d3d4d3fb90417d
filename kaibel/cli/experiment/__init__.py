"""`kaibel experiment`: its commands, and those that control the queue of a running supervisor."""

from typing import Annotated

import typer

from kaibel.cli.common.connection import UrlOption, connected
from kaibel.cli.common.options import JsonOption
from kaibel.cli.experiment import results, sweep
from kaibel.cli.experiment import run as run_command

app = typer.Typer(
    help="Check, rehearse and run experiment plans, and report their results.", no_args_is_help=True
)
app.command()(run_command.run)
app.command()(run_command.check)
app.command()(sweep.sweep)
app.command()(results.report)
app.command()(results.export)
app.command()(results.results)
app.command()(results.figure)
app.command()(results.tune)


@app.command("list")
def list_runs(url: UrlOption = None, as_json: JsonOption = False) -> None:
    """List the supervisor's queued, running and past runs."""
    with connected(url) as client:
        runs = client.runs()[::-1]
    if as_json:
        print(f"[{', '.join(info.model_dump_json() for info in runs)}]")
        return
    for info in runs:
        details = info.reason or info.doing
        line = (
            f"{info.id:4}  {info.status:11}  {info.queued.astimezone():%Y-%m-%d %H:%M}  {info.name}"
        )
        print(run_command.printable(f"{line}: {details}" if details else line))
    if not runs:
        print("There are no runs yet.")


@app.command()
def pause(url: UrlOption = None) -> None:
    """Pause the running plan. Outputs and loops stay as they are."""
    with connected(url) as client:
        client.pause()
    print("Paused.")


@app.command()
def resume(url: UrlOption = None) -> None:
    """Resume the paused plan, or a queue that is held."""
    with connected(url) as client:
        client.resume()
    print("Resumed.")


@app.command(context_settings={"ignore_unknown_options": True})  # so that -5 is a value
def answer(
    value: Annotated[
        str | None, typer.Argument(help='A number, a text such as "1.2 kg", or a choice.')
    ] = None,
    url: UrlOption = None,
) -> None:
    """Answer the running plan's prompt. Without a value, confirm that you have done as it asks."""
    from kaibel.plant.errors import InputError

    with connected(url) as client:
        if (active := client.state().run) is None or active.prompt is None:
            raise InputError("no plan is waiting for an answer")
        client.answer(active.id, active.prompt.number, value)
    print(run_command.printable(f"Answered: {active.prompt.text}"))


@app.command()
def abort(
    run: Annotated[
        int | None, typer.Argument(help="The run's number.", show_default="the one that is running")
    ] = None,
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Do not stop the column after the clean-up.")
    ] = False,
    url: UrlOption = None,
) -> None:
    """End a run: its clean-up steps run, and then the column is stopped."""
    from kaibel.plant.errors import InputError

    with connected(url) as client:
        if run is None:
            if (active := client.state().run) is None:
                raise InputError("nothing is running; give the number of a queued run")
            run = active.id
        was_queued = client.run(run).status == "queued"
        client.abort(run, keep_running=keep_running)
    then = "the column keeps running" if keep_running else "then the column is stopped"
    print(f"Run {run} is withdrawn." if was_queued else f"Run {run} cleans up; {then}.")
