"""The options of every command that reads a user's table, and its progress bar."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal

import typer

from kaibel.history.tables.options import Progress, ReadOptions
from kaibel.plant.errors import InputError


def _option(help: str, metavar: str | None = None) -> Any:
    return typer.Option(
        help=help, metavar=metavar, rich_help_panel="Reading the file", case_sensitive=False
    )


def _read_options(
    column: Annotated[
        list[str] | None,
        _option("The file's name for a column, and ours. Repeat for each.", "NAME=TAG"),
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
    encoding: Annotated[str | None, _option("A code page, such as cp1252.", "NAME")] = None,
    decimal: Annotated[Literal["point", "comma"] | None, _option("The decimal mark.")] = None,
    sheet: Annotated[str | None, _option("The sheet of a workbook.", "NAME")] = None,
) -> ReadOptions:
    columns = column_mapping(column)
    return ReadOptions(
        columns, temperature_unit, date_order, timezone, start, encoding, decimal, sheet
    )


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
    added = inspect.signature(_read_options).parameters
    own = inspect.signature(command, eval_str=True).parameters

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        read_options = _read_options(**{name: arguments.pop(name) for name in added})
        command(**arguments, read_options=read_options)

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
