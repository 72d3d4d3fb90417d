"""Run files: a `time` column, then a column for each tag."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kaibel.history.files import replacing
from kaibel.history.tables.options import Progress, ReadOptions
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.tags import purity_tag, tags_of

RowWriter = Callable[[datetime, Mapping[str, float | None]], None]


@dataclass(frozen=True, slots=True)
class Run:
    """The rows of a run file. Times never go backwards, but one may repeat."""

    path: Path
    times: list[datetime]
    """Each with the file's own offset."""
    values: dict[str, NDArray[np.float64]]
    """By tag, in the tag's unit; NaN where a value is missing."""
    lines: list[int]
    """The line of the file that each row came from."""
    ignored: list[str]
    """The file's columns that are no tag of the rig."""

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


def read_run(
    path: str | Path,
    rig: Rig,
    options: ReadOptions | None = None,
    progress: Progress | None = None,
) -> Run:
    """Read the rig's tags, and `true_purity_*`, from a run file."""
    known = {*tags_of(rig), *(f"true_{purity_tag(product)}" for product in rig.products)}
    try:
        with Path(path).open(encoding="utf-8-sig", newline="") as file:
            header, *rows = csv.reader(file)
        times = [datetime.fromisoformat(row[header.index("time")]) for row in rows]
        values = {
            name: np.array([float(row[index] or "nan") for row in rows])
            for index, name in enumerate(header)
            if name in known
        }
    except (OSError, ValueError, IndexError) as error:
        raise InputError(f"{path}: {error}") from error
    ignored = [name for name in header if name not in known and name != "time"]
    return Run(Path(path), times, values, list(range(2, len(rows) + 2)), ignored)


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
