"""`kaibel design`: its commands, by paper."""

import typer

from kaibel.cli import design_vmin

app = typer.Typer(
    help="Minimum energy, the best operating point, sensors to control, and column structure.",
    no_args_is_help=True,
)
app.command()(design_vmin.vmin)
