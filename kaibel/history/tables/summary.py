"""What was understood of a file, for its user to check."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from kaibel.history.tables.units import SAME, Conversion

_MAX_LISTED = 40


@dataclass
class ColumnSummary:
    label: str
    """The file's name for it, as --column takes it."""
    stated: str = ""
    """The unit that the file or an option states."""
    unit: str = ""
    conversion: Conversion = SAME
    is_file_unit: bool = False
    """Whether the file states the unit, so that no option can change it."""
    cells: int = 0
    missing: int = 0
    rejected: int = 0
    """Those of the missing that were error codes, of bad quality or impossible."""


@dataclass
class Summary:
    format: str = ""
    time: str = ""
    zone: str = ""
    columns: dict[str, ColumnSummary] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def reject(self, name: str, values: NDArray[np.float64], rows: NDArray[np.bool_]) -> None:
        """Make these values missing, and count them."""
        count = int((rows & ~np.isnan(values)).sum())
        values[rows] = np.nan
        self.columns[name].missing += count
        self.columns[name].rejected += count

    def lines(
        self,
        times: Sequence[datetime],
        values: Mapping[str, NDArray[np.float64]],
        ignored: Sequence[str],
    ) -> list[str]:
        table = [["Column", "Read as", "Unit", "Lowest", "Highest", "Missing", "Rejected"]]
        for name, column in self.columns.items():
            unit = column.stated or (column.unit and f"{column.unit} (assumed)") or "not stated"
            if column.conversion != SAME and column.unit:
                unit += f" to {column.unit}"
            ends = np.fmin.reduce(values[name]), np.fmax.reduce(values[name])
            extremes = ["-" if np.isnan(end) else f"{end:.6g}" for end in ends]
            counts = f"{column.missing:,}", f"{column.rejected:,}"
            table.append([column.label, name, unit, *extremes, *counts])
        widths = [max(map(len, cells)) for cells in zip(*table, strict=True)]
        missing = sum(column.missing for column in self.columns.values())
        rejected = sum(column.rejected for column in self.columns.values())
        more = f" and {len(ignored) - _MAX_LISTED:,} more" * (len(ignored) > _MAX_LISTED)
        lines = [
            f"Format    {self.format}",
            f"Time      {self.time}",
            f"Zone      {self.zone}",
            f"Span      {min(times).isoformat()} to {max(times).isoformat()}, {len(times):,} rows",
            *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table),
            f"Values    {missing:,} missing, of which {rejected:,} rejected"
            + " as error codes, of bad quality or impossible" * bool(rejected),
            *([f"Left out  {', '.join(ignored[:_MAX_LISTED])}{more}"] if ignored else []),
            *(f"Note      {note}" for note in self.notes),
        ]
        return ["".join(c if c.isprintable() else "\ufffd" for c in line) for line in lines]
