"""The options of every command that reads a user's table, and its progress bar."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal

import typer

from kaibel.history.tables.options import Progress, ReadOptions, TimeUnit
from kaibel.plant.errors import InputError

DryRunOption = Annotated[
    bool, typer.Option("--dry-run", help="Show what is understood, and store nothing.")
]


@dataclass(frozen=True, slots=True)
class CommandOptions(ReadOptions):
    """Also those for a file of samples that a command reads beside its run."""

    sample_layout: str | None = None
    sample_sheet: str | None = None


def _option(
    help: str, metavar: str | None = None, panel: str = "Reading the file", **more: Any
) -> Any:
    return typer.Option(
        help=help, metavar=metavar, rich_help_panel=panel, case_sensitive=False, **more
    )


def _for_every_table(
    column: Annotated[
        list[str] | None,
        _option("The file's name for a column, or #3 for the third, and ours. Repeat.", "NAME=TAG"),
    ] = None,
    temperature_unit: Annotated[
        Literal["C", "K", "F"] | None, _option("For temperatures whose unit is not stated.")
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, _option("How to read a date such as 02/03/2026.")
    ] = None,
    timezone: Annotated[
        str | None, _option("For times without an offset: Europe/Oslo, UTC, +01:00.", "ZONE")
    ] = None,
    start: Annotated[str | None, _option("When elapsed time was zero (ISO 8601).", "TIME")] = None,
    date: Annotated[
        str | None, _option("The first row's date, for times of day.", "YYYY-MM-DD")
    ] = None,
    time_unit: Annotated[TimeUnit | None, _option("What the time column's numbers count.")] = None,
    repeated_hour: Annotated[
        Literal["first", "second"] | None,
        _option("For times that came twice as summer time ended."),
    ] = None,
    encoding: Annotated[str | None, _option("A code page, such as cp1252.", "NAME")] = None,
    decimal: Annotated[Literal["point", "comma"] | None, _option("The decimal mark.")] = None,
    sheet: Annotated[
        str | None, _option("The sheet of a workbook, a TDMS group or a GC detector.", "NAME")
    ] = None,
    missing: Annotated[
        list[str] | None, _option("A word or number that means no value. Repeat.", "CODE")
    ] = None,
    good_quality: Annotated[
        list[str] | None, _option("A quality that means good. Repeat.", "CODE")
    ] = None,
    impossible: Annotated[
        Literal["refuse", "missing", "keep"] | None,
        _option("What to do with values that the rig cannot have had."),
    ] = None,
    layout: Annotated[str | None, _option("Use the options saved under this name.", "NAME")] = None,
    save_layout: Annotated[
        str | None, _option("If these options work, save them under this name.", "NAME")
    ] = None,
) -> None:
    """These four functions only declare options."""


def _for_runs(
    hold: Annotated[
        float | None,
        _option("Carry a value forward this long, if tags have their own times.", "SECONDS", min=0),
    ] = None,
) -> None: ...


def _for_samples(
    drawn: Annotated[
        list[str] | None,
        _option(
            "When it was drawn, if the file does not say. Repeat for each.", "TIME", "Lab samples"
        ),
    ] = None,
    stream: Annotated[
        str | None, _option("Its stream, if the file does not say.", "NAME", "Lab samples")
    ] = None,
) -> None: ...


def _for_samples_beside(
    sample_layout: Annotated[
        str | None, _option("As --layout, for that file.", "NAME", "Lab samples")
    ] = None,
    sample_sheet: Annotated[
        str | None, _option("As --sheet, for that file.", "NAME", "Lab samples")
    ] = None,
) -> None: ...


def column_mapping(pairs: list[str] | None) -> dict[str, str]:
    columns = {}
    for pair in pairs or []:
        theirs, _, ours = pair.rpartition("=")
        if not theirs.strip():
            raise InputError(f"--column {pair}: write it as NAME=TAG, such as TI-101=T02")
        columns[theirs.strip()] = ours.strip()
    return columns


def reads_table(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options above. It receives them as its `read_options: ReadOptions`."""
    own = inspect.signature(command, eval_str=True).parameters
    only_samples = "basis" in own and "samples" not in own
    groups: list[Callable[..., None]] = [_for_every_table]
    groups += [] if only_samples else [_for_runs]
    groups += [_for_samples] if "basis" in own else []
    groups += [_for_samples_beside] if "samples" in own else []
    added = {n: p for group in groups for n, p in inspect.signature(group).parameters.items()}

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {name: arguments.pop(name, None) for name in added}
        given["columns"] = column_mapping(given["column"])
        known = {field.name for field in fields(CommandOptions)}
        options: ReadOptions = CommandOptions(
            **{k: v for k, v in given.items() if v and k in known}
        )
        if not (given["layout"] or given["save_layout"]):
            return command(**arguments, read_options=options)
        from kaibel.history.files.saved_layouts import Layout, layout_path, load_layout, save_layout
        from kaibel.plant.rig import load_rig

        rig = load_rig(arguments.get("rig"))
        data = rig.path(rig.storage.directory)  # Whatever --data says, as a layout is of a rig.
        if given["save_layout"]:
            layout_path(data, given["save_layout"])  # A bad name must stop the import too.
        layout = load_layout(data, given["layout"]) if given["layout"] else Layout()
        options, basis, scale = layout.under(options), None, None
        if only_samples:
            basis = arguments["basis"] = arguments.get("basis") or layout.basis
            scale = arguments["scale"] = arguments.get("scale") or layout.scale
        command(**arguments, read_options=options)
        if name := given["save_layout"]:
            path = save_layout(data, name, Layout.of(options, basis, scale))
            print(f"Saved the options in {path}; use them again with --layout {name}")
        return None

    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in (*own.values(), *added.values())
        if parameter.name != "read_options"
    ]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A bar on standard error, if that is a terminal."""
    from rich.console import Console
    from rich.progress import Progress as Bars

    with Bars(
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bars:
        task = bars.add_task(label, total=1.0)
        yield lambda share: bars.update(task, completed=share)
