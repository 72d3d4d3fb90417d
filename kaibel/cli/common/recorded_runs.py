"""Options and input checks for the commands that run the estimator on files."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from kaibel.cli.common.table_options import column_mapping, progress_bar
from kaibel.history.tables.options import ReadOptions
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from kaibel.estimator.lab.measurement_update import Verdict
    from kaibel.estimator.offline.recorded_runs import RecordedData
    from kaibel.history.files.run_file import Run
    from kaibel.plant.lab_samples import Basis, LabSample, Scale
    from kaibel.plant.rig import Rig


def _about_samples(*names: str, **more: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Lab samples", **more)


RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="CSV, TSV, xlsx or LabVIEW lvm.")]
SamplesOption = Annotated[
    Path | None, _about_samples("--samples", metavar="FILE", help="A file of GC results.")
]
BasisOption = Annotated[
    Literal["mole", "mass"] | None, _about_samples(help="For results that do not state it.")
]
ScaleOption = Annotated[
    Literal["fraction", "percent"] | None, _about_samples(help="If their sum does not tell.")
]
SampleColumnOption = Annotated[
    list[str] | None,
    _about_samples("--sample-column", metavar="NAME=OURS", help="As --column, for that file."),
]

_OUTPUT_RANGE = (-0.02, 1.5)
"""The plausible range of an output, as shares of its limit. Beyond it, the unit is likely wrong."""
_PRESSURE_RANGE = (0.5, 2.0)


def warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)


def warn_of_unused(samples: list["LabSample"], verdicts: Mapping[str, "Verdict"]) -> None:
    for sample in samples:
        if (verdict := verdicts.get(sample.id)) and verdict.status != "used":
            which = f"{sample.stream} at {sample.drawn.isoformat()}"
            warn(f"the sample of {which} is not used: {verdict.reason}")


def refuse_overwriting(output: Path, *inputs: Path | None) -> None:
    if any(path and path.exists() and output.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output}: is an input too; name another file to write")


def read_samples_beside(
    file: Path | None,
    rig: "Rig",
    options: ReadOptions,
    columns: list[str] | None,
    basis: "Basis | None",
    scale: "Scale | None",
) -> list["LabSample"]:
    """Read a sample file with the run file's options, except for its columns and its sheet."""
    from kaibel.history.files.sample_file import read_sample_file

    if file is None:
        return []
    options = replace(options, columns=column_mapping(columns), sheet=None)
    try:
        return read_sample_file(file, rig, options, basis, scale).samples
    except InputError as error:
        raise InputError(str(error).replace("--column", "--sample-column")) from None


def read_recorded(
    files: list[Path], rig: "Rig", options: ReadOptions, samples: list["LabSample"]
) -> list["RecordedData"]:
    """Read run files, and check that they have the estimator's inputs in plausible units."""
    from kaibel.estimator.offline.recorded_runs import RecordedData
    from kaibel.history.files.run_file import read_run

    runs: list[Run] = []
    for file in files:
        with progress_bar(f"Reading {len(runs) + 1} of {len(files)}") as progress:
            run = read_run(file, rig, options, progress)
        _check(run, rig)
        for other in runs:
            if other.times[0] < run.times[-1] and run.times[0] < other.times[-1]:
                raise InputError(f"{file}: overlaps {other.path} in time; data may count only once")
        runs.append(run)
    recorded = [RecordedData(run.times, run.values, samples) for run in runs]
    inside = len({sample.id for run in recorded for sample in run.own_samples})
    if samples and not inside:
        raise InputError(
            f"no sample was drawn during the run, which begins at {runs[0].times[0].isoformat()}; "
            f"the first is from {samples[0].drawn.isoformat()}. Check the time zones"
        )
    if inside < len(samples):
        warn(f"{len(samples) - inside} of {len(samples)} samples were drawn outside the run")
    return recorded


def _check(run: "Run", rig: "Rig") -> None:
    import numpy as np

    from kaibel.estimator.estimator import MIN_SENSORS
    from kaibel.estimator.resampling import required_inputs
    from kaibel.plant.rig.schema.instruments import PRESSURE

    run.require(required_inputs(rig))
    if len(rig.temperature_stages.keys() & run.values.keys()) < MIN_SENSORS:
        run.require(list(rig.temperature_stages)[:MIN_SENSORS])
    for tag in required_inputs(rig):
        values, limit = run.values[tag], rig.actuators[tag].max
        if np.isnan(values).all():
            raise InputError(f"{run.path}: column {tag} has no values")
        beyond = (values < _OUTPUT_RANGE[0] * limit) | (values > _OUTPUT_RANGE[1] * limit)
        if beyond.any():
            row = int(np.argmax(beyond))
            raise InputError(
                f"{run.path}, line {run.lines[row]}: {tag} is {values[row]:g}, outside the rig's "
                f"0 to {limit:g}; if it has another unit, give --column '{tag}={tag}[UNIT]'"
            )
    kpa = run.values.get(PRESSURE, np.empty(0))
    if len(known := kpa[~np.isnan(kpa)]):
        usual = float(np.median(known))
        if not _PRESSURE_RANGE[0] < usual / rig.column.pressure_kpa < _PRESSURE_RANGE[1]:
            raise InputError(
                f"{run.path}: pressure is about {usual:g}, but the rig runs at "
                f"{rig.column.pressure_kpa:g} kPa; if it has another unit, give "
                "--column 'pressure=pressure[mbar]', or leave it out with --column pressure="
            )
