"""`kaibel init`."""

from pathlib import Path
from typing import Annotated

import typer

from kaibel.plant.errors import InputError


def init(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="The rig's directory. It is created if necessary.")
    ],
    template: Annotated[
        str,
        typer.Option(
            help="The shipped rig to start from: pilot, alkanes, or reference, which is the "
            "pilot column with constant molar flow and no losses."
        ),
    ] = "pilot",
) -> None:
    """Write a commented DIR/rig.toml, wired to the simulator on this computer."""
    from kaibel.plant.rig import shipped_rig_text

    path, text = directory / "rig.toml", shipped_rig_text(template)
    if path.exists():
        raise InputError(f"{path}: exists already, and is left as it is")
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    shown = f'"{path}"' if " " in str(path) else path
    print(f"Wrote {path}. To try it, each in a terminal of its own:")
    for command in ("sim", "check", "run"):
        print(f"  kaibel {command} {shown}")
