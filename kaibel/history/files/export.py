"""History as streams of bytes, in bounded memory.

Arrow does the formatting, because it releases the GIL meanwhile, so the scan is not delayed.
"""

import csv
import io
import json
import re
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from kaibel.history.records import EventKind
from kaibel.history.scans import Scans
from kaibel.history.store import History
from kaibel.history.tables.numbers import converted
from kaibel.history.tables.options import Progress
from kaibel.plant.errors import InputError
from kaibel.plant.tags import tags_of
from kaibel.plant.units.display import DisplayUnit, display_units

Units = Literal["stored", "display"]

_VALUES_PER_ROW_GROUP = 1_000_000
_EVENT_COLUMNS = ("time", "kind", "action", "target", "actor", "old", "new", "accepted", "message")
# Where a spreadsheet might begin a cell, with a semicolon as its separator too, and see a formula.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[ "]{0,20}[=+\-@])""")


def export_csv(
    history: History,
    tags: Sequence[str] | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    *,
    progress: Progress | None = None,
    units: Units = "stored",
) -> Iterator[bytes]:
    """A run file, with stale and bad values empty. A bad request raises before the first byte.

    With the `display` units, a column that is not in its stored unit is named as in "heater [W]".
    """
    columns, shown = _columns(history, tags, start, end), _shown(history, units)
    names = [f"{tag} [{shown[tag].unit}]" if tag in shown else tag for tag in columns]

    def chunks() -> Iterator[bytes]:
        yield ",".join(["time", *names]).encode() + b"\n"
        options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
        for scans in history.scans(columns, start, end, progress):
            times = np.datetime_as_string(scans.times_us.astype("datetime64[us]"))
            buffer = pa.BufferOutputStream()
            table = _table(pa.array([f"{time}+00:00" for time in times.tolist()]), scans, shown)
            pyarrow.csv.write_csv(table, buffer, options)
            yield buffer.getvalue().to_pybytes()

    return chunks()


def export_parquet(
    history: History,
    tags: Sequence[str] | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    *,
    progress: Progress | None = None,
    units: Units = "stored",
) -> Iterator[bytes]:
    """The same table as `export_csv`, with each column's unit in its metadata."""
    columns, shown = _columns(history, tags, start, end), _shown(history, units)
    about = {
        name: {"unit": shown.get(name, tag).unit} for name, tag in tags_of(history.rig).items()
    }
    time_type = pa.timestamp("us", "UTC")
    fields = [pa.field(tag, pa.float64(), metadata=about.get(tag)) for tag in columns]
    schema = pa.schema([pa.field("time", time_type), *fields])

    def chunks() -> Iterator[bytes]:
        pipe, group = _Pipe(), []
        with pyarrow.parquet.ParquetWriter(pipe, schema, compression="zstd") as writer:
            for scans in history.scans(columns, start, end, progress):
                group.append(_table(pa.array(scans.times_us, time_type), scans, shown))
                if sum(map(len, group)) * len(schema) >= _VALUES_PER_ROW_GROUP:
                    writer.write_table(pa.concat_tables(group))
                    group.clear()
                    yield pipe.drain()
            if group:
                writer.write_table(pa.concat_tables(group))
        yield pipe.drain()

    return chunks()


def export_events(
    history: History,
    start: datetime | None = None,
    end: datetime | None = None,
    *,
    kinds: Collection[EventKind] | None = None,
    text: str = "",
) -> Iterator[bytes]:
    """The audit trail as CSV for a spreadsheet, oldest first."""
    query: dict[str, Any] = {"kinds": kinds, "text": text, "limit": 500, "oldest_first": True}
    first_page = history.events(start, end, **query)

    def chunks() -> Iterator[bytes]:
        # Without the byte-order mark, Excel reads "°C" in the local code page.
        yield (",".join(_EVENT_COLUMNS) + "\r\n").encode("utf-8-sig")
        page = first_page
        while True:
            lines = io.StringIO()
            csv.writer(lines).writerows(
                [spreadsheet_cell(getattr(event, name)) for name in _EVENT_COLUMNS]
                for event in page.events
            )
            yield lines.getvalue().encode()
            if page.cursor is None:
                return
            page = history.events(start, end, cursor=page.cursor, **query)

    return chunks()


def _columns(
    history: History, tags: Sequence[str] | None, start: datetime | None, end: datetime | None
) -> list[str]:
    if start and end and start > end:
        raise InputError(f"the start, {start.isoformat()}, is after the end, {end.isoformat()}")
    recorded, present = history.tags(start, end), tags_of(history.rig)
    if not tags:
        return recorded or list(present)
    if unknown := [tag for tag in tags if tag not in recorded and tag not in present]:
        raise InputError(f"there is no tag {unknown[0]!r} in the rig or in this span of history")
    return list(dict.fromkeys(tags))


def _shown(history: History, units: Units) -> dict[str, DisplayUnit]:
    """The tags that are not exported in their stored unit."""
    shown = display_units(history.rig) if units == "display" else {}
    return {tag: unit for tag, unit in shown.items() if unit.convert != (1.0, 0.0)}


def _table(times: Any, scans: Scans, shown: dict[str, DisplayUnit]) -> Any:
    values = scans.usable_values
    for place, tag in enumerate(scans.tags):
        if tag in shown:
            values[:, place] = converted(values[:, place], shown[tag].convert)
    columns = [pa.array(column, from_pandas=True) for column in values.T]
    return pa.Table.from_arrays([times, *columns], ["time", *scans.tags])


def spreadsheet_cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, int | float):
        return json.dumps(value)
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return _FORMULA.sub(r"\1'", text)


class _Pipe(io.RawIOBase):
    """Holds what has been written until it is drained."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._parts.append(bytes(data))
        return len(self._parts[-1])

    def drain(self) -> bytes:
        parts, self._parts = self._parts, []
        return b"".join(parts)
