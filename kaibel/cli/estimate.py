"""`kaibel estimate`: the estimator on a run file."""

import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kaibel.cli.options import RigOption
from kaibel.cli.read_options import progress_bar, reads_table
from kaibel.history.tables.options import ReadOptions
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from kaibel.history.runfile import Run
    from kaibel.plant.rig import Rig

RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="CSV, TSV, xlsx or LabVIEW lvm.")]

_OUTPUT_SLACK = 1.5
"""A recorded output may pass the rig's limit by this factor; more points to a wrong unit."""
_PRESSURE_RANGE = (0.5, 2.0)


@reads_table
def estimate(
    file: RunArgument,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The CSV file to write.")
    ],
    read_options: ReadOptions,
    rig: RigOption = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Also feed, vapour split, boil-up and sensor biases.")
    ] = False,
) -> None:
    """Estimate the purities and their standard deviations for every row of a run file."""
    from threadpoolctl import threadpool_limits

    from kaibel.estimator.estimate import Estimate
    from kaibel.estimator.estimator import Estimator
    from kaibel.estimator.runs import estimate_run
    from kaibel.history.runfile import write_run
    from kaibel.plant.rig import load_rig
    from kaibel.plant.tags import purity_tag, sd_tag, tags_of

    refuse_overwriting(output, file)
    loaded = load_rig(rig)
    run = read_for_estimator(file, loaded, read_options)
    tags = [purity_tag(product) for product in loaded.products]
    tags += [sd_tag(tag) for tag in tags]
    if everything:
        tags += [
            n for n, tag in tags_of(loaded).items() if tag.role == "estimate" and n not in tags
        ]

    remarks: Counter[str] = Counter()
    drifts_k: dict[str, float] = {}
    with (
        threadpool_limits(1),
        write_run(output, tags) as write,
        progress_bar("Estimating") as progress,
    ):
        results = estimate_run(Estimator(loaded), run.elapsed_s, run.values)
        for row, (time, result) in enumerate(zip(run.times, results, strict=True)):
            if isinstance(result, Estimate):
                write(time, {tag: float(f"{result.values[tag]:.6g}") for tag in tags})
                drifts_k |= result.drifts_k
                if result.doubt:
                    remarks[f"are in doubt: {result.doubt}"] += 1
            else:
                write(time, {})
                remarks[f"have no estimate: {result.reason}"] += 1
            if not row % 100:
                progress(row / len(run.times))
    print(f"Wrote {len(run.times):,} rows to {output}")
    for remark, count in remarks.items():
        print(f"warning: {count:,} rows {remark}", file=sys.stderr)
    for tag, drift_k in drifts_k.items():
        print(f"warning: {tag} came to read {drift_k:+.1f} K off", file=sys.stderr)


def refuse_overwriting(output: Path, *inputs: Path | None) -> None:
    if any(path and path.exists() and output.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output}: is an input too; name another file to write")


def read_for_estimator(file: Path, rig: "Rig", options: ReadOptions) -> "Run":
    """A run file that has what the estimator needs, in units that can be right."""
    import numpy as np

    from kaibel.estimator.estimator import MIN_SENSORS
    from kaibel.estimator.window import required_inputs
    from kaibel.history.runfile import read_run
    from kaibel.plant.rig.instruments import PRESSURE

    with progress_bar("Reading") as progress:
        run = read_run(file, rig, options, progress)
    run.require(required_inputs(rig))
    sensors = [tag for tag in rig.temperature_stages if tag in run.values]
    if len(sensors) < MIN_SENSORS:
        run.require(list(rig.temperature_stages)[:MIN_SENSORS])
    for tag in required_inputs(rig):
        values, limit = run.values[tag], rig.actuators[tag].max
        if np.isnan(values).all():
            raise InputError(f"{file}: column {tag} has no values")
        for row in np.flatnonzero((values < -0.02 * limit) | (values > _OUTPUT_SLACK * limit))[:1]:
            raise InputError(
                f"{file}, line {run.lines[row]}: {tag} is {values[row]:g}, outside the rig's 0 to "
                f"{limit:g}; if it has another unit, give --column '{tag}={tag}[UNIT]'"
            )
    kpa = run.values.get(PRESSURE, np.empty(0))
    if len(known := kpa[~np.isnan(kpa)]):
        usual = float(np.median(known))
        if not _PRESSURE_RANGE[0] < usual / rig.column.pressure_kpa < _PRESSURE_RANGE[1]:
            raise InputError(
                f"{file}: pressure is about {usual:g}, but the rig runs at "
                f"{rig.column.pressure_kpa:g} kPa; if it has another unit, give "
                "--column 'pressure=pressure[mbar]', or leave it out with --column pressure="
            )
    return run
