"""`kaibel design`, with one module for each of its commands."""

import typer

from kaibel.cli.design import optimum, petlyuk, postfractionator, rate, sensors, structure, vmin

app = typer.Typer(
    help="Find the minimum energy, optimal operation, best sensors and structure of a column.",
    no_args_is_help=True,
)
app.command()(vmin.vmin)
app.command()(optimum.optimum)
app.command()(sensors.sensors)
app.command()(petlyuk.petlyuk)
app.command()(postfractionator.postfractionator)
app.command()(structure.structure)
app.command()(rate.rate)
