"""The `kaibel` command. Each command imports what it needs when it runs, so help is instant."""

import io
import sys
from typing import Annotated

import typer

from kaibel.cli import (
    calibrate,
    check,
    design,
    discover,
    estimate,
    experiment,
    history,
    init,
    lab_samples,
    run,
    sim,
    steady,
    users,
)
from kaibel.cli.common.rig_notice import naming_the_rig
from kaibel.cli.demo import command
from kaibel.plant.errors import InputError

app = typer.Typer(
    help="Supervise, simulate and analyse a Kaibel distillation column.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(command.demo)
app.command()(init.init)
app.command()(run.run)
app.command()(check.check)
app.command()(check.certificates)
app.command()(discover.discover)
app.command()(sim.sim)
app.command()(steady.steady)
app.command()(estimate.estimate)
app.command()(estimate.validate)
app.command()(calibrate.calibrate)
app.add_typer(experiment.app, name="experiment")
app.add_typer(design.app, name="design")
app.add_typer(history.app, name="history")
app.add_typer(lab_samples.app, name="samples")
app.add_typer(users.user_app, name="user")
app.add_typer(users.token_app, name="token")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"kaibel {version('kaibel')}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """The options that come before a command."""
    context.with_resource(naming_the_rig())


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # "°C" must not crash a console that cannot show it, and a pipe must see each line.
            stream.reconfigure(errors="replace", line_buffering=True)
    try:
        app(prog_name="kaibel")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
