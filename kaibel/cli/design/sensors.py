"""`kaibel design sensors`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kaibel.cli.common.options import JsonOption, RigOption
from kaibel.cli.design import options as shared
from kaibel.cli.design.optimum import PurityOption, SetOption, given_problem, is_papers_case
from kaibel.cli.design.options import print_table, say
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from kaibel.design.operation.control_sets import RatedSet
    from kaibel.design.operation.disturbance_losses import Loss, Study
    from kaibel.design.operation.published_results import PublishedSet

_MAX_COMPARED = 10


def sensors(
    settings: SetOption = None,
    purity: PurityOption = None,
    all_stages: Annotated[
        bool, typer.Option("--all-stages", help="Also consider the stages that have no sensor.")
    ] = False,
    compare: Annotated[
        list[str] | None,
        typer.Option(
            metavar="T06,29,..",
            help="Also evaluate this set of sensors or stages. Repeat it for more.",
        ),
    ] = None,
    loops: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the chosen set's loops to this new file."),
    ] = None,
    rig: RigOption = None,
    as_json: JsonOption = False,
    plot: shared.PlotOption = None,
) -> None:
    """Select the temperatures to control, by singular values, relative gains and losses."""
    from kaibel.design.operation import published_results
    from kaibel.design.operation.control_sets import (
        BEST_SENSORS,
        BEST_STAGES,
        compare_sets,
        loops_toml,
    )
    from kaibel.design.operation.disturbance_losses import Study
    from kaibel.design.operation.gains import Gains

    loaded, conditions, limits = given_problem(rig, settings, purity)
    if loops is not None and loops.exists():
        raise InputError(f"--loops {loops}: exists already; name a new file")
    if len(compare or []) > _MAX_COMPARED:
        raise InputError(f"--compare: the limit is {_MAX_COMPARED} sets")
    paper = published_results.SETS if is_papers_case(rig, settings) else {}
    with shared.spinner("Optimising for each disturbance and set"):
        study = Study(loaded, conditions, limits)
        gains = Gains(study)

        def variable(text: str) -> str:
            stage = int(text[:9]) if text.isdecimal() else loaded.temperature_stages.get(text)
            return text if stage is None else gains.name_of(stage)

        others = {
            f"given {number}": [variable(part.strip()) for part in text.split(",")]
            for number, text in enumerate(compare or [], 1)
        }
        sets = compare_sets(study, gains, others, with_published=bool(paper))
    chosen = BEST_STAGES if all_stages or BEST_SENSORS not in sets else BEST_SENSORS
    text = loops_toml(loaded, gains, sets[chosen])
    if loops is not None:
        _write_new(loops, text)
    if plot:
        from kaibel.design.plots.operation import gains_figure
        from kaibel.plant.html_report import save

        save(gains_figure(study, gains, sets[chosen]), plot)
    if as_json:
        scaled = dict(zip(gains.candidates, gains.scaled.tolist(), strict=True))
        shared.print_json(
            {"chosen": chosen, "sets": sets, "loops": text, "boilup": study.optimum.boilup}
            | {"inputs": gains.inputs, "scaled_gains": scaled}
            | {"published": {name: given._asdict() for name, given in paper.items()}}
        )
    else:
        _print_sets(sets, gains.stages, paper)
        _print_losses(study, sets, paper)
        _print_choice(chosen, sets[chosen], text)


def _write_new(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"--loops {path}: cannot be written: {error.strerror}") from None


def _print_sets(
    sets: dict[str, "RatedSet"], stages: dict[str, int], paper: dict[str, "PublishedSet"]
) -> None:
    def row(name: str, found: "RatedSet") -> list[object]:
        held = " ".join(str(stages.get(variable, variable)) for variable in found.pairs.values())
        printed = paper.get(name.split()[0])
        return [
            name,
            held,
            f"{found.singular_value:.3g}",
            printed and f"{printed.singular_value:g}",
        ]

    headings = ["set", "stages or variables held", "singular value", "paper's"]
    width = len(headings) - (not paper)
    print_table(headings[:width], (row(*item)[:width] for item in sets.items()))
    if paper:
        say("The paper's stage numbers have two readings, and it does not give its input scaling.")


def _print_losses(
    study: "Study", sets: dict[str, "RatedSet"], paper: dict[str, "PublishedSet"]
) -> None:
    def extra(case: "Loss") -> str:
        return "none" if case.loss is None else f"{100 * case.loss:.1f}"

    def shortfall(case: "Loss") -> str:
        if case.purity is None:
            return "lost"
        return f"{max(0, *(study.limits[name] - x for name, x in case.purity.items())):.4f}"

    rated = {name: found.losses.values() for name, found in sets.items() if found.losses}
    cases = [name.replace(" ", "\n") for name in study.disturbed]
    printed = [
        [f"{name}, paper's", *(f"{100 * loss:.3g}" for loss in given.losses)]
        for name, given in paper.items()
        if given.losses
    ]
    print_table(
        ["extra boil-up,\nin %", *cases],
        [*([name, *map(extra, losses)] for name, losses in rated.items()), *printed],
    )
    say("none: with these temperatures held, no boil-up was found that meets every limit.")
    print_table(
        ["purity missed\nwithout it", *cases],
        ([name, *map(shortfall, losses)] for name, losses in rated.items()),
    )
    say("lost: no steady state was found with these temperatures held.")


def _print_choice(name: str, chosen: "RatedSet", loops: str) -> None:
    print_table(
        [f"relative gains, {name}", *chosen.pairs],
        (
            [variable, *(f"{round(gain, 2) + 0:.2f}" for gain in gains)]
            for variable, gains in zip(chosen.pairs.values(), chosen.relative_gains, strict=True)
        ),
    )
    print(loops, end="")
