"""`kaibel experiment sweep`."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from kaibel.cli.common.options import RigOption
from kaibel.cli.common.table_options import progress_bar
from kaibel.cli.experiment.run import PlanArgument, check_destination, printable, save, suffix_of
from kaibel.plant.errors import InputError

_METAVAR = "PATH=VALUES"
_MAX_VALUES = 1000


def sweep(
    plan: PlanArgument,
    seeds: Annotated[
        int, typer.Option(min=1, help="The number of random seeds to run, starting at 0.")
    ] = 1,
    vary_plant: Annotated[
        list[str] | None,
        typer.Option(
            metavar=_METAVAR,
            help="Vary a key of the rig file in the simulated plant only. Give a list, as in "
            "column.heat_loss_kw=0,0.1, or a range FROM:TO:COUNT. Repeat it for a grid.",
        ),
    ] = None,
    vary_rig: Annotated[
        list[str] | None,
        typer.Option(metavar=_METAVAR, help="Vary a key in both the plant and the supervisor."),
    ] = None,
    mismatch: Annotated[
        bool,
        typer.Option("--mismatch", help="Give each seed a random plant-model mismatch."),
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Write the table to this CSV, .xlsx or .parquet file.",
        ),
    ] = None,
    records: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep each run's record and report here.")
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(
            min=1, max=61, help="The number of worker processes.", show_default="one per core"
        ),
    ] = None,
    dask: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Use this Dask scheduler instead of local processes."),
    ] = None,
    rig: RigOption = None,
    by_case: Annotated[
        bool, typer.Option("--by-case", help="Give a row of results for each case of each run.")
    ] = False,
) -> None:
    """Rehearse a plan over seeds and parameter values.

    The exit code is 1 unless every run finishes.
    """
    from kaibel.experiments.results.files import TableFormat, table_file
    from kaibel.plant.rig import load_rig
    from kaibel.testing import sweeps

    suffix: TableFormat = "csv"
    if output:
        check_destination(output)
        suffix = "xlsx" if output.suffix.lower() == ".xlsx" else suffix_of(output)
    with ExitStack() as stack:
        pool = sweeps.dask_cluster(dask) if dask else sweeps.local_processes(workers)
        show = stack.enter_context(progress_bar("Runs"))
        table = sweeps.sweep(
            plan,
            rig=load_rig(rig),
            seeds=range(seeds),
            vary_plant=_ranges("--vary-plant", vary_plant or []),
            vary_rig=_ranges("--vary-rig", vary_rig or []),
            mismatch=mismatch,
            directory=records,
            executor=stack.enter_context(pool),
            progress=lambda done, total: show(done / total),
            by_case=by_case,
        )
    hidden = [name for name in table if str(name).startswith(("purity_", "reason", "record"))]
    if by_case and "case" in table:
        results = table.columns[table.columns.tolist().index("case") + 1 :]
        hidden += [name for name in results if not name.startswith(("true_", "steady"))]
    shown = table.drop(columns=hidden).rename(
        columns=lambda name: name.removeprefix("true_purity_")
    )
    print(shown.to_string(index=False, float_format="{:.4g}".format))
    unfinished = table[table["status"] != "finished"]
    for number, reason in unfinished["reason"].items():
        print(printable(f"Row {int(str(number)) + 1}: {reason}"))
    units = table.attrs.get("units", {})
    unit = next((units[name] for name in units if name.startswith("true_purity_")), "mol/mol")
    finished = len(table) - len(unfinished)
    print(f"{finished} of {len(table)} finished. The purities are the true ones, in {unit}.")
    if output:
        is_plain = suffix == "csv" and not by_case
        save(output, table.to_csv(index=False).encode() if is_plain else table_file(table, suffix))
    if len(unfinished):
        raise typer.Exit(1)


def _ranges(option: str, settings: list[str]) -> dict[str, list[float | str]]:
    ranges: dict[str, list[float | str]] = {}
    for setting in settings:
        path, _, text = (part.strip() for part in setting.partition("="))
        if not (path and text) or path in ranges:
            raise InputError(
                f"{option} {setting}: give each key once, as KEY=A,B or KEY=FROM:TO:COUNT"
            )
        if ":" not in text:
            ranges[path] = [_value(part.strip()) for part in text.split(",")]
            continue
        match [_value(part) for part in text.split(":")]:
            case [int(a) | float(a), int(b) | float(b), int(count)] if 2 <= count <= _MAX_VALUES:
                ranges[path] = [round(a + (b - a) * n / (count - 1), 12) for n in range(count)]
            case _:
                raise InputError(
                    f"{option} {setting}: write FROM:TO:COUNT, with 2 to {_MAX_VALUES} values"
                )
    return ranges


def _value(text: str) -> float | str:
    for kind in (int, float):
        try:
            return number if math.isfinite(number := kind(text)) else text
        except (ValueError, OverflowError):
            continue
    return text
