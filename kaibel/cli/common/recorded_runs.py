"""Options and input checks for the commands that run the estimator on files."""

import re
import sys
from collections.abc import Mapping
from dataclasses import fields, replace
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


RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="CSV, xlsx or a logger's file.")]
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
    """Read a sample file with those of the run file's options that may hold for both."""
    from kaibel.history.files.sample_file import read_sample_file
    from kaibel.history.files.saved_layouts import load_layout

    if file is None:
        return []
    sheet, name = (getattr(options, key, None) for key in ("sample_sheet", "sample_layout"))
    own = ReadOptions(column_mapping(columns), sheet=sheet)
    if name:
        layout = load_layout(rig.path(rig.storage.directory), name)
        own, basis, scale = layout.under(own), basis or layout.basis, scale or layout.scale
    common = {f.name: getattr(own, f.name) or getattr(options, f.name) for f in fields(own)}
    options = replace(ReadOptions(**common), columns=own.columns, sheet=own.sheet, shared=True)
    try:
        return read_sample_file(file, rig, options, basis, scale).samples
    except InputError as error:
        raise InputError(re.sub("--(column|sheet)", r"--sample-\1", str(error))) from None


def read_recorded(
    files: list[Path], rig: "Rig", options: ReadOptions, samples: list["LabSample"]
) -> list["RecordedData"]:
    """Read run files, and check that they have the estimator's inputs in plausible units."""
    from kaibel.estimator.offline.recorded_runs import RecordedData
    from kaibel.history.files.run_file import read_run

    runs: list[Run] = []
    options = replace(options, shared=bool(samples) or len(files) > 1)
    for file in files:
        with progress_bar(f"Reading {len(runs) + 1} of {len(files)}") as progress:
            run = read_run(file, rig, replace(options, impossible="keep"), progress)
        _check(run, rig, options)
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


def read_records(
    directories: list[Path], rig: "Rig", samples: list["LabSample"]
) -> list["RecordedData"]:
    """Read the records of runs, with their own samples and any of `samples` that they lack."""
    from kaibel.estimator.estimator import MIN_SENSORS
    from kaibel.estimator.offline.recorded_runs import RecordedData
    from kaibel.estimator.resampling import required_inputs
    from kaibel.experiments.records.record import INFO_FILE, Record

    runs: dict[Path, RecordedData] = {}
    for directory in directories:
        if not (directory / INFO_FILE).is_file():
            inside = sorted(str(path.parent) for path in directory.glob(f"*/{INFO_FILE}"))
            hint = f"; name one of the runs in it, such as {inside[-1]}" if inside else ""
            raise InputError(f"{directory}: is not a run's directory: it has no {INFO_FILE}{hint}")
        record = Record(directory)
        if not len(table := record.readings):
            raise InputError(f"{directory}: the run has no data")
        missing = [tag for tag in required_inputs(rig) if tag not in table]
        if missing or sum(tag in table for tag in rig.temperature_stages) < MIN_SENSORS:
            lacks = missing[0] if missing else "the temperatures of this rig"
            raise InputError(f"{directory}: the run lacks {lacks}; was it made on another rig?")
        known = {(sample.stream, sample.drawn) for sample in record.samples}
        drawn = [*record.samples, *(s for s in samples if (s.stream, s.drawn) not in known)]
        tags = [tag for tag in (*rig.sensors, *rig.actuators) if tag in table]
        times = [time.to_pydatetime() for time in table.index]
        for other, run in runs.items():
            if run.times[0] < times[-1] and times[0] < run.times[-1]:
                raise InputError(f"{directory}: overlaps {other} in time; data may count only once")
        runs[directory] = RecordedData(times, {tag: table[tag].to_numpy() for tag in tags}, drawn)
        if record.info.status != "finished":
            warn(f"{directory}: the run did not finish; its status is {record.info.status}")
    return list(runs.values())


def _check(run: "Run", rig: "Rig", options: ReadOptions) -> None:
    import numpy as np

    from kaibel.estimator.estimator import MIN_SENSORS
    from kaibel.estimator.resampling import required_inputs
    from kaibel.history.files.plausibility import check_plausible

    run.require(required_inputs(rig))
    if len(rig.temperature_stages.keys() & run.values.keys()) < MIN_SENSORS:
        run.require(list(rig.temperature_stages)[:MIN_SENSORS])
    check_plausible(run.path, run.lines, run.values, run.summary, rig, options)
    for tag in required_inputs(rig):
        if np.isnan(run.values[tag]).all():
            raise InputError(f"{run.path}: column {tag} has no values")
    for note in run.summary.notes:
        warn(f"{run.path}: {note}")
    if counts := [
        f"{c.rejected:,} of {tag}" for tag, c in run.summary.columns.items() if c.rejected
    ]:
        warn(f"{run.path}: these values are rejected, and count as missing: {', '.join(counts)}")
