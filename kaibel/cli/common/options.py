"""Arguments and options that several commands share."""

import os
from typing import Annotated, Any

import typer

from kaibel.plant.errors import InputError

RIG_HERE = f".{os.sep}rig.toml"


def rig_or_default(given: str | None) -> str | None:
    """Without a rig named, the one in the current directory; failing that None, the reference."""
    return RIG_HERE if given is None and os.path.lexists(RIG_HERE) else given


def _rig_here() -> str:
    if rig_or_default(None) is None:
        raise InputError("there is no rig.toml here; name the rig file, or run `kaibel init .`")
    return RIG_HERE


def rig_option(*, resolved: bool = True) -> Any:
    """Unless `resolved`, the command gets None for no --rig, and calls `rig_or_default` itself."""
    return typer.Option(
        "--rig",
        metavar="RIG",
        callback=rig_or_default if resolved else None,
        help="A rig file, its directory, or a shipped rig: pilot, reference or alkanes.",
        show_default="./rig.toml, or else reference",
    )


def quantity_option(name: str, unit: str, description: str, **details: Any) -> Any:
    """An option for a number in `unit`, which also takes a value such as "950 mbar"."""

    def parse(given: str | float) -> float:
        from kaibel.plant.units.conversion import to_unit

        try:
            return to_unit(given, unit)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    help_text = f"{description} A number without a unit is in {unit}."
    return typer.Option(name, parser=parse, metavar="VALUE", help=help_text, **details)


RigArgument = Annotated[
    str,
    typer.Argument(
        metavar="RIG",
        default_factory=_rig_here,
        help="The rig file, or the directory that holds rig.toml.",
        show_default="./rig.toml",
    ),
]
RigOption = Annotated[str | None, rig_option()]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
