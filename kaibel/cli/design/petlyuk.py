"""`kaibel design petlyuk`."""

from typing import Annotated, Any

import typer

from kaibel.cli.common.options import JsonOption
from kaibel.cli.design import options as shared
from kaibel.cli.design.options import percent, print_table, say
from kaibel.plant.errors import InputError


def petlyuk(
    alpha: shared.AlphaOption = None,
    components: shared.ComponentsOption = None,
    z: shared.ZOption = None,
    q: shared.QOption = None,
    flow: shared.FlowOption = 1.0,
    pressure: shared.PressureOption = 101.325,
    vapour_split: Annotated[
        float | None,
        typer.Option(
            help="The fraction of the boil-up that goes to the prefractionator.",
            show_default="the best",
        ),
    ] = None,
    liquid_split: Annotated[
        float | None,
        typer.Option(help="Give the boil-up at this liquid split and at --vapour-split."),
    ] = None,
    z_spread: Annotated[
        float, typer.Option(help="The largest deviation of each mole fraction in the feed.")
    ] = 0.0,
    q_spread: Annotated[
        float, typer.Option(help="The largest deviation of the feed's liquid fraction.")
    ] = 0.0,
    alpha_spread: Annotated[
        float, typer.Option(help="The largest relative deviation of the middle volatility.")
    ] = 0.0,
    check: shared.CheckOption = None,
    as_json: JsonOption = False,
    plot: shared.PlotOption = None,
) -> None:
    """Find a Petlyuk column's optimal splits, and the feeds that a fixed vapour split suits."""
    from kaibel.design.shortcut import petlyuk_operation as feeds

    feed = shared.given_feed(alpha, components, z, q, flow, pressure)
    result = feeds.petlyuk_operation(feed)
    result["feed_range"] = feeds.fixed_vapour_split(
        feed, z_spread, q_spread, alpha_spread, vapour_split
    )
    if liquid_split is not None:
        if vapour_split is None:
            raise InputError("--liquid-split needs --vapour-split too")
        result["boilup_at_splits"] = feeds.boilup_at_splits(feed, liquid_split, vapour_split)
    triangle = feeds.savings_triangle(feed)
    result |= {"largest_saving": triangle["largest"], "boundary": triangle["boundary"]}
    if check is not None:
        from kaibel.design.shortcut.stage_model_check import check_petlyuk

        with shared.spinner("Optimising the stage model"):
            result["check"] = check_petlyuk(feed, check)
    if plot:
        from kaibel.design.plots.petlyuk import petlyuk_report

        petlyuk_report(feed, result, triangle).save(plot)
    if as_json:
        shared.print_json(result)
    else:
        shared.print_feed(feed)
        _print_result(result)
        _print_range(result["feed_range"], is_range=any((z_spread, q_spread, alpha_spread)))
        if check is not None:
            shared.print_check(result["check"])


def _print_result(result: dict[str, Any]) -> None:
    titles = ("Petlyuk column", "Direct sequence", "Indirect sequence, vapour feed")
    print_table(
        ["arrangement", "least boil-up"], zip(titles, result["boilup"].values(), strict=True)
    )
    ends = {"preferred": "P*, preferred split", "balanced": "R*, balanced main column"}
    print_table(
        ["ends of the flat region", "beta", "liquid split", "vapour split"],
        ([title, *result[key].values()] for key, title in ends.items()),
    )
    largest = result["largest_saving"]
    say(
        f"Saving on the better sequence: {percent(result['saving'])}. The largest for these "
        f"volatilities is {percent(largest['saving'])}, at z = {', '.join(map(str, largest['z']))}."
    )
    if "boilup_at_splits" in result:
        boilup = result["boilup_at_splits"]
        say(
            "At the given splits, no boil-up makes pure products."
            if boilup is None
            else f"At the given splits, the boil-up is {boilup:.5g}."
        )


def _print_range(tested: dict[str, Any], is_range: bool) -> None:
    split, which = tested["vapour_split"], "the whole range of feeds" if is_range else "this feed"
    if tested["serves_all"]:
        say(f"A vapour split of {split:.4g} keeps the full saving for {which}.")
    else:
        say(
            f"A vapour split of {split:.4g} does not serve {which}: it costs up to "
            f"{100 * tested['worst_loss']:.3g} % more boil-up, even with the best liquid split."
        )
    if tested["serving_splits"]:
        say("Any from {:.4g} to {:.4g} serves.".format(*tested["serving_splits"]))
    elif tested["crosses_boundary"]:
        say("The range crosses the boundary curve, so both splits must be adjusted on line.")
    else:
        say("No single vapour split serves the range.")
