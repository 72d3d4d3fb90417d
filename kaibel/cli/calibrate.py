"""`kaibel calibrate`: fit the estimator's parameters to recorded runs and their samples."""

from pathlib import Path
from typing import Annotated

import typer

from kaibel.cli.common import recorded_runs
from kaibel.cli.common.options import RigOption
from kaibel.cli.common.table_options import progress_bar, reads_table
from kaibel.cli.estimate import print_table
from kaibel.cli.history import OverwriteOption
from kaibel.history.tables.options import ReadOptions
from kaibel.plant.errors import InputError

_HEADER = ("Parameter", "Unit", "Rig file", "Fitted", "95 %", "Determined")


@reads_table
def calibrate(
    files: Annotated[list[Path], typer.Argument(metavar="RUN...", help="One or more run files.")],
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
) -> None:
    """Fit sensor offsets, efficiencies, heat loss, vapour split and holdups to recorded runs."""
    from threadpoolctl import threadpool_limits

    from kaibel.estimator.offline import calibration
    from kaibel.estimator.offline.calibrated_file import calibrated_text
    from kaibel.history.files.atomic_write import replacing
    from kaibel.plant.rig import load_rig, rig_text

    loaded, source = load_rig(rig), Path(rig or "reference")
    source = source / "rig.toml" if source.is_dir() else source
    output = output or source.with_name(f"{source.stem}.calibrated.toml")
    recorded_runs.refuse_overwriting(output, source, samples, *files)
    if output.exists() and not overwrite:
        raise InputError(f"{output}: exists already; name another file, or give --overwrite")
    drawn = recorded_runs.read_samples_beside(
        samples, loaded, read_options, sample_column, basis, scale
    )
    runs = recorded_runs.read_recorded(files, loaded, read_options, drawn)
    with replacing(output) as draft, threadpool_limits(1), progress_bar("Fitting") as progress:
        fit = calibration.calibrate(loaded, runs, progress)
        draft.write_text(calibrated_text(rig_text(loaded), str(source), fit), encoding="utf-8")

    print_table(
        _HEADER,
        (
            [
                *(p.name, p.unit, f"{p.stated:.4f}", f"{p.value:7.4f}", f"±{p.half_width:.4f}"),
                p.determined + (p.confused_with and f": confused with {p.confused_with}"),
            ]
            for p in fit.parameters
        ),
    )
    print(f"\nFrom {fit.hours:.1f} h of data and {fit.counts['used']} samples.")
    if unknown := [p.name for p in fit.parameters if p.determined == "no"]:
        print(f"These data cannot determine: {', '.join(unknown)}.")
    print(f"Wrote {output}")
    if not fit.counts["used"]:
        recorded_runs.warn("without samples, errors in the mixture's data pass for sensor offsets")
    for tag in fit.drifted:
        recorded_runs.warn(f"{tag} drifted or is far off; check that sensor")
    if source.exists() and output.resolve().parent != source.resolve().parent:
        recorded_runs.warn(
            f"the paths in {output}, such as the data directory, count from its own place"
        )
    recorded_runs.warn_of_unused(drawn, fit.verdicts)
