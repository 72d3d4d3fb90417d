"""The `kaibel design` commands, one for each published method."""

import typer

from kaibel.cli import (
    design_optimum,
    design_petlyuk,
    design_postfractionator,
    design_rate,
    design_sensors,
    design_structure,
    design_vmin,
)

app = typer.Typer(
    help="Minimum energy, the best operating point, sensors to control, and column structure.",
    no_args_is_help=True,
)
app.command()(design_vmin.vmin)
app.command()(design_optimum.optimum)
app.command()(design_sensors.sensors)
app.command()(design_petlyuk.petlyuk)
app.command()(design_postfractionator.postfractionator)
app.command()(design_structure.structure)
app.command()(design_rate.rate)
