"""`kaibel experiment report`, `export`, `results`, `figure` and `tune`."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypeVar

import typer

from kaibel.cli.common.connection import UrlOption, connected
from kaibel.cli.experiment.run import printable, save, suffix_of
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from kaibel.experiments.records.record import Record
    from kaibel.experiments.reports.tuning import Proposal

_RUN = "A record's directory, or the number of a run of the running supervisor."
RunArgument = Annotated[str, typer.Argument(metavar="RUN", help=_RUN)]
RunsArgument = Annotated[
    list[str],
    typer.Argument(metavar="RUN...", help=f"{_RUN} A directory of records stands for them all."),
]
_TABLE_FORMATS: tuple[Literal["csv", "xlsx", "parquet"], ...] = ("csv", "xlsx", "parquet")
_FIGURE_FORMATS: tuple[Literal["pdf", "svg", "png"], ...] = ("pdf", "svg", "png")
_PRINTED = ("set_", "steady", "purity_", "gc_", "heat_per_feed")
Format = TypeVar("Format", bound=str)
OutputOption = Annotated[
    Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")
]


def report(
    run: RunArgument,
    output: OutputOption,
    beside: Annotated[
        str | None, typer.Argument(metavar="[OTHER]", help="A second run, to overlay on the first.")
    ] = None,
    url: UrlOption = None,
) -> None:
    """Write a run's report, or overlay two runs, as one HTML file."""
    from kaibel.experiments.reports.report import overlay_of, report_of

    with _records([run] if beside is None else [run, beside], url) as records:
        page = report_of(records[0]) if beside is None else overlay_of(records)
        save(output, page.html().encode(errors="replace"))


def export(
    run: RunArgument,
    output: OutputOption,
    url: UrlOption = None,
    units: Annotated[
        Literal["display", "stored"],
        typer.Option(help="Those that the rig file chooses for display, or those of the record."),
    ] = "display",
) -> None:
    """Write a run's data as CSV, or as .parquet."""
    from kaibel.experiments.results.display import data_file

    suffix = suffix_of(output)
    with _records([run], url) as (record,):
        save(output, data_file(record, suffix) if units == "display" else record.export(suffix))


def results(
    runs: RunsArgument,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Write the whole table to this .csv, .xlsx or .parquet file.",
        ),
    ] = None,
    url: UrlOption = None,
) -> None:
    """Tabulate runs, with a row for each case: its settings, means, purities and balances."""
    from kaibel.experiments.results.files import heading, table_file
    from kaibel.experiments.results.table import results_table

    suffix = output and _format_of(output, _TABLE_FORMATS)
    with _records(_expanded(runs), url) as records:
        table = results_table(*records)
        entered = {answer.name for record in records for answer in record.answers}
    if output and suffix:
        save(output, table_file(table, suffix))
        return
    names = [
        name
        for name in table.columns
        if name in ("run", "balance_error", *entered)
        or (name.startswith(_PRINTED) and not name.endswith(("_std", "_sd")))
    ]
    shown = table[names].map(lambda v: f"{v:.4g}" if isinstance(v, float) else printable(str(v)))
    shown = shown.replace("nan", "–").set_axis(range(1, len(table) + 1))
    print(shown.rename(columns=lambda name: printable(heading(table, name))).T.to_string())
    print("With -o FILE, the table has every tag's mean and deviation too.")


def figure(
    kind: Annotated[
        Literal["profile", "trend", "results"],
        typer.Argument(help="Draw a temperature profile, tags against time, or tabulated results."),
    ],
    runs: RunsArgument,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The .pdf, .svg or .png file to write."
        ),
    ],
    y: Annotated[
        list[str] | None,
        typer.Option(
            "-y",
            metavar="NAME",
            help="The tag or results column on the y axis. Repeat it for more.",
        ),
    ] = None,
    x: Annotated[
        str | None, typer.Option("-x", metavar="NAME", help="The results column on the x axis.")
    ] = None,
    by: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Draw a line for each value of this results column.",
            show_default="run",
        ),
    ] = None,
    url: UrlOption = None,
) -> None:
    """Draw a figure for a paper. Several runs are laid over each other."""
    from kaibel.experiments.results import figures
    from kaibel.experiments.results.table import results_table

    suffix = _format_of(output, _FIGURE_FORMATS)
    if kind == "results" and not (x and y):
        raise InputError("name the columns to draw, as in -x set_feed -y purity_S1")
    if (kind != "results" and (x or by)) or (kind == "profile" and y):
        raise InputError("-x and --by are for results, and -y is for results or a trend")
    with _records(_expanded(runs), url) as records:
        if x and y:
            drawn = figures.results_figure(results_table(*records), x, y, by)
        elif kind == "trend":
            drawn = figures.trend_figure(*records, tags=y or ())
        else:
            drawn = figures.profile_figure(*records)
    save(output, figures.figure_file(drawn, suffix))


def _format_of(path: Path, formats: Sequence[Format]) -> Format:
    for suffix in formats:
        if path.suffix.lower() == f".{suffix}":
            return suffix
    raise InputError(f"{path}: the name must end in one of .{', .'.join(formats)}")


def tune(
    run: RunArgument,
    closed_loop_time: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="The closed-loop time constant. A longer one gives a lower gain.",
            show_default="the rig's",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Plot the fitted models in this HTML file."
        ),
    ] = None,
    apply: Annotated[
        bool,
        typer.Option("--apply", help="Apply each tuning to the running supervisor, after asking."),
    ] = False,
    url: UrlOption = None,
) -> None:
    """Fit models to a run's step tests, and propose PI tunings by the SIMC rules."""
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


def _expanded(runs: Sequence[str]) -> list[str]:
    """With each directory of records replaced by those records, since Windows expands no *."""
    from kaibel.experiments.records.record import INFO_FILE

    found = {run: sorted(Path(run).glob(f"*/{INFO_FILE}")) for run in runs}
    return [name for run in runs for name in [str(path.parent) for path in found[run]] or [run]]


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
