"""LabVIEW's binary TDMS files, read with npTDMS."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from datetime import UTC
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from kaibel.history.tables.options import Progress, ReadOptions
from kaibel.history.tables.rows import Row, Source, Unreadable, chosen_sheet

_ROWS_AT_ONCE = 2000
_UNSET_BEFORE = np.datetime64("1971-01-01")


def is_tdms(opening: bytes) -> bool:
    return opening.startswith(b"TDSm")


@contextmanager
def tdms_sources(path: Path, options: ReadOptions, progress: Progress) -> Iterator[list[Source]]:
    """One table of all groups, or of the one that --sheet names."""
    from nptdms import TdmsFile

    with path.open("rb") as raw:
        with _damage_explained():
            file = TdmsFile.open(raw)
            groups = [group for group in file.groups() if any(map(len, group.channels()))]
            if file.file_status.incomplete_final_segment:
                raise Unreadable(
                    "it is cut short; if LabVIEW is still writing it, wait for its end"
                )
        if options.sheet is not None:
            named = [Source(partial(_rows, [], progress), group.name) for group in groups]
            name = chosen_sheet(named, options.sheet)[0].sheet
            groups = [group for group in groups if group.name == name]
        longest = max((len(c) for group in groups for c in group.channels()), default=0)
        rows = partial(_rows, groups, progress)
        yield [Source(rows, options.sheet or "", format="LabVIEW TDMS", line_count=longest)]


def _rows(groups: list[Any], progress: Progress) -> Generator[Row, None, None]:
    """Channels that share their times follow one time column."""
    names, units, readers, length = [], [], [], 0
    with _damage_explained():
        for group in groups:
            channels = [channel for channel in group.channels() if len(channel)]
            clocks = [c for c in channels if c.dtype.kind == "M" or c.name.casefold() == "time"]
            timing = None
            for channel in sorted(channels, key=lambda channel: channel not in clocks):
                if not clocks and (own := _timing(channel)) not in (None, timing):
                    timing = own
                    names.append("time")
                    units.append("")
                    readers.append(partial(_waveform_times, channel))
                names.append("time" if channel in clocks[:1] else channel.name)
                found = (channel.properties.get(k) for k in ("unit_string", "NI_UnitDescription"))
                units.append(str(next(filter(None, found), "")))
                readers.append(partial(_values, channel))
                length = max(length, len(channel))
        yield Row(
            1,
            [f"{name} [{unit}]" if unit else name for name, unit in zip(names, units, strict=True)],
        )
        for start in range(0, length, _ROWS_AT_ONCE):
            columns = [read(start, start + _ROWS_AT_ONCE) for read in readers]
            for line, cells in enumerate(zip_longest(*columns, fillvalue=""), start + 2):
                yield Row(line, cells)
            progress(start / length)


def _timing(channel: Any) -> tuple[Any, ...] | None:
    keys = ("wf_start_time", "wf_start_offset", "wf_increment")
    found = tuple(map(channel.properties.get, keys))
    return (*found, len(channel)) if found[2] else None


def _waveform_times(channel: Any, start: int, stop: int) -> list[Any]:
    zero, offset, step, length = _timing(channel) or ()
    seconds = (offset or 0.0) + step * np.arange(start, min(stop, length))
    if zero is None or zero < _UNSET_BEFORE:
        return list(seconds.tolist())
    return _in_utc(zero + np.round(seconds * 1e6).astype("timedelta64[us]"))


def _values(channel: Any, start: int, stop: int) -> list[Any]:
    values = channel[start:stop]
    if values.dtype.kind == "M":
        return _in_utc(values)
    if values.dtype == np.float32:  # 74.1, and not 74.0999984741.
        values = values.astype(str).astype(float)
    return list(values.tolist())


def _in_utc(times: Any) -> list[Any]:
    return [time.replace(tzinfo=UTC) for time in times.astype("datetime64[us]").tolist()]


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except Unreadable:
        raise
    except Exception as error:  # npTDMS passes on whatever its parsers raise.
        raise Unreadable("this TDMS file is damaged, or of a kind that cannot be read") from error
