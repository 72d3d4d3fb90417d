"""`kaibel design optimum`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from kaibel.cli.common.options import JsonOption, RigOption
from kaibel.cli.design import options as shared
from kaibel.cli.design.options import percent, print_table, say
from kaibel.cli.steady import parse_settings
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from kaibel.design.operation.optimum import Optimum
    from kaibel.plant.model.conditions import Conditions
    from kaibel.plant.rig import Rig

SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Set feed, pressure, a vapour split, feed_q, heat_loss_kw or "
        "feed_composition=0.2,0.25,0.25,0.3. Repeat it for more. The rest keep nominal values.",
    ),
]
PurityOption = Annotated[
    str | None,
    shared.text_option(
        "--purity", "D,S1,..", "The minimum purity of each product, instead of the rig's."
    ),
]


def optimum(
    settings: SetOption = None,
    purity: PurityOption = None,
    free_vapour_split: Annotated[
        bool, typer.Option("--free-vapour-split", help="Optimise the vapour split too.")
    ] = False,
    rig: RigOption = None,
    as_json: JsonOption = False,
    plot: shared.PlotOption = None,
) -> None:
    """Find the minimum boil-up that meets the purity limits, and the outputs that give it."""
    from kaibel.design.operation import published_results
    from kaibel.design.operation.optimum import Optimiser

    loaded, conditions, limits = given_problem(rig, settings, purity)
    free = [*loaded.funnel_tags, *(loaded.column.vapour_splits if free_vapour_split else ())]
    with shared.spinner("Optimising"):
        best = Optimiser(loaded).least_boilup(conditions, limits=limits, free=free)
    result = _as_data(best, limits)
    if is_papers_case(rig, settings):
        result["published"] = published_results.OPTIMUM
    if plot:
        from kaibel.design.plots.operation import optimum_figure
        from kaibel.plant.html_report import save

        save(optimum_figure(best), plot)
    if as_json:
        shared.print_json(result)
    else:
        _print_result(result, loaded)


def given_problem(
    rig: str | None, settings: list[str] | None, purity: str | None
) -> tuple["Rig", "Conditions", dict[str, float]]:
    from kaibel.plant.model.conditions import Conditions
    from kaibel.plant.model.disturbances import upset_ranges, with_settings
    from kaibel.plant.rig import load_rig
    from kaibel.plant.rig.schema.instruments import FEED

    loaded = load_rig(rig)
    given = parse_settings(settings or [], loaded)
    ranges = {FEED: (0.0, loaded.actuators[FEED].max)} | upset_ranges(loaded)
    try:
        conditions = with_settings(loaded, Conditions(loaded), given, ranges)
    except InputError as error:
        raise InputError(f"--set: {error}") from None
    if purity is None:
        return loaded, conditions, loaded.purity_limits
    limits = shared.numbers("--purity", purity)
    if len(limits) != len(loaded.products):
        raise InputError(
            f"--purity {purity:.80}: give one for each of {', '.join(loaded.products)}"
        )
    return loaded, conditions, dict(zip(loaded.products, limits, strict=True))


def is_papers_case(rig: str | None, settings: list[str] | None) -> bool:
    return rig is None and not settings


def _as_data(best: "Optimum", limits: dict[str, float]) -> dict[str, Any]:
    from kaibel.plant.rig.schema.instruments import FEED

    steady, rig = best.steady, best.steady.model.rig
    flows, feed = steady.flows, steady.outputs[FEED]
    drawn = sum(flows.products[n] for n, s in steady.model.layout.product_stages.items() if s == 0)
    streams = {"reflux": float(flows.liquid[0]) - drawn, "boilup": best.boilup, **flows.products}
    return {
        "boilup": best.boilup,
        "outputs": steady.outputs,
        "vapour_splits": {
            name: steady.conditions.scalar(name) for name in rig.column.vapour_splits
        },
        "per_feed": {name: flow / feed for name, flow in streams.items()},
        "flow": flows.products,
        "purity": steady.purity,
        "limit": limits,
        "price": best.price,
        "temperature": steady.temperature,
    }


def _print_result(result: dict[str, Any], rig: "Rig") -> None:
    from kaibel.plant.units.display import display_unit, display_units

    print_table(
        ["product", rig.display.flow, "purity", "limit", "boil-up for 0.001 more"],
        (
            [
                name,
                display_unit(rig, "mol/min", name).convert(flow),
                result["purity"][name],
                f"{result['limit'][name]:g}",
                f"+{0.1 * max(result['price'][name], 0) / result['boilup']:.2f} %",
            ]
            for name, flow in result["flow"].items()
        ),
    )
    settings = result["outputs"] | result["vapour_splits"]
    shown = display_units(rig)
    print_table(
        ["output", "at the optimum", "unit"],
        ([tag, shown[tag].convert(value), shown[tag].unit] for tag, value in settings.items()),
    )
    ours = settings | result["per_feed"]
    if "published" in result:
        print_table(
            ["flows per feed, and splits", "ours", "paper's Table 1", "difference"],
            (
                [name, ours[name], f"{value:.4f}", percent(ours[name] / value - 1)]
                for name, value in result["published"].items()
            ),
        )
    say(f"Least boil-up: {result['boilup']:.5g} mol/min, or {ours['boilup']:.5g} times the feed.")
