"""LabVIEW measurement files (.lvm): headers of keys and values, then segments of samples."""

from collections.abc import Generator, Sequence
from contextlib import closing
from datetime import datetime
from itertools import islice

from kaibel.history.tables.rows import Elapsed, Row, Source, Unreadable, quoted
from kaibel.history.tables.units import conversion

_X = "X_Value"
_ABSOLUTE_FROM_S = 1e9
_TIMING = ("Date", "Time", "X0", "Delta_X")


def is_labview(opening: str) -> bool:
    return opening.lstrip().startswith("LabVIEW Measurement")


def labview_source(text: Source) -> Source:
    with closing(text.rows()) as rows:
        marks = [c[1:2] for _, c in islice(rows, 30) if c and c[0] == "Decimal_Separator"]
    return text._replace(
        rows=lambda: labview_rows(text.rows()),
        ragged=True,
        format="LabVIEW LVM",
        decimal="comma" if [","] in marks else "point" if ["."] in marks else None,
    )


def labview_rows(rows: Generator[Row, None, None]) -> Generator[Row, None, None]:
    """The file as a plain table, with a row of units below its names."""
    settings: dict[str, Sequence[str]] = {}
    segment = first = None
    is_special = False
    with closing(rows):
        for line, cells in rows:
            if not any(cell.strip() for cell in cells):
                continue
            key = cells[0].strip()
            if is_special or key == "***Start_Special***":  # Such a block holds no samples.
                is_special = key != "***End_Special***"
            elif key == _X:
                segment = _Segment(cells, settings, line)
                if first is None:
                    first = segment
                    yield Row(line - 1, segment.names)
                    yield Row(line, segment.units)
                elif (segment.names, segment.units) != (first.names, first.units):
                    raise Unreadable("the channels or their units change here; split it", line)
            elif segment is None or key[:1].isalpha() or key.startswith("***"):
                settings[key] = cells
            else:
                yield Row(line, segment.sample(cells, line))


class _Segment:
    def __init__(self, cells: Sequence[str], settings: dict[str, Sequence[str]], line: int) -> None:
        self._settings, self._count = dict(settings), 0
        names = [cell.strip() for cell in cells]
        channels = [n for n, name in enumerate(names) if name not in (_X, "Comment", "")]
        self._x_columns = [n for n, name in enumerate(names) if name == _X]
        if (kind := self._setting("X_Dimension", 1)) not in ("", "Time"):
            raise Unreadable(f"its X values are {quoted(kind)}, and not time", line)
        timings = {tuple(self._setting(key, n) for key in _TIMING) for n in channels}
        self._one_time = len(timings) == 1 or len(self._x_columns) == 1
        if len(self._x_columns) == 1 and len({timing[3] for timing in timings}) > 1:
            raise Unreadable("the channels have different rates; save a time column for each", line)
        self.names = [name if n in channels else "" for n, name in enumerate(names)]
        for n in self._x_columns[: 1 if self._one_time else None]:
            self.names[n] = "time"
        labels = [label.strip() for label in settings.get("Y_Unit_Label", ())]
        stated = [label for label in labels[1:] if label]
        by_place = dict(
            zip(channels, stated, strict=True)
            if len(stated) == len(channels)
            else enumerate(labels)
        )
        self.units = ["Unit", *(by_place.get(n, "") for n in range(1, len(names)))]
        self._starts = {n: self._start(n + 1) for n in self._x_columns}
        self._per_x = (conversion(self._setting("X_Unit_Label", 1), "s") or (1.0, 0.0))[0]

    def sample(self, cells: Sequence[str], line: int) -> list[object]:
        row: list[object] = list(cells)
        for n in self._x_columns:
            x = cells[n].strip() if n < len(cells) else ""
            if n and self._one_time:
                if x not in ("", cells[0].strip()):
                    raise Unreadable("the channels' times differ, though their headers agree", line)
            elif x or len(self._x_columns) == 1:
                row[n] = self._time(x, n, line)
        self._count += 1
        return row

    def _setting(self, key: str, column: int) -> str:
        cells = [cell.strip() for cell in self._settings.get(key, ())]
        return next(filter(None, [*cells[column : column + 1], *cells[1:2]]), "")

    def _start(self, column: int) -> datetime | None:
        day, time = self._setting("Date", column).replace("/", "-"), self._setting("Time", column)
        try:
            is_set = ":" in time and not day.startswith(("1903", "1904"))
            return datetime.fromisoformat(f"{day}T{time}") if is_set else None
        except ValueError:
            return None

    def _time(self, cell: str, column: int, line: int) -> Elapsed | float:
        try:
            x0 = float((self._setting("X0", column + 1) or "0").replace(",", "."))
            if cell:
                x = float(cell.replace(",", "."))
            else:
                x = x0 + self._count * float(self._setting("Delta_X", 1).replace(",", "."))
        except ValueError:
            raise Unreadable(f"no time follows from {quoted(cell)}, X0 and Delta_X", line) from None
        # A segment's Date and Time are those of X0. An absolute time needs neither.
        start = self._starts[column]
        if start is None or x > _ABSOLUTE_FROM_S:
            return x * self._per_x
        return Elapsed(start, (x - x0) * self._per_x)
