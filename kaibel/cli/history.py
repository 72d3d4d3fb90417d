"""`kaibel history`: look into the history, and move data in and out of it."""

import getpass
import json
import tempfile
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from kaibel.cli.common.options import JsonOption, RigOption
from kaibel.cli.common.table_options import DryRunOption, progress_bar, reads_table
from kaibel.history.tables.options import ReadOptions
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from kaibel.history.files.run_file import Run
    from kaibel.history.store import History
    from kaibel.plant.rig import Rig

app = typer.Typer(help="Show, export, import and back up the history.", no_args_is_help=True)

DataOption = Annotated[
    Path | None,
    typer.Option("--data", metavar="DIR", help="The data directory.", show_default="the rig's own"),
]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace an existing file.")]
ReasonOption = Annotated[str, typer.Option(metavar="TEXT", help="For the audit trail.")]
_WHEN = "ISO 8601; without an offset, this computer's local time."
StartOption = Annotated[str | None, typer.Option("--start", metavar="TIME", help=_WHEN)]
EndOption = Annotated[str | None, typer.Option("--end", metavar="TIME", help=_WHEN)]


@app.command()
def info(rig: RigOption = None, data: DataOption = None, as_json: JsonOption = False) -> None:
    """Show where the history is, its size, what it covers and its latest runs."""
    with open_history_of(rig, data) as history:
        span, runs, size_bytes = history.span(), history.runs(10), history.size_bytes()
        spooled = [path.name for path in history.spool_directory.glob("*.spool")]
        days = history.rig.storage.retention_days
    if as_json:
        facts = {
            "database": history.name,
            "size_bytes": size_bytes,
            "first": span[0] if span else None,
            "last": span[1] if span else None,
            "retention_days": days,
            "runs": [{k: v for k, v in run._asdict().items() if k != "rig"} for run in runs],
        }
        print(json.dumps(facts, indent=2, default=datetime.isoformat))
        return
    print(f"Database   {history.name}")
    print(f"Size       {size_bytes / 1e6:,.1f} MB")
    print(f"Samples    {f'{_local(span[0])} to {_local(span[1])}' if span else 'none'}")
    print(f"Retention  {f'{days:g} days' if days else 'off: everything is kept'}")
    if spooled and not (runs and runs[0].state == "recording"):
        print(f"Spool      {history.spool_directory} may hold records for the next start to store")
    for run in runs:
        times = f"{_local(run.start)} to {_local(run.end)}"
        print(f"Run {run.id:<6} {times}  {run.state} {run.source}".rstrip())


@app.command()
def export(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A .csv or .parquet file.")
    ],
    tags: Annotated[
        list[str] | None,
        typer.Option("--tag", metavar="TAG", help="Repeat for each tag.", show_default="all"),
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    events: Annotated[bool, typer.Option("--events", help="The audit trail, as CSV.")] = False,
    overwrite: OverwriteOption = False,
    rig: RigOption = None,
    data: DataOption = None,
    units: Annotated[
        Literal["display", "stored"],
        typer.Option(help="Those that the rig file chooses for display, or those of the history."),
    ] = "display",
) -> None:
    """Write recorded samples as a run file or as Parquet, or the audit trail."""
    from kaibel.history.files.atomic_write import replacing
    from kaibel.history.files.export import export_csv, export_events, export_parquet

    suffix = output.suffix.lower()
    if suffix not in ((".csv",) if events else (".csv", ".parquet")):
        raise InputError(f"{output}: the name must end in .csv{'' if events else ' or .parquet'}")
    if events and tags:
        raise InputError("--tag chooses samples, so it does not go with --events")
    if output.exists() and not overwrite:
        raise InputError(f"{output}: exists already; name another file, or give --overwrite")
    span = parse_time("--start", start), parse_time("--end", end)
    with open_history_of(rig, data) as history, progress_bar("Exporting") as progress:
        if events:
            chunks = export_events(history, *span)
        else:
            samples = export_csv if suffix == ".csv" else export_parquet
            chunks = samples(history, tags, *span, progress=progress, units=units)
            if not history.tags(*span):
                raise InputError(f"{history.name}: nothing was recorded in that span of time")
        with replacing(output) as draft, draft.open("wb") as file:
            file.writelines(chunks)
    print(f"Wrote {output} ({output.stat().st_size / 1e6:,.1f} MB)")


