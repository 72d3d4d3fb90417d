"""`kaibel steady`."""

import json
import math
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from kaibel.cli.common.options import JsonOption, RigOption
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from kaibel.plant.rig import Rig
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
            "feed_composition=0.2,0.25,0.25,0.3. A value may have a unit, as in heater=2400W. "
            "Repeat it for more. The rest are nominal.",
        ),
    ] = None,
    rig: RigOption = None,
    as_json: JsonOption = False,
    at_operating_point: Annotated[
        bool,
        typer.Option(
            "--operating-point",
            help="Start from the outputs at which the loops run, in place of the nominal ones.",
        ),
    ] = False,
) -> None:
    """Work out where the column settles with given outputs."""
    from kaibel.plant.model.column import ColumnModel
    from kaibel.plant.model.conditions import Conditions
    from kaibel.plant.model.disturbances import with_settings
    from kaibel.plant.rig import load_rig
    from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED
    from kaibel.plant.steady import solve_steady

    loaded = load_rig(rig)
    given = parse_settings(settings or [], loaded)
    usual = Conditions(loaded).changed(loaded.operating_outputs if at_operating_point else {})
    try:
        conditions = with_settings(loaded, usual, given)
    except InputError as error:
        raise InputError(f"--set: {error}") from None
    result = solve_steady(ColumnModel(loaded), conditions)
    asked, closing = conditions.scalar(BOTTOMS), result.conditions.scalar(BOTTOMS)
    if BOTTOMS in given and abs(asked - closing) > _BALANCE_TOLERANCE * conditions.scalar(FEED):
        raise InputError(
            f"impossible flows: the balance needs bottoms={closing:.4f}, so with {asked:g} the "
            f"reboiler would {'run dry' if asked > closing else 'overflow'}; leave bottoms unset"
        )
    if as_json:
        print(json.dumps(_report(result), indent=2))
    else:
        _print_tables(result)


def parse_settings(settings: list[str], rig: "Rig | None" = None) -> dict[str, list[float]]:
    """Values may have units if there is a `rig`. A feed is converted at the composition set."""
    from kaibel.plant.model.disturbances import FEED_COMPOSITION

    texts: dict[str, str] = {}
    for setting in settings:
        name, _, text = (part.strip() for part in setting.partition("="))
        if name in texts:
            raise InputError(f"--set {setting}: {name} is set twice")
        texts[name] = text
    given: dict[str, list[float]] = {}
    for name in sorted(texts, key=lambda name: name != FEED_COMPOSITION):
        try:
            given[name] = _numbers(name, texts[name], rig, given.get(FEED_COMPOSITION))
        except InputError as error:
            raise InputError(f"--set {name}={texts[name]}: {error}") from None
    return given


def _numbers(name: str, text: str, rig: "Rig | None", feed: list[float] | None) -> list[float]:
    from kaibel.plant.model.disturbances import FEED_COMPOSITION
    from kaibel.plant.rig.quantities import unit_in_name
    from kaibel.plant.rig.schema.instruments import FEED, PRESSURE
    from kaibel.plant.tags import tags_of
    from kaibel.plant.units.conversion import mole_fractions, to_unit
    from kaibel.plant.units.liquids import Liquid
    from kaibel.plant.units.tag_values import liquid_of

    with suppress(ValueError):
        if all(map(math.isfinite, numbers := [float(number) for number in text.split(",")])):
            return numbers
    if rig is None or not re.match(r"[-+−]?\.?\d", text):
        raise InputError("write TAG=NUMBER, such as heater=2.1 or heater=2100W")
    components = tuple(rig.mixture.components)
    if name == FEED_COMPOSITION:
        return mole_fractions(components, text.split(","))
    units = {PRESSURE: "kPa"} | {tag.name: tag.unit for tag in tags_of(rig).values()}
    liquid = liquid_of(rig, name)
    if name == FEED and feed and len(feed) == len(components) and sum(feed) > 0:
        liquid = Liquid(components, tuple(feed))
    return [to_unit(text, units.get(name) or unit_in_name(name) or "fraction", liquid)]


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

    from kaibel.plant.thermodynamics.components import molar_mass
    from kaibel.plant.units.display import display_unit, display_units

    model, rig = result.model, result.model.rig
    names, shown = rig.mixture.components, display_units(rig)
    by_mole = display_unit(rig, "mol/mol")
    share = display_unit(rig, "g/g") if rig.display.by_mass else by_mole
    weights = [molar_mass(name) if rig.display.by_mass else 1.0 for name in names]
    limit_heading = f"limit, {by_mole.unit}" if rig.display.composition != "mol/mol" else "limit"
    products = Table("product", rig.display.flow, *names, limit_heading, "", box=None)
    for name, stage in model.layout.product_stages.items():
        limit, amounts = rig.products[name].min_purity, result.fractions[stage] * weights
        products.add_row(
            name,
            f"{display_unit(rig, 'mol/min', name).convert(result.flows.products[name]):.4f}",
            *(f"{share.convert(x):.4f}" for x in amounts / amounts.sum()),
            f"{by_mole.convert(limit):g}",
            "met" if result.purity[name] >= limit else "missed",
        )
    console = Console(markup=False, highlight=False)
    console.print(products)
    if share.unit != "mol/mol":
        console.print(f"Compositions are in {share.unit}.")
    temperatures = result.temperature.items()
    console.print(
        Columns(f"{t} {shown[t].convert(c):6.2f} {shown[t].unit} " for t, c in temperatures)
    )

    def setting(tag: str, value: float) -> str:
        unit, convert = shown[tag]
        return f"{tag}={convert(value):.5g}{'' if convert == (1, 0) else ' ' + unit}"

    console.print(", ".join(setting(tag, value) for tag, value in result.outputs.items()))
