"""Arguments and options that several commands share."""

from typing import Annotated

import typer

RigArgument = Annotated[
    str, typer.Argument(metavar="RIG", help="The rig file, or the directory that holds rig.toml.")
]
RigOption = Annotated[
    str | None,
    typer.Option(
        "--rig",
        metavar="RIG",
        help="A rig file, or a shipped rig: reference or alkanes.",
        show_default="reference",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
