"""`kaibel samples`: lab samples in the history. A running supervisor notices within seconds."""

from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kaibel.cli.common import recorded_runs
from kaibel.cli.common.options import RigOption
from kaibel.cli.common.table_options import DryRunOption, reads_table
from kaibel.cli.estimate import print_table
from kaibel.cli.history import (
    DataOption,
    EndOption,
    OverwriteOption,
    ReasonOption,
    StartOption,
    command_line_actor,
    open_history_of,
    parse_time,
)
from kaibel.history.tables.options import ReadOptions
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from kaibel.history.records import Event
    from kaibel.history.store import History
    from kaibel.supervisor.commands import Command

app = typer.Typer(help="Import, list, withdraw and export lab samples.", no_args_is_help=True)


@app.command("import")
@reads_table
def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, xlsx or a GC's peak report.")],
    read_options: ReadOptions,
    basis: recorded_runs.BasisOption = None,
    scale: recorded_runs.ScaleOption = None,
    dry_run: DryRunOption = False,
    rig: RigOption = None,
    data: DataOption = None,
) -> None:
    """Add a file of GC results to the history: all of it or nothing, and no sample twice."""
    from kaibel.history.files.sample_file import read_with_summary
    from kaibel.history.lab_samples import drawn_event, sample_imports, unknown_samples
    from kaibel.history.store import has_history, open_history
    from kaibel.plant.lab_samples import refuse_future
    from kaibel.plant.rig import load_rig
    from kaibel.supervisor.commands.lab_samples import AddSamples

    loaded, now = load_rig(rig), datetime.now(UTC)
    (samples, _), summary = read_with_summary(file, loaded, read_options, basis, scale)
    print(f"File      {file}", *summary, sep="\n")
    is_opened = not dry_run or has_history(loaded, data)
    with open_history(loaded, data) if is_opened else nullcontext() as history:
        try:
            # A simulated rig's clock may be ahead of this computer's.
            refuse_future(samples, max([now, *((history and history.span()) or ())]))
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        new = unknown_samples(history, samples) if history else samples
        if dry_run or history is None:
            print(f"Dry run: {len(new)} samples would be added; nothing was stored")
            return
        if new:
            events = [drawn_event(sample, now) for sample in new]
            _store(history, [AddSamples(tuple(new), file.name)], events)
        present = len(samples) - len(new)
        print(f"Added {len(new)} samples to {history.name}; {present} were there already")
        if new:
            number = next(i.number for i in sample_imports(history) if new[0].id in i.ids)
            print(f"If this import is wrong: kaibel samples withdraw --import {number}")


@app.command()
def imports(rig: RigOption = None, data: DataOption = None) -> None:
    """Show the files that were imported, here or in the console, the latest first."""
    from kaibel.history.lab_samples import sample_imports

    with open_history_of(rig, data) as history:
        rows = [
            [str(i.number), f"{i.time.astimezone():%F %T%z}", str(len(i.ids)), i.actor, i.file]
            for i in sample_imports(history)
        ]
    print_table(("Import", "Time", "Samples", "By", "File"), rows)


@app.command("list")
def list_(
    start: StartOption = None, end: EndOption = None, rig: RigOption = None, data: DataOption = None
) -> None:
    """Show the samples, oldest first, with what the estimator made of each."""
    from kaibel.history.lab_samples import read_samples

    with open_history_of(rig, data) as history:
        found = read_samples(history, parse_time("--start", start), parse_time("--end", end))
    print_table(
        ("Id", "Drawn", "Stream", "Status", "Mole fractions"),
        (
            [
                key,
                f"{s.sample.drawn.astimezone():%F %T%z}",
                s.sample.stream,
                s.status,
                str(s.sample),
            ]
            for key, s in found.items()
        ),
    )


@app.command()
def withdraw(
    sample_id: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="As `kaibel samples list` shows.")
    ] = None,
    reason: ReasonOption = "",
    rig: RigOption = None,
    data: DataOption = None,
    number: Annotated[
        int | None,
        typer.Option(
            "--import", metavar="N", help="All of one, as `kaibel samples imports` shows."
        ),
    ] = None,
) -> None:
    """Mark a sample, or an import, as wrong. It stays in the history, and counts for nothing."""
    from kaibel.history.lab_samples import read_samples, sample_imports, status_event
    from kaibel.supervisor.commands.lab_samples import WithdrawSample

    if (sample_id is None) == (number is None):
        raise InputError("give either a sample's ID or --import N")
    with open_history_of(rig, data) as history:
        stored = read_samples(history)
        ids = [sample_id] if sample_id else []
        ids = ids or next((i.ids for i in sample_imports(history) if i.number == number), [])
        if not ids or not stored.keys() >= set(ids):
            what = f"sample {sample_id!r}" if number is None else f"import {number}"
            raise InputError(f"{history.name}: there is no {what}")
        if standing := [stored[key].sample for key in ids if stored[key].status != "withdrawn"]:
            events = [status_event(sample, "withdrawn", reason) for sample in standing]
            _store(history, [WithdrawSample(sample, reason) for sample in standing], events)
    for key in ids:
        print(f"Sample {key} of {stored[key].sample.stream} is withdrawn")


@app.command()
def export(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A .csv or an .html file.")
    ],
    start: StartOption = None,
    end: EndOption = None,
    overwrite: OverwriteOption = False,
    rig: RigOption = None,
    data: DataOption = None,
) -> None:
    """Write the samples as CSV, or as an HTML report against the recorded estimate."""
    from kaibel.history.files.atomic_write import replacing
    from kaibel.history.files.sample_file import sample_csv
    from kaibel.history.lab_samples import read_samples
    from kaibel.supervisor.lab.estimate_validation import recorded_report

    if output.suffix.lower() not in (".csv", ".html"):
        raise InputError(f"{output}: the name must end in .csv or .html")
    if output.exists() and not overwrite:
        raise InputError(f"{output}: exists already; name another file, or give --overwrite")
    with open_history_of(rig, data) as history, replacing(output) as draft:
        found = read_samples(history, parse_time("--start", start), parse_time("--end", end))
        if output.suffix.lower() == ".csv":
            draft.write_bytes(sample_csv(history.rig, found.values()))
        else:
            recorded_report(history, found.values()).save(draft)
    print(f"Wrote {output} ({len(found)} samples)")


def _store(history: "History", commands: list["Command"], events: list["Event"]) -> None:
    """Store the events, with the audit entries that the supervisor would have written."""
    from kaibel.experiments.records.late_samples import add_to_stored_runs
    from kaibel.history.lab_samples import append_events
    from kaibel.history.records import Event

    now, actor = datetime.now(UTC), command_line_actor()
    audit = [
        Event(now, "command", c.action, c.target, actor, new=c.new, message=c.remark)
        for c in commands
    ]
    append_events(history, [*events, *audit])
    if trouble := add_to_stored_runs(history.spool_directory.parent, events):
        typer.echo(trouble, err=True)
