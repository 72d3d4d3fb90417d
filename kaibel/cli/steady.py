"""`kaibel steady`."""

import json
import math
from typing import TYPE_CHECKING, Annotated

import typer

from kaibel.cli.common.options import JsonOption, RigOption
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from kaibel.plant.steady import SteadyState

_BALANCE_TOLERANCE = 0.002
"""How far a given bottoms flow may be from the one that holds the level, as a share of the feed."""


def steady(
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="TAG=VALUE",
            help="An output, pressure, a vapour split, feed_q, heat_loss_kw, or "
            "feed_composition=0.2,0.25,0.25,0.3. Repeat it for more. The rest are nominal.",
        ),
    ] = None,
    rig: RigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Work out where the column settles with given outputs."""
    from kaibel.plant.model.column import ColumnModel
    from kaibel.plant.model.conditions import Conditions
    from kaibel.plant.model.disturbances import with_settings
    from kaibel.plant.rig import load_rig
    from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED
    from kaibel.plant.steady import solve_steady

    loaded, given = load_rig(rig), parse_settings(settings or [])
    try:
        conditions = with_settings(loaded, Conditions(loaded), given)
    except InputError as error:
        raise InputError(f"--set: {error}") from None
    result = solve_steady(ColumnModel(loaded), conditions)
    asked, closing = conditions.scalar(BOTTOMS), result.outputs[BOTTOMS]
    if BOTTOMS in given and abs(asked - closing) > _BALANCE_TOLERANCE * conditions.scalar(FEED):
        raise InputError(
            f"impossible flows: the balance needs bottoms={closing:.4f}, so with {asked:g} the "
            f"reboiler would {'run dry' if asked > closing else 'overflow'}; leave bottoms unset"
        )
    if as_json:
        print(json.dumps(_report(result), indent=2))
    else:
        _print_tables(result)


def parse_settings(settings: list[str]) -> dict[str, list[float]]:
    given: dict[str, list[float]] = {}
    for setting in settings:
        name, _, text = (part.strip() for part in setting.partition("="))
        try:
            numbers = [float(number) for number in text.split(",")]
        except ValueError:
            numbers = [math.nan]
        if not all(map(math.isfinite, numbers)):
            raise InputError(f"--set {setting}: write TAG=NUMBER, such as heater=2.1")
        if name in given:
            raise InputError(f"--set {setting}: {name} is set twice")
        given[name] = numbers
    return given


def _report(result: "SteadyState") -> dict[str, object]:
    model, fractions = result.model, result.fractions
    components = model.rig.mixture.components
    return {
        "purity": result.purity,
        "temperature": result.temperature,
        "outputs": result.outputs,
        "flow": result.flows.products,
        "boilup": float(result.flows.vapour[-1]),
        "composition": {
            name: dict(zip(components, fractions[stage].tolist(), strict=True))
            for name, stage in model.layout.product_stages.items()
        },
    }


def _print_tables(result: "SteadyState") -> None:
    from rich.columns import Columns
    from rich.console import Console
    from rich.table import Table

    model, rig = result.model, result.model.rig
    products = Table("product", "mol/min", *rig.mixture.components, "limit", "", box=None)
    for name, stage in model.layout.product_stages.items():
        limit = rig.products[name].min_purity
        products.add_row(
            name,
            f"{result.flows.products[name]:.4f}",
            *(f"{x:.4f}" for x in result.fractions[stage]),
            f"{limit:g}",
            "met" if result.purity[name] >= limit else "missed",
        )
    console = Console(markup=False, highlight=False)
    console.print(products)
    console.print(Columns(f"{tag} {c:6.2f} °C " for tag, c in result.temperature.items()))
    console.print(", ".join(f"{tag}={value:.5g}" for tag, value in result.outputs.items()))
