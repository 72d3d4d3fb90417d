"""`kaibel experiment run` and `check`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from kaibel.cli.common.connection import UrlOption, connected
from kaibel.cli.common.options import RigOption
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from kaibel.experiments.records.record import RunInfo

PlanArgument = Annotated[Path, typer.Argument(metavar="PLAN", help="A plan file.")]
RECORDS = "kaibel-runs"


def run(
    plan: PlanArgument,
    offline: Annotated[
        bool, typer.Option("--offline", help="Rehearse on the simulator, as fast as it can run.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Write the run's data to this CSV or .parquet file.",
        ),
    ] = None,
    rig: RigOption = None,
    seed: Annotated[
        int | None,
        typer.Option(
            min=0, max=2**32 - 1, help="The random seed of a rehearsal.", show_default="the plan's"
        ),
    ] = None,
    records: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The directory for a rehearsal's record and report.",
            show_default=f"{RECORDS}, here or beside the output",
        ),
    ] = None,
    url: UrlOption = None,
    no_wait: Annotated[
        bool, typer.Option("--no-wait", help="Queue the plan, and return without waiting for it.")
    ] = False,
) -> None:
    """Run a plan on the running supervisor, or rehearse it on the simulator.

    The exit code is 1 unless the plan finishes.
    """
    if offline and (url or no_wait):
        raise InputError("--url and --no-wait are for a live run; leave out --offline")
    if not offline and (seed is not None or records):
        raise InputError("--seed and --records are for a rehearsal; add --offline")
    if no_wait and output:
        raise InputError(
            "with --no-wait there are no data yet; use `kaibel experiment export` later"
        )
    if output:
        check_destination(output)
        suffix_of(output)
    if offline:
        directory = records or (output.parent if output else Path()) / RECORDS
        info = _rehearse(plan, rig, seed, directory, output)
    elif (ended := _run_live(plan, url, rig, output, no_wait)) is None:
        return
    else:
        info = ended
    if info.status != "finished":
        print(printable(f"Run {info.id} {info.status}: {info.reason}"), file=sys.stderr)
        raise typer.Exit(1)


def check(
    plan: PlanArgument,
    rig: RigOption = None,
    offline: Annotated[
        bool, typer.Option("--offline", help="Also allow the steps that only a simulator can do.")
    ] = False,
) -> None:
    """Check every step of a plan against a rig file, without running it."""
    from kaibel.experiments.plans.parser import read_plan_text
    from kaibel.experiments.plans.validation import checked_plan
    from kaibel.plant.rig import load_rig
    from kaibel.testing.offline import REHEARSAL, load_plan

    loaded = load_rig(rig)
    if offline:
        checked = load_plan(plan, loaded)
    else:
        checked = checked_plan(read_plan_text(plan), str(plan), loaded, None, REHEARSAL)
    for line in [*checked.outline, f"{checked.heading.name} is fit to run on {loaded.name}."]:
        print(printable(line))


def printable(text: str) -> str:
    """Replace control characters, so that users' names and notes cannot control the terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def suffix_of(path: Path) -> Literal["csv", "parquet"]:
    """Any other name gets CSV, but for a workbook's, which Excel would then refuse to open."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path}: this is written as CSV or Parquet; name it .csv or .parquet")
    return "parquet" if path.suffix.lower() == ".parquet" else "csv"


def check_destination(path: Path) -> None:
    """Check that the output can be written, before a long run starts."""
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path}: a .toml file is a plan or a rig, and is not written over")
    if path.is_dir() or not path.parent.is_dir():
        cause = "it is a directory" if path.is_dir() else f"there is no directory {path.parent}"
        raise InputError(f"{path}: cannot be written: {cause}")


def save(path: Path, content: bytes) -> None:
    from kaibel.history.files.atomic_write import replacing

    check_destination(path)
    with replacing(path) as draft:
        draft.write_bytes(content)
    print(f"Wrote {path}")


class _ProgressPrinter:
    def __init__(self) -> None:
        self._printed = ""

    def __call__(self, info: "RunInfo", seconds: float) -> None:
        now = (
            f"{info.status}: {info.reason}".rstrip(": ") if info.status != "running" else info.doing
        )
        if now and now != self._printed:
            self._printed = now
            print(printable(f"{seconds / 60:7.1f} min  {now}"))


def _rehearse(
    plan: Path, rig: str | None, seed: int | None, directory: Path, output: Path | None
) -> "RunInfo":
    from kaibel.experiments.records.record import REPORT_FILE
    from kaibel.plant.rig import load_rig
    from kaibel.testing.offline import run_offline

    record = run_offline(plan, directory, rig=load_rig(rig), seed=seed, progress=_ProgressPrinter())
    print(f"Report: {record.directory / REPORT_FILE}")
    if output:
        save(output, record.export(suffix_of(output)))
    return record.info


def _run_live(
    plan: Path, url: str | None, rig: str | None, output: Path | None, no_wait: bool
) -> "RunInfo | None":
    from kaibel.experiments.plans.parser import read_plan_text

    # A missing file is the likelier mistake, so it is reported before a missing token.
    read_plan_text(plan)
    with connected(url, rig) as client:
        number = client.queue(plan)
        print(f"Queued as run {number}. It runs in the service, and goes on if you leave.")
        if no_wait:
            return None
        show_progress, info = _ProgressPrinter(), client.run(number)
        asked = None
        try:
            while not info.has_ended:
                now, info = client.sleep(2).time, client.run(number)
                show_progress(info, (now - (info.started or now)).total_seconds())
                if asked != (asked := info.prompt) and asked:
                    value = " VALUE" if asked.name else ""
                    print(f"{'':13}Answer in the console, or with: kaibel experiment answer{value}")
        except KeyboardInterrupt:
            print(f"\nRun {number} goes on. `kaibel experiment abort {number}` would end it.")
            raise typer.Exit(130) from None
        print(f"Report: kaibel experiment report {number} -o report.html")
        if output and info.started:
            save(output, client.export_run(number, suffix_of(output)))
        return info
