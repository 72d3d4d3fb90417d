"""`kaibel experiment report`, `export` and `tune`."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kaibel.cli.common.connection import UrlOption, connected
from kaibel.cli.experiment.run import save, suffix_of
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from kaibel.experiments.records.record import Record
    from kaibel.experiments.reports.tuning import Proposal

_RUN = "A record's directory, or the number of a run of the running supervisor."
RunArgument = Annotated[str, typer.Argument(metavar="RUN", help=_RUN)]
OutputOption = Annotated[Path, typer.Option("--output", "-o", metavar="FILE")]


def report(
    run: RunArgument,
    output: OutputOption,
    beside: Annotated[str | None, typer.Argument(metavar="[OTHER]", help="A second run.")] = None,
    url: UrlOption = None,
) -> None:
    """Write a run's report, or overlay two runs, as one HTML file."""
    from kaibel.experiments.reports.report import overlay_of, report_of

    with _records([run] if beside is None else [run, beside], url) as records:
        page = report_of(records[0]) if beside is None else overlay_of(records)
        save(output, page.html().encode(errors="replace"))


def export(run: RunArgument, output: OutputOption, url: UrlOption = None) -> None:
    """Write a run's data as CSV, or as .parquet."""
    with _records([run], url) as (record,):
        save(output, record.export(suffix_of(output)))


def tune(
    run: RunArgument,
    closed_loop_time: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Longer is calmer.", show_default="the rig's"),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Draw the fits, as HTML.")
    ] = None,
    apply: Annotated[
        bool,
        typer.Option("--apply", help="Ask, loop by loop, whether to set the running supervisor."),
    ] = False,
    url: UrlOption = None,
) -> None:
    """Fit a run's step tests and propose SIMC settings."""
    from kaibel.experiments.reports.report import add_tuning, tuning_row
    from kaibel.experiments.reports.tuning import proposals_of
    from kaibel.plant.html_report import Report

    with _records([run], url) as (record,):
        proposals, info = proposals_of(record, closed_loop_time), record.info
    if not proposals:
        raise InputError(f"{run}: it has no finished step test of a loop's output")
    for loop, sensor, model, misfit, then, proposed in map(tuning_row, proposals):
        print(f"{loop} on {sensor}: {model}{misfit and f' (misfit {misfit})'}")
        print(f"  gain and Ti were {then}; proposed {proposed}")
    if output:
        page = Report(f"Run {info.id}: {info.name}")
        add_tuning(page, proposals)
        save(output, page.html().encode(errors="replace"))
    if apply:
        if info.simulated:
            print("These come from a SIMULATED run.")
        _apply(proposals, url)


def _apply(proposals: Sequence["Proposal"], url: str | None) -> None:
    with connected(url) as client:
        for each in proposals:
            loop, new = client.state().loops.get(each.loop), each.tuning
            if new is None:
                continue
            if loop is None or loop.sensor != each.sensor:
                print(f"{each.loop}: left alone, since it does not use {each.sensor} now")
                continue
            gain = f"gain from {loop.gain:g} to {new.gain:g}"
            time = f"Ti from {loop.integral_time_s:g} to {new.integral_time_s:g} s"
            if typer.confirm(f"{each.loop}: change {gain}, and {time}?"):
                client.set_tuning(each.loop, new.gain, new.integral_time_s)


@contextmanager
def _records(runs: Sequence[str], url: str | None) -> Iterator[list["Record"]]:
    """Open the runs' records. A run that is given by number is downloaded from the supervisor."""
    from tempfile import TemporaryDirectory

    from kaibel.experiments.records.record import INFO_FILE, Record

    with ExitStack() as stack:
        records = []
        for run in runs:
            directory = Path(run)
            if not (directory / INFO_FILE).is_file():
                if not (run.isascii() and run.isdecimal() and len(run) < 10):
                    raise InputError(
                        f"{run}: is neither a directory with a {INFO_FILE} nor a number"
                    )
                directory = Path(stack.enter_context(TemporaryDirectory(prefix="kaibel-run-")))
                with connected(url) as client:
                    client.save_record(int(run), directory)
            records.append(Record(directory))
        yield records
