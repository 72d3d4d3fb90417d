"""`kaibel design vmin`."""

from typing import Annotated, Any

from kaibel.cli.common.options import JsonOption, rig_option, rig_or_default
from kaibel.cli.design import options as shared
from kaibel.cli.design.options import numbers, percent, print_table, say, text_option
from kaibel.plant.errors import InputError


def vmin(
    alpha: shared.AlphaOption = None,
    components: shared.ComponentsOption = None,
    z: shared.ZOption = None,
    q: shared.QOption = None,
    flow: shared.FlowOption = 1.0,
    pressure: shared.PressureOption = 101.325,
    groups: shared.GroupsOption = None,
    recovery: Annotated[
        str,
        text_option(
            "--recovery",
            "R,..",
            "The recovery of the key components, for splits that are not sharp. Give one value, "
            "one for each split, or the light and the heavy key's for each split.",
        ),
    ] = "1",
    check: shared.CheckOption = None,
    rig: Annotated[str | None, rig_option(resolved=False)] = None,
    as_json: JsonOption = False,
    plot: shared.PlotOption = None,
) -> None:
    """Compute the Vmin diagram, and the minimum vapour of seven four-product arrangements.

    Without --alpha or --components, the mixture is the rig's.
    """
    from kaibel.design.shortcut.vmin import minimum_energy

    sizes = None if groups is None else shared.counts("--groups", groups)
    if alpha is None and components is None:
        from kaibel.design.shortcut.volatility import rig_feed, rig_groups
        from kaibel.plant.rig import load_rig

        loaded = load_rig(rig_or_default(rig))
        feed = rig_feed(loaded, None if z is None else numbers("--z", z), q, flow)
        sizes = sizes or rig_groups(loaded, feed)
    elif rig is not None:
        raise InputError("--rig has its own mixture; leave out --alpha and --components")
    else:
        feed = shared.given_feed(alpha, components, z, q, flow, pressure)
    recoveries = numbers("--recovery", recovery)
    result = minimum_energy(feed, sizes, recoveries)
    if check is not None:
        from kaibel.design.shortcut.stage_model_check import check_kaibel

        if min(recoveries) < 1:
            raise InputError("--check is for sharp splits; leave out --recovery")
        with shared.spinner("Optimising the stage model"):
            result["check"] = check_kaibel(feed, check)
    if plot:
        from kaibel.design.plots.vmin import vmin_figure
        from kaibel.plant.html_report import save

        save(vmin_figure(result), plot)
    if as_json:
        shared.print_json(result)
    else:
        shared.print_feed(feed)
        _print_result(result)
        if check is not None:
            shared.print_check(result["check"])


def _print_result(result: dict[str, Any]) -> None:
    from kaibel.design.shortcut.vmin import ARRANGEMENTS

    products = result["products"].items()
    print_table(
        ["product", "components", "flow", "purity"],
        ([name, ", ".join(p["components"]), p["flow"], p["purity"]] for name, p in products),
    )
    print_table(
        ["arrangement", "top vapour", "boil-up", "saving on direct"],
        (
            [title, result["vmin"][key], result["boilup"][key], percent(result["saving"][key])]
            for key, title in ARRANGEMENTS.items()
        ),
    )
    for title, key in (
        ("Underwood roots", "roots"),
        ("Peaks D/S1, S1/S2, S2/B", "peaks"),
        ("Kaibel peaks, top and bottom", "kaibel_peaks"),
    ):
        say(f"{title}: {', '.join(f'{value:.7g}' for value in result[key])}")
