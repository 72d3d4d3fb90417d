"""`kaibel calibrate`: check the wiring, and fit the rig file to recorded runs and their samples."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kaibel.cli.common import recorded_runs
from kaibel.cli.common.options import RigOption
from kaibel.cli.common.table_options import progress_bar, reads_table
from kaibel.cli.estimate import print_table
from kaibel.cli.history import OverwriteOption
from kaibel.history.tables.options import ReadOptions
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from kaibel.estimator.offline.recorded_runs import RecordedData
    from kaibel.plant.lab_samples import LabSample
    from kaibel.plant.rig import Rig


@reads_table
def calibrate(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="RUN...", help="The directories of recorded runs, or run files."),
    ],
    read_options: ReadOptions,
    rig: RigOption = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The rig file to write.",
            show_default="NAME.calibrated.toml, beside the old one",
        ),
    ] = None,
    overwrite: OverwriteOption = False,
    samples: recorded_runs.SamplesOption = None,
    basis: recorded_runs.BasisOption = None,
    scale: recorded_runs.ScaleOption = None,
    sample_column: recorded_runs.SampleColumnOption = None,
    rewired: Annotated[
        bool,
        typer.Option(
            "--rewired", help="The wiring mistakes have been put right; undo them in the data."
        ),
    ] = False,
    workers: Annotated[
        int | None,
        typer.Option(min=1, max=60, help="The number of processes.", show_default="one a core"),
    ] = None,
) -> None:
    """Check the wiring, fit the column to recorded runs, and write a rig file with tuned loops.

    A report with plots is written beside the new rig file.
    """
    from kaibel.calibration import summary
    from kaibel.calibration.commissioning import commission
    from kaibel.calibration.report import calibration_report
    from kaibel.history.files.atomic_write import replacing
    from kaibel.plant.rig import load_rig
    from kaibel.testing.sweeps import local_processes

    loaded, source = load_rig(rig), Path(rig or "reference")
    source = source / "rig.toml" if source.is_dir() else source
    output = output or source.with_name(f"{source.stem}.calibrated.toml")
    report = output.with_name(f"{output.stem}.report.html")
    recorded_runs.refuse_overwriting(output, source, samples, *files)
    for path in (output, report):
        if path.exists() and not overwrite:
            raise InputError(f"{path}: exists already; name another file, or give --overwrite")
    drawn = recorded_runs.read_samples_beside(
        samples, loaded, read_options, sample_column, basis, scale
    )
    runs = _read(files, loaded, read_options, drawn)
    with (
        replacing(output) as draft,
        nullcontext() if workers == 1 else local_processes(workers) as executor,
        progress_bar("Checking the wiring, and fitting") as progress,
    ):
        result = commission(
            loaded, runs, str(source), rewired=rewired, executor=executor, progress=progress
        )
        draft.write_text(result.text, encoding="utf-8")
    calibration_report(result).save(report)

    print_table(summary.PARAMETER_HEADER, summary.parameter_rows(result))
    print()
    print_table(summary.LOOP_HEADER, summary.loop_rows(result))
    print("", *summary.findings(result), f"Wrote {output} and {report}", sep="\n")
    if not result.fit.counts["used"]:
        recorded_runs.warn("without samples, errors in the mixture's data pass for sensor offsets")
    for tag in result.fit.drifted:
        recorded_runs.warn(f"{tag} drifted or is far off; check that sensor")
    if source.exists() and output.resolve().parent != source.resolve().parent:
        recorded_runs.warn(
            f"the paths in {output}, such as the data directory, count from its own place"
        )
    recorded_runs.warn_of_unused([s for run in runs for s in run.own_samples], result.fit.verdicts)


def _read(
    paths: list[Path], rig: "Rig", options: ReadOptions, samples: list["LabSample"]
) -> list["RecordedData"]:
    if not any(path.is_dir() for path in paths):
        return recorded_runs.read_recorded(paths, rig, options, samples)
    if files := [path for path in paths if not path.is_dir()]:
        raise InputError(f"{files[0]}: is not a directory; give run directories or run files alone")
    return recorded_runs.read_records(paths, rig, samples)