@app.command("import")
@reads_table
def import_(
    file: Annotated[Path, typer.Argument(metavar="RUN", help="CSV, xlsx or a logger's file.")],
    read_options: ReadOptions,
    dry_run: DryRunOption = False,
    rig: RigOption = None,
    data: DataOption = None,
) -> None:
    """Add a run file to the history: all of it or nothing, and no row twice."""
    from kaibel.history.files.run_file import read_run
    from kaibel.plant.rig import load_rig

    loaded = load_rig(rig)
    options = replace(read_options, impossible=read_options.impossible or "refuse")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        with progress_bar("Reading") as progress:
            run = read_run(file, loaded, options, progress, scratch=Path(scratch))
        _store(run, loaded, data, dry_run=dry_run)


def _store(run: "Run", loaded: "Rig", data: Path | None, *, dry_run: bool) -> None:
    from kaibel.history.files.run_import import count_new_rows, import_numbered
    from kaibel.history.store import has_history, open_history

    print(f"File      {run.path}", *run.describe(), sep="\n")
    if all(column.missing == column.cells for column in run.summary.columns.values()):
        raise InputError(f"{run.path}: every value is missing; nothing was imported")
    if dry_run:
        new = len(run.times)
        if has_history(loaded, data):
            with open_history(loaded, data) as history, progress_bar("Comparing") as progress:
                new = count_new_rows(history, run, progress)
        print(f"Dry run: {new:,} rows would be added; nothing was stored")
        return
    with open_history(loaded, data) as history, progress_bar("Storing") as progress:
        (added, present), number = import_numbered(history, run, progress, command_line_actor())
    print(f"Added {added:,} rows to {history.name}; {present:,} were there already")
    if number is not None:
        print(f"This is run {number}. If it is wrong: kaibel history withdraw {number}")


@app.command()
def withdraw(
    run: Annotated[int, typer.Argument(metavar="RUN", help="As `kaibel history info` shows.")],
    reason: ReasonOption = "",
    rig: RigOption = None,
    data: DataOption = None,
) -> None:
    """Delete the rows that an import added. The audit trail keeps a record of both."""
    from kaibel.history.files.run_import import withdraw_run

    with open_history_of(rig, data) as history:
        rows = withdraw_run(history, run, command_line_actor(), reason)
    print(f"Run {run} is withdrawn; {rows:,} rows were deleted")


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The backup to write.")],
    overwrite: OverwriteOption = False,
    rig: RigOption = None,
    data: DataOption = None,
) -> None:
    """Copy the whole history into one file. The supervisor may keep running."""
    from kaibel.history.backup import back_up

    with open_history_of(rig, data) as history, progress_bar("Copying") as progress:
        back_up(history, file, overwrite=overwrite, progress=progress)
    print(f"Wrote {file} ({file.stat().st_size / 1e6:,.1f} MB)")


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A backup.")],
    rig: RigOption = None,
    data: DataOption = None,
) -> None:
    """Fill a new or empty history from a backup."""
    from kaibel.history import backup

    with open_history_of(rig, data, create=True) as history, progress_bar("Copying") as progress:
        backup.restore(history, file, progress)
    print(f"Restored {file} to {history.name}")


def open_history_of(rig: str | None, data: Path | None, *, create: bool = False) -> "History":
    from kaibel.history.store import open_history
    from kaibel.plant.rig import load_rig

    return open_history(load_rig(rig), data, create=create)


def command_line_actor() -> str:
    """Who acts, for the audit trail."""
    with suppress(KeyError, OSError):
        return f"{getpass.getuser()} at the command line"
    return "command line"


def parse_time(option: str, text: str | None) -> datetime | None:
    try:
        time = None if text is None else datetime.fromisoformat(text)
        return time and (time if time.tzinfo else time.astimezone())
    except (ValueError, OverflowError, OSError):
        raise InputError(f"{option} {text}: give a time such as 2026-03-02T08:00+01:00") from None


def _local(time: datetime) -> str:
    return time.astimezone().isoformat(" ", "seconds")
