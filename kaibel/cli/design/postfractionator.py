"""`kaibel design postfractionator`."""

from typing import Annotated, Any

import typer

from kaibel.cli.common.options import JsonOption
from kaibel.cli.design import options as shared
from kaibel.cli.design.options import percent, print_table, say

_SECTIONS = {
    "I": "prefractionator",
    "II": "top",
    "III": "between the upper links",
    "VII upper": "above the side draw",
    "VII lower": "below the side draw",
    "V": "between the lower links",
    "VI": "bottom",
}


def postfractionator(
    alpha: shared.AlphaOption = None,
    components: shared.ComponentsOption = None,
    z: shared.ZOption = None,
    q: shared.QOption = None,
    flow: shared.FlowOption = 1.0,
    pressure: shared.PressureOption = 101.325,
    share: Annotated[
        float,
        typer.Option(
            help="The fraction of the main column's vapour that goes to the postfractionator. "
            "With 0, there is no postfractionator."
        ),
    ] = 0.5,
    link_impurity: Annotated[
        str,
        typer.Option(
            metavar="A,C",
            help="The mole fractions of the light component at the upper link and of the heavy "
            "component at the lower link.",
        ),
    ] = "0.05,0.05",
    beta: Annotated[
        float | None,
        typer.Option(help="The middle component's recovery at the top of the prefractionator."),
    ] = None,
    stages: Annotated[
        str,
        typer.Option(
            metavar="N,M,J",
            help="The stages of the prefractionator, the main column and the postfractionator. "
            "They affect only the degrees of freedom.",
        ),
    ] = "20,40,10",
    check: shared.CheckOption = None,
    as_json: JsonOption = False,
    plot: shared.PlotOption = None,
) -> None:
    """Compute each section's minimum vapour in a Petlyuk column with a postfractionator."""
    from kaibel.design.shortcut.degrees_of_freedom import degrees_of_freedom
    from kaibel.design.shortcut.postfractionator import minimum_vapour

    feed = shared.given_feed(alpha, components, z, q, flow, pressure)
    result = minimum_vapour(feed, share, shared.numbers("--link-impurity", link_impurity), beta)
    result["freedom"] = degrees_of_freedom(shared.counts("--stages", stages, 3), len(feed.z))
    if check is not None:
        from kaibel.design.shortcut.stage_model_check import check_postfractionator

        with shared.spinner("Optimising the stage model"):
            result["check"] = check_postfractionator(feed, check, share)
    if plot:
        from kaibel.design.plots.mccabe_thiele import mccabe_thiele_figure
        from kaibel.plant.html_report import save

        save(mccabe_thiele_figure(result), plot)
    if as_json:
        shared.print_json(result)
    else:
        shared.print_feed(feed)
        _print_freedom(result["freedom"], stages)
        _print_sections(result)
        if check is not None:
            shared.print_check(result["check"])


def _print_freedom(freedom: dict[str, Any], stages: str) -> None:
    print_table(
        [f"degrees of freedom, with stages {stages}", "count"],
        [*freedom["parts"].items(), ("in all", freedom["total"])],
    )
    design, simulation = freedom["design"], freedom["simulation"]
    print_table(
        ["specification", "to design", "to simulate"],
        [
            *([name, count, count] for name, count in freedom["common"].items()),
            *([name, design.get(name), simulation.get(name)] for name in design | simulation),
            ["left open", *freedom["open"].values()],
        ],
    )


def _print_sections(result: dict[str, Any]) -> None:
    print_table(
        ["section", "least vapour", "boil-up for it", ""],
        (
            [
                f"{name}: {_SECTIONS[name]}",
                *needs.values(),
                "controls" * (name in result["controlling"]),
            ]
            for name, needs in result["sections"].items()
        ),
    )
    boilup, petlyuk = result["boilup"], result["petlyuk_boilup"]
    say(
        f"Least boil-up: {boilup:.5g}, with beta = {result['beta']:.4g}. That is "
        f"{percent(boilup / petlyuk - 1)} above the Petlyuk column's {petlyuk:.5g}."
    )
    if result["share"] and result["sufficient_share"]:
        say(
            "The postfractionator cleans the whole side product. It costs no more boil-up with a "
            f"share of {result['sufficient_share']:.3g} or more."
        )
