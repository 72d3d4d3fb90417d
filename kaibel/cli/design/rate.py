"""`kaibel design rate`."""

from typing import TYPE_CHECKING, Annotated, Any

from kaibel.cli.common.options import JsonOption
from kaibel.cli.design import options as shared
from kaibel.cli.design import structure as feed
from kaibel.cli.design.options import counts, percent, print_table, say, text_option
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from kaibel.design.trays.rating import Rating
    from kaibel.design.trays.separation import Separation

_START_FACTOR = 1.5
_KINDS = ("coupled", "conventional")
_CASES = {"published": "paper's", "at_published_flows": "at its flows", "least_duty": "least duty"}


def rate(
    components: feed.HydrocarbonsOption = None,
    z: shared.ZOption = None,
    flow: feed.FlowOption = None,
    pressure: feed.PressureOption = 101.325,
    groups: shared.GroupsOption = None,
    recovery: feed.RecoveryOption = None,
    coupled: Annotated[
        str | None,
        text_option(
            "--coupled",
            "N,N,..",
            "The prefractionator's trays and feed tray, then the main column's trays, upper link, "
            "side draw and lower link. The hexane process has 29,11,66,11,32,57.",
        ),
    ] = None,
    conventional: Annotated[
        str | None,
        text_option(
            "--conventional",
            "N,N,..",
            "The trays and the feed tray of each column. The hexane process has 25,11,70,44.",
        ),
    ] = None,
    as_json: JsonOption = False,
    plot: shared.PlotOption = None,
) -> None:
    """Rate a Petlyuk column against two ordinary columns that make the same side product."""
    from kaibel.design.trays import hexane_case
    from kaibel.design.trays.rating import (
        CoupledColumn,
        DirectSequence,
        SequenceFlows,
        SequenceTrays,
        key_purity,
    )
    from kaibel.design.trays.structure import Trays, design_flows

    example = hexane_case.hexane_process()
    separation = feed.given_separation(example, components, z, flow, pressure, groups, recovery)
    is_published = (components, coupled, conventional) == (None, None, None)
    if components is None:
        flows, boilups = hexane_case.FLOWS, hexane_case.SEQUENCE_BOILUPS
    elif coupled is None or conventional is None:
        raise InputError("give --coupled and --conventional; `kaibel design structure` has a start")
    else:
        flows = design_flows(separation, separation.minimum_flows(), _START_FACTOR)
        boilups = SequenceFlows(flows.boilup, flows.boilup)
    trays = Trays(*counts("--coupled", coupled, 6)) if coupled else hexane_case.TRAYS
    pair = counts("--conventional", conventional, 4) if conventional else hexane_case.SEQUENCE_TRAYS

    cases = {"published": hexane_case.RATINGS} if is_published else {}
    with shared.spinner("Rating both arrangements; with 19 components this takes a minute"):
        one, two = (
            CoupledColumn(separation, trays),
            DirectSequence(separation, SequenceTrays(*pair)),
        )
        if is_published:
            cases["at_published_flows"] = one.rate(flows), two.rate(boilups)
        cases["least_duty"] = one.least_duty(flows), two.least_duty(boilups)
    result: dict[str, Any] = {}
    for name, ratings in cases.items():
        result[name] = {
            kind: _as_data(separation, rating) | {"purity": key_purity(separation, rating.products)}
            for kind, rating in zip(_KINDS, ratings, strict=True)
        } | {"saving": 1 - ratings[0].duty / ratings[1].duty}
    key = separation.components[separation.keys[1]]
    if plot:
        from kaibel.design.plots.structure import rating_figure
        from kaibel.plant.html_report import save

        save(rating_figure(separation, *cases["least_duty"]), plot)
    if as_json:
        shared.print_json({"key": key} | result)
    else:
        _print_result(result, key)


def _as_data(separation: "Separation", rating: "Rating") -> dict[str, Any]:
    from kaibel.design.trays.separation import PRODUCTS

    products = {
        name: dict(zip(separation.components, flows, strict=True))
        for name, flows in zip(PRODUCTS, rating.products.tolist(), strict=True)
    }
    return {"flows": rating.flows, "duty_gj_h": rating.duty, "products": products}


def _print_result(result: dict[str, Any], key: str) -> None:
    for kind in _KINDS:
        columns = ours = result["least_duty"][kind]["products"]
        if "published" in result:
            paper = result["published"][kind]["products"]
            columns = {
                heading: flows
                for name in ours
                for heading, flows in ((name, ours[name]), (f"paper {name}", paper[name]))
            }
        print_table(
            [f"{kind}, kmol/h", *columns],
            ([name, *(f"{flows[name]:.3f}" for flows in columns.values())] for name in ours["S"]),
        )
    rows: list[list[object]] = []
    for kind in _KINDS:
        cases = [case[kind] for case in result.values()]
        for name in cases[0]["flows"]:
            title = name.replace("_", " ").replace("boilup", "boil-up")
            rows.append([f"{kind}: {title}", *(case["flows"][name] for case in cases)])
        rows.append([f"{kind}: {key} in S", *(case["purity"] for case in cases)])
        rows.append([f"{kind}: duty, GJ/h", *(case["duty_gj_h"] for case in cases)])
    rows.append(["saving", *(percent(case["saving"]) for case in result.values())])
    print_table(["flows in kmol/h", *(_CASES[name] for name in result)], rows)
    say(f"The products listed are those at the least duty that gives the wanted {key} purity.")
