"""Options and output that the `kaibel design` commands share."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kaibel.cli.common.options import quantity_option
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from kaibel.design.shortcut.feed import Feed
    from kaibel.design.shortcut.stage_model_check import Check


def text_option(name: str, example: str, description: str) -> Any:
    return typer.Option(name, metavar=example, help=description, show_default=False)


def _html_path(path: Path | None) -> Path | None:
    """Check the path before the work starts. The suffix guards against overwriting a rig file."""
    if path is not None and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--plot {path}: the name must end in .html")
    if path is not None and not path.parent.is_dir():
        raise InputError(f"--plot {path}: there is no directory {path.parent}")
    return path


PlotOption = Annotated[
    Path | None,
    typer.Option(
        "--plot", metavar="FILE.html", callback=_html_path, help="Write the plots to this file."
    ),
]
AlphaOption = Annotated[
    str | None, text_option("--alpha", "A,B,..", "The components' relative volatilities.")
]
ComponentsOption = Annotated[
    str | None, text_option("--components", "NAME,..", "The components' names, instead of --alpha.")
]
ZOption = Annotated[str | None, text_option("--z", "A,B,..", "The feed's mole fractions.")]
QOption = Annotated[
    float | None,
    typer.Option("--q", help="The feed's liquid fraction.", show_default="1, or the rig's"),
]
FlowOption = Annotated[
    float, typer.Option("--flow", help="The feed flow. The results have the same unit.")
]
PressureOption = Annotated[
    float,
    quantity_option("--pressure", "kPa", "The pressure for the volatilities of --components."),
]
GroupsOption = Annotated[
    str | None,
    text_option("--groups", "N,N,..", "The number of components in each product, lightest first."),
]
CheckOption = Annotated[
    int | None,
    typer.Option(
        "--check",
        metavar="STAGES",
        help="Also optimise the stage model with this many stages in each section, such as 50.",
    ),
]


def numbers(option: str, text: str) -> list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise InputError(f"{option} {text:.80}: write numbers with commas between, such as 0.3,0.7")
    return values


def counts(option: str, text: str, length: int | None = None) -> list[int]:
    values = numbers(option, text)
    if length not in (None, len(values)):
        raise InputError(f"{option} {text:.80}: write {length} numbers, not {len(values)}")
    if any(value % 1 for value in values):
        raise InputError(f"{option} {text:.80}: write whole numbers")
    return [int(value) for value in values]


def component_names(text: str) -> list[str]:
    """A comma between two digits belongs to a name, as in 2,2-dimethylbutane."""
    names = [name.strip() for name in re.split(r"(?<!\d),|,(?!\d)", text)]
    if not all(names):
        raise InputError(f"--components {text:.80}: a name is empty")
    return names


def given_feed(
    alpha: str | None,
    components: str | None,
    z: str | None,
    q: float | None,
    flow: float,
    pressure_kpa: float,
) -> "Feed":
    if (alpha is None) == (components is None) or z is None:
        raise InputError("give the feed as --z with either --alpha or --components")
    fractions, liquid = numbers("--z", z), 1.0 if q is None else q
    if components is not None:
        from kaibel.design.shortcut.volatility import named_feed

        return named_feed(component_names(components), fractions, liquid, flow, pressure_kpa)
    from kaibel.design.shortcut.feed import make_feed

    return make_feed(numbers("--alpha", alpha or ""), fractions, liquid, flow)


def print_json(data: object) -> None:
    """Print as JSON, with dataclasses as objects."""
    print(json.dumps(data, indent=2, allow_nan=False, default=vars))


def spinner(what: str) -> AbstractContextManager[object]:
    """A spinner, on a terminal only."""
    from rich.console import Console

    return Console(stderr=True).status(what)


def say(text: str) -> None:
    """A paragraph, wrapped to the terminal."""
    from rich.console import Console

    Console(markup=False, highlight=False, emoji=False).print(text)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Numbers get five significant digits, and None an empty cell."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    first, *rest = headings
    columns = [Column(heading, justify="right", overflow="fold") for heading in rest]
    table = Table(Column(first, overflow="fold"), *columns, box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        table.add_row(*(_cell(value) for value in row))
    Console(markup=False, highlight=False, emoji=False).print(table)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:#.5g}".rstrip(".")
    return "" if value is None else str(value)


def percent(fraction: float) -> str:
    return f"{round(100 * fraction, 1) + 0:.1f} %"


def print_check(check: "Check") -> None:
    say(
        f"With {check.stages} stages in each section, the stage model's least boil-up is "
        f"{check.stage_model:.5g}. The shortcut's is {check.shortcut:.5g}, a difference of "
        f"{percent(check.stage_model / check.shortcut - 1)}."
    )


def print_feed(feed: "Feed") -> None:
    rows = zip(feed.names, feed.alpha.tolist(), feed.z.tolist(), strict=True)
    print_table([f"feed, q = {feed.q:g}", "volatility", "mole fraction"], rows)
