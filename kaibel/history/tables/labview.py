"""LabVIEW measurement files (.lvm): headers of keys and values, then segments of samples."""

from collections.abc import Generator, Sequence
from contextlib import closing
from datetime import datetime

from kaibel.history.tables.rows import Elapsed, Row, Unreadable, quoted

_X = "X_Value"
_ABSOLUTE_FROM_S = 1e9


def is_labview(opening: str) -> bool:
    return opening.lstrip().startswith("LabVIEW Measurement")


def labview_rows(rows: Generator[Row, None, None]) -> Generator[Row, None, None]:
    """The file as a plain table whose first column is the time."""
    settings: dict[str, str] = {}
    further_x: list[int] = []
    start, sample, in_data = None, 0, False
    with closing(rows):
        for line, cells in rows:
            if not any(cell.strip() for cell in cells):
                continue
            key = cells[0].strip()
            if key == _X:
                further_x = [i for i, cell in enumerate(cells) if i and cell.strip() == _X]
                start, sample, in_data = _start(settings), 0, True
                names = ["" if cell.strip() in (_X, "Comment") else cell for cell in cells[1:]]
                yield Row(line, ["time", *names])
            elif not in_data or key[:1].isalpha() or key.startswith("***"):
                settings[key] = cells[1].strip() if len(cells) > 1 else ""
            else:
                _check_one_time(cells, further_x, line)
                yield Row(line, [_time(key, sample, start, settings, line), *cells[1:]])
                sample += 1


def _check_one_time(cells: Sequence[str], further_x: list[int], line: int) -> None:
    if any(cells[i].strip() not in ("", cells[0].strip()) for i in further_x if i < len(cells)):
        raise Unreadable("the channels have different times; save it with one time column", line)


def _start(settings: dict[str, str]) -> datetime | None:
    date, time = settings.get("Date", "").replace("/", "-"), settings.get("Time", "")
    try:
        return datetime.fromisoformat(f"{date}T{time}")
    except ValueError:
        return None


def _time(
    cell: str, sample: int, start: datetime | None, settings: dict[str, str], line: int
) -> Elapsed | float:
    try:
        x0 = float((settings.get("X0") or "0").replace(",", "."))
        if cell:
            x = float(cell.replace(",", "."))
        else:
            x = x0 + sample * float(settings.get("Delta_X", "").replace(",", "."))
    except ValueError:
        raise Unreadable(f"no time follows from {quoted(cell)}, X0 and Delta_X", line) from None
    # A segment's Date and Time are those of X0. An absolute time needs neither.
    return x if start is None or x > _ABSOLUTE_FROM_S else Elapsed(start, x - x0)
