"""Run files: a `time` column, then a column for each tag."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kaibel.history.files.atomic_write import replacing
from kaibel.history.files.plausibility import check_plausible, reject_error_codes
from kaibel.history.tables.options import Progress, ReadOptions
from kaibel.history.tables.reader import Table, read_table
from kaibel.history.tables.summary import Summary
from kaibel.history.tables.units import Target
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.tags import purity_tag, tags_of
from kaibel.plant.units.tag_values import is_difference, liquid_of

RowWriter = Callable[[datetime, Mapping[str, float | None]], None]

_KELVIN_SUSPECTED = 250


@dataclass(frozen=True, slots=True)
class Run:
    """The rows of a run file. Times never go backwards, but one may repeat."""

    path: Path
    times: list[datetime]
    """The time of each row, with the file's own offset."""
    values: Mapping[str, NDArray[np.float64]]
    """By tag, in the tag's unit; NaN where a value is missing."""
    lines: list[int]
    """The line of the file that each row came from."""
    ignored: list[str]
    """The file's columns that are no tag of the rig."""
    summary: Summary = field(default_factory=Summary)
    """What was understood of the file."""

    @property
    def elapsed_s(self) -> NDArray[np.float64]:
        return np.array([(time - self.times[0]).total_seconds() for time in self.times])

    def require(self, tags: Iterable[str]) -> None:
        """Refuse a file that lacks one of these columns."""
        missing = [tag for tag in tags if tag not in self.values]
        if not missing:
            return
        names = ", ".join(missing)
        cause = f"column {names} is" if len(missing) == 1 else f"columns {names} are"
        unused = f" (not recognised: {', '.join(self.ignored[:12])})" if self.ignored else ""
        raise InputError(
            f"{self.path}: {cause} missing{unused}; if the file has another name for it, "
            f"give --column NAME={missing[0]}"
        )

    def describe(self) -> list[str]:
        """The lines that tell a person how the file was read."""
        return self.summary.lines(self.times, self.values, self.ignored)


def read_run(
    path: str | Path,
    rig: Rig,
    options: ReadOptions | None = None,
    progress: Progress | None = None,
    *,
    scratch: Path | None = None,
) -> Run:
    """Read the rig's tags, and `true_purity_*`, from a run file.

    Instruments' error codes become NaN. Other values are checked if `options.impossible` is set.
    With a `scratch` directory, long columns are kept there and not in memory, while it exists.
    """
    options = options or ReadOptions()
    units = {
        name: Target(tag.unit, liquid_of(rig, name), is_difference(tag))
        for name, tag in tags_of(rig).items()
    }
    units |= {f"true_{purity_tag(product)}": Target("mol/mol") for product in rig.products}
    table = read_table(Path(path), units, options=options, progress=progress, scratch=scratch)
    times = table.times
    if len(times) > 2 and times[0] > times[-1] and all(a >= b for a, b in pairwise(times)):
        for column in (times, table.lines):
            column.reverse()
        for values in table.numbers.values():
            values[:] = values[::-1]
        table.summary.notes.append("the rows are newest first")
    _check_order(table)
    reject_error_codes(table.numbers, table.summary, rig)
    if options.impossible:
        check_plausible(table.path, table.lines, table.numbers, table.summary, rig, options)
    elif options.temperature_unit is None:
        _check_celsius(table, rig)
    return Run(table.path, table.times, table.numbers, table.lines, table.ignored, table.summary)


def _check_order(table: Table) -> None:
    repeats = 0
    for line, (before, time) in zip(table.lines[1:], pairwise(table.times), strict=True):
        if time < before:
            doubt = _why_back(before, time, table.summary.time)
            raise InputError(
                f"{table.path}, line {line}: the time goes back, from {before.isoformat()} to "
                f"{time.isoformat()}; {doubt}sort the rows by time, oldest first"
            )
        repeats += time == before
    if repeats > len(table.times) / 3 > 1 and not any(time.second for time in table.times):
        raise InputError(
            f"{table.path}: many rows share each minute, so the times have lost their seconds; "
            "save the file again with a time format that shows them"
        )


def _why_back(before: datetime, time: datetime, meaning: str) -> str:
    """Sorting would mix up the rows of a file whose clock, and not whose order, is at fault."""
    hours = (before - time).total_seconds() / 3600
    if time.month in (3, 4, 10, 11) and time.hour <= 3 and 0.5 <= hours <= 1:
        return "if summer time ended then, give --timezone as a name such as Europe/Oslo; if not, "
    if before.hour == 12 and time.hour == 1:
        return "if the clock has 12 hours, add AM and PM to the times; if not, "
    if 23 <= hours < 24 and time.hour == 0:
        return "if this is after midnight, correct its date; if not, "
    if meaning.endswith(("times of day", "since midnight")):
        return "if this is the next day, add a column `date`; if not, "
    if " since " in meaning:
        return "if the count starts again here, split the file; if not, "
    return ""


def _check_celsius(table: Table, rig: Rig) -> None:
    bare = [tag for tag in rig.temperature_stages if tag in table.numbers and not table.units[tag]]
    # Most of them, because one broken sensor can read 850 °C.
    hot = [tag for tag in bare if np.fmin.reduce(table.numbers[tag]) > _KELVIN_SUSPECTED]
    if len(hot) > len(bare) / 2:
        raise InputError(
            f"{table.path}: {hot[0]} never falls below {_KELVIN_SUSPECTED}, which looks like "
            "kelvin; give --temperature-unit K, or C if it is °C"
        )


@contextmanager
def write_run(path: str | Path, tags: Sequence[str]) -> Iterator[RowWriter]:
    """Gives `write(time, values_by_tag)`. A failure leaves an existing file as it was."""
    with replacing(Path(path)) as draft, draft.open("w", encoding="utf-8", newline="") as file:

        def write(time: datetime, values: Mapping[str, float | None]) -> None:
            if time.utcoffset() is None:
                raise ValueError("a run file's times need an offset")
            cells = (_cell(values.get(tag)) for tag in tags)
            file.write(",".join([time.isoformat(), *cells]) + "\n")

        file.write(",".join(["time", *tags]) + "\n")
        yield write


def _cell(value: float | None) -> str:
    return repr(float(value)) if value is not None and math.isfinite(value) else ""
