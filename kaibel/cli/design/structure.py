"""`kaibel design structure`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from kaibel.cli.common.options import JsonOption, quantity_option
from kaibel.cli.design import options as shared
from kaibel.cli.design.options import numbers, print_table, say, text_option
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from kaibel.design.trays.separation import Separation

HydrocarbonsOption = Annotated[
    str | None,
    text_option(
        "--components", "NAME,..", "The feed's hydrocarbons. The default is the hexane process."
    ),
]
FlowOption = Annotated[
    float | None, quantity_option("--flow", "kmol/h", "The feed flow.", show_default="100")
]
PressureOption = Annotated[float, quantity_option("--pressure", "kPa", "The column's pressure.")]
RecoveryOption = Annotated[
    str | None,
    typer.Option(
        "--recovery",
        metavar="R,..",
        help="The recovery of the key components. Give one value, one for each split, "
        "or the light and the heavy key's for each split.",
        show_default="0.99",
    ),
]
_TITLES = {
    "alpha_a": "volatility of the light key",
    "alpha_b": "volatility of the middle key",
    "beta": "beta",
    "reflux": "least reflux, kmol/h",
    "prefractionator_reflux": "least prefractionator reflux, kmol/h",
    "prefractionator": "trays in the prefractionator",
    "feed": "feed tray",
    "main": "trays in the main column",
    "upper_link": "upper link",
    "side": "side draw",
    "lower_link": "lower link",
}


def structure(
    components: HydrocarbonsOption = None,
    z: shared.ZOption = None,
    flow: FlowOption = None,
    pressure: PressureOption = 101.325,
    groups: shared.GroupsOption = None,
    recovery: RecoveryOption = None,
    reflux_factor: Annotated[
        float, typer.Option(help="The ratio of the reflux to the minimum reflux.")
    ] = 1.5,
    tray_factor: Annotated[
        float, typer.Option(help="Multiply each section's trays by this factor.")
    ] = 1.0,
    alpha: Annotated[
        str | None,
        text_option(
            "--alpha", "A,B,C", "Use these volatilities of the keys for the minimum flows."
        ),
    ] = None,
    as_json: JsonOption = False,
    plot: shared.PlotOption = None,
) -> None:
    """Find the tray counts and the feed, side-draw and link positions of a Petlyuk column."""
    from kaibel.design.trays import hexane_case
    from kaibel.design.trays.rating import CoupledColumn
    from kaibel.design.trays.structure import design_structure

    example = hexane_case.simplified_hexane_process()
    separation = given_separation(example, components, z, flow, pressure, groups, recovery)
    volatilities = None if alpha is None else numbers("--alpha", alpha)
    with shared.spinner("Stepping from tray to tray, and rating the result"):
        design = design_structure(separation, reflux_factor, volatilities)
        trays = design.trays.times(tray_factor)
        rated = CoupledColumn(separation, trays).rate(design.flows)
    result: dict[str, Any] = {
        "minimum": design.minimum._asdict(),
        "trays": trays._asdict(),
        "flows": design.flows._asdict(),
        "purity": separation.purities(separation.products),
        "rated_purity": separation.purities(rated.products),
        "components": separation.components,
        "profiles": {
            "prefractionator": design.prefractionator.tolist(),
            "main": design.main.tolist(),
        },
    }
    if components is None:
        printed = hexane_case.STEPPED_TRAYS if tray_factor == 1 else hexane_case.TRAYS
        result["published"] = hexane_case.MINIMUM_FLOWS._asdict() | printed._asdict()
    if plot:
        from kaibel.design.plots.structure import structure_figure
        from kaibel.plant.html_report import save

        save(structure_figure(separation, design), plot)
    if as_json:
        shared.print_json(result)
    else:
        _print_result(result)


def given_separation(
    example: "Separation",
    components: str | None,
    z: str | None,
    flow: float | None,
    pressure_kpa: float,
    groups: str | None,
    recovery: str | None,
) -> "Separation":
    from dataclasses import replace

    from kaibel.design.trays.separation import make_separation

    if (components, z, flow, groups, recovery) == (None,) * 5:
        return replace(example, pressure_kpa=pressure_kpa)
    if components is None or z is None:
        raise InputError("give the feed as --components and --z, or no feed for the hexane process")
    return make_separation(
        shared.component_names(components),
        numbers("--z", z),
        100.0 if flow is None else flow,
        None if groups is None else shared.counts("--groups", groups),
        numbers("--recovery", recovery or "0.99"),
        pressure_kpa,
    )


def _print_result(result: dict[str, Any]) -> None:
    ours, paper = result["minimum"] | result["trays"], result.get("published")
    if paper:
        rows = [[title, ours[key], f"{paper[key]:g}"] for key, title in _TITLES.items()]
        print_table(["the hexane process", "ours", "paper's"], rows)
    else:
        print_table(["design", ""], ([title, ours[key]] for key, title in _TITLES.items()))
    print_table(
        ["purity", "wanted", "rated by the stage model"],
        ([name, wanted, result["rated_purity"][name]] for name, wanted in result["purity"].items()),
    )
    say(
        "Rated at a boil-up of {boilup:.4g} kmol/h, with {prefractionator_vapour:.4g} of vapour "
        "and {prefractionator_reflux:.4g} of reflux to the prefractionator.".format(
            **result["flows"]
        )
    )
    if any(result["rated_purity"][name] < wanted for name, wanted in result["purity"].items()):
        say("That misses a purity, as this method's counts often do: raise --tray-factor.")
    say(f"For `kaibel design rate`: --coupled {','.join(map(str, result['trays'].values()))}")
