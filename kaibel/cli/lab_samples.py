"""`kaibel samples`: lab samples in the history. A running supervisor notices within seconds."""

import getpass
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kaibel.cli.common import recorded_runs
from kaibel.cli.common.options import RigOption
from kaibel.cli.common.table_options import reads_table
from kaibel.cli.estimate import print_table
from kaibel.cli.history import (
    DataOption,
    EndOption,
    OverwriteOption,
    StartOption,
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
    file: Annotated[Path, typer.Argument(metavar="FILE", help="GC results: CSV, TSV or xlsx.")],
    read_options: ReadOptions,
    basis: recorded_runs.BasisOption = None,
    scale: recorded_runs.ScaleOption = None,
    rig: RigOption = None,
    data: DataOption = None,
) -> None:
    """Add a file of GC results to the history: all of it or nothing, and no sample twice."""
    from kaibel.history.files.sample_file import read_sample_file
    from kaibel.history.lab_samples import drawn_event, unknown_samples
    from kaibel.history.store import open_history
    from kaibel.plant.lab_samples import refuse_future
    from kaibel.plant.rig import load_rig
    from kaibel.supervisor.commands.lab_samples import AddSamples

    loaded, now = load_rig(rig), datetime.now(UTC)
    samples, ignored = read_sample_file(file, loaded, read_options, basis, scale)
    with open_history(loaded, data) as history:
        try:
            # A simulated rig's clock may be ahead of this computer's.
            refuse_future(samples, max([now, *(history.span() or ())]))
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        if new := unknown_samples(history, samples):
            events = [drawn_event(sample, now) for sample in new]
            _store(history, AddSamples(tuple(new), file.name), events)
    print(
        f"Added {len(new)} samples to {history.name}; {len(samples) - len(new)} were there already"
    )
    if ignored:
        print(f"Left out, as not recognised: {', '.join(ignored)}")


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
    sample_id: Annotated[str, typer.Argument(metavar="ID", help="As `kaibel samples list` shows.")],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="For the audit trail.")] = "",
    rig: RigOption = None,
    data: DataOption = None,
) -> None:
    """Mark a sample as wrong. It stays in the history, and counts for nothing."""
    from kaibel.history.lab_samples import find_sample, status_event
    from kaibel.supervisor.commands.lab_samples import WithdrawSample

    with open_history_of(rig, data) as history:
        if (stored := find_sample(history, sample_id)) is None:
            raise InputError(f"{history.name}: there is no sample {sample_id!r}")
        if stored.status != "withdrawn":
            event = status_event(stored.sample, "withdrawn", reason)
            _store(history, WithdrawSample(stored.sample, reason), [event])
    print(f"Sample {sample_id} of {stored.sample.stream} is withdrawn")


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


def _store(history: "History", command: "Command", events: list["Event"]) -> None:
    """Store the events, with the audit entry that the supervisor would have written."""
    from kaibel.experiments.records.late_samples import add_to_stored_runs
    from kaibel.history.lab_samples import append_events
    from kaibel.history.records import Event

    actor = "command line"
    with suppress(KeyError, OSError):
        actor = f"{getpass.getuser()} at the command line"
    now, target, new = datetime.now(UTC), command.target, command.new
    audit = Event(now, "command", command.action, target, actor, new=new, message=command.remark)
    append_events(history, [*events, audit])
    if trouble := add_to_stored_runs(history.spool_directory.parent, events):
        typer.echo(trouble, err=True)
