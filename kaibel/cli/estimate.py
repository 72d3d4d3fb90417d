"""`kaibel estimate` and `kaibel validate`: the estimator on a run file."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from kaibel.cli.common import recorded_runs
from kaibel.cli.common.options import RigOption
from kaibel.cli.common.recorded_runs import warn
from kaibel.cli.common.table_options import progress_bar, reads_table
from kaibel.cli.experiment.run import printable
from kaibel.history.tables.options import ReadOptions
from kaibel.plant.errors import InputError


@reads_table
def estimate(
    file: recorded_runs.RunArgument,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The CSV file to write.")
    ],
    read_options: ReadOptions,
    rig: RigOption = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Also feed, vapour split, boil-up and sensor biases.")
    ] = False,
    samples: recorded_runs.SamplesOption = None,
    basis: recorded_runs.BasisOption = None,
    scale: recorded_runs.ScaleOption = None,
    sample_column: recorded_runs.SampleColumnOption = None,
) -> None:
    """Estimate the purities and their standard deviations for every row of a run file."""
    from threadpoolctl import threadpool_limits

    from kaibel.estimator.estimate import Estimate
    from kaibel.estimator.estimator import Estimator
    from kaibel.estimator.offline.recorded_runs import estimate_run
    from kaibel.history.files.run_file import write_run
    from kaibel.plant.rig import load_rig
    from kaibel.plant.tags import purity_tag, sd_tag, tags_of

    recorded_runs.refuse_overwriting(output, file, samples)
    loaded = load_rig(rig)
    drawn = recorded_runs.read_samples_beside(
        samples, loaded, read_options, sample_column, basis, scale
    )
    (run,) = recorded_runs.read_recorded([file], loaded, read_options, drawn)
    tags = [purity_tag(product) for product in loaded.products]
    tags += [sd_tag(tag) for tag in tags]
    if everything:
        estimated = [name for name, tag in tags_of(loaded).items() if tag.role == "estimate"]
        tags = list(dict.fromkeys(tags + estimated))

    estimator, remarks, drifts_k = Estimator(loaded), Counter[str](), dict[str, float]()
    with (
        threadpool_limits(1),
        write_run(output, tags) as write,
        progress_bar("Estimating") as progress,
    ):
        for time, result in zip(run.times, estimate_run(estimator, run, progress), strict=True):
            if isinstance(result, Estimate):
                write(time, {tag: float(f"{result.values[tag]:.6g}") for tag in tags})
                drifts_k |= result.drifts_k
                if result.doubt:
                    remarks[f"are in doubt: {result.doubt}"] += 1
            else:
                write(time, {})
                remarks[f"have no estimate: {result.reason}"] += 1
    print(f"Wrote {len(run.times):,} rows to {output}")
    for remark, count in remarks.items():
        warn(f"{count:,} rows {remark}")
    for tag, drift_k in drifts_k.items():
        warn(f"{tag} came to read {drift_k:+.1f} K off")
    recorded_runs.warn_of_unused(
        drawn, {sample.key: verdict for sample, verdict in estimator.verdicts}
    )


@reads_table
def validate(
    file: recorded_runs.RunArgument,
    read_options: ReadOptions,
    samples: recorded_runs.SamplesOption = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="An HTML report to write.")
    ] = None,
    rig: RigOption = None,
    basis: recorded_runs.BasisOption = None,
    scale: recorded_runs.ScaleOption = None,
    sample_column: recorded_runs.SampleColumnOption = None,
) -> None:
    """Compare the estimate of a run with its GC results, each before it is used."""
    from threadpoolctl import threadpool_limits

    from kaibel.estimator.offline.validation import scores, validate_run
    from kaibel.estimator.offline.validation_report import (
        SCORE_HEADER,
        score_cells,
        validation_report,
    )
    from kaibel.plant.rig import load_rig

    if samples is None:
        raise InputError("give the GC results with --samples FILE")
    if output:
        recorded_runs.refuse_overwriting(output, file, samples)
    loaded = load_rig(rig)
    drawn = recorded_runs.read_samples_beside(
        samples, loaded, read_options, sample_column, basis, scale
    )
    (run,) = recorded_runs.read_recorded([file], loaded, read_options, drawn)
    with threadpool_limits(1), progress_bar("Estimating") as progress:
        comparisons = validate_run(loaded, run, progress)
    if not comparisons:
        raise InputError(f"{samples}: no purity in it was drawn while there was a good estimate")
    print_table(SCORE_HEADER, map(score_cells, scores(loaded, comparisons)))
    if output:
        validation_report(loaded, comparisons, f"{file.name} and {samples.name}").save(output)
        print(f"Wrote {output}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Plain columns that are never wrapped or cut, so that a pipe gets every digit."""
    lines = [header, *([printable(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())
