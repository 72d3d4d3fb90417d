"""LabVIEW's binary TDMS files, read with npTDMS."""

import io
import re
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from datetime import UTC
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from kaibel.history.tables.options import Progress, ReadOptions
from kaibel.history.tables.rows import Row, Source, Unreadable, chosen_sheet
from kaibel.history.tables.units import conversion

_ROWS_AT_ONCE = 2000
_CLOCK = re.compile(r"(?i)time ?(stamps?)?( ?[(\[].*)?")
_UNIT_KEYS = ("unit_string", "NI_UnitDescription", "Unit", "Units", "unit", "units")
_LEAD_IN_BYTES = 28
_MAX_SEGMENT_BYTES = 2**26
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
            _check_one_start(raw, [group for group in groups if not _clocks(group)])
        if options.sheet is not None:
            named = [Source(partial(_rows, [], progress), group.name) for group in groups]
            name = chosen_sheet(named, options.sheet)[0].sheet
            groups = [group for group in groups if group.name == name]
        longest = max((len(c) for group in groups for c in group.channels()), default=0)
        rows = partial(_rows, groups, progress)
        yield [Source(rows, options.sheet or "", format="LabVIEW TDMS", line_count=longest)]


def _check_one_start(raw: BinaryIO, groups: list[Any]) -> None:
    """A channel keeps only its last segment's start, which would then date all of its samples."""
    from nptdms import TdmsFile

    raw.seek(0)
    lead_in = raw.read(_LEAD_IN_BYTES)
    size = int.from_bytes(lead_in[12:20], "big" if lead_in[4] & 0x40 else "little")
    if size > _MAX_SEGMENT_BYTES:
        return
    first = TdmsFile.read_metadata(io.BytesIO(lead_in + raw.read(size)))
    starts = {
        channel.path: channel.properties.get("wf_start_time")
        for group in first.groups()
        for channel in group.channels()
        if len(channel)
    }
    for channel in (channel for group in groups for channel in group.channels()):
        start = starts.get(channel.path)
        if start is not None and start != channel.properties["wf_start_time"]:
            raise Unreadable(
                f"the start of {channel.name} changes between its segments; save a time channel"
            )


def _rows(groups: list[Any], progress: Progress) -> Generator[Row, None, None]:
    """Channels that share their times follow one time column."""
    names, units, readers, length = [], [], [], 0
    with _damage_explained():
        for group in groups:
            channels = [channel for channel in group.channels() if len(channel)]
            clocks = _clocks(group)
            timing = None
            for channel in sorted(channels, key=lambda channel: channel not in clocks):
                if not clocks and (own := _timing(channel)) not in (None, timing):
                    timing = own
                    names.append("time")
                    units.append("")
                    readers.append(partial(_waveform_times, channel))
                is_stamp = channel in clocks[:1] and channel.dtype.kind == "M"
                names.append("time" if is_stamp else channel.name)
                found = map(channel.properties.get, _UNIT_KEYS)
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


def _clocks(group: Any) -> list[Any]:
    channels = filter(len, group.channels())
    return [c for c in channels if c.dtype.kind == "M" or _CLOCK.fullmatch(c.name)]


def _timing(channel: Any) -> tuple[Any, ...] | None:
    keys = ("wf_start_time", "wf_start_offset", "wf_increment")
    found = tuple(map(channel.properties.get, keys))
    return (*found, len(channel)) if found[2] else None


def _waveform_times(channel: Any, start: int, stop: int) -> list[Any]:
    zero, offset, step, length = _timing(channel) or ()
    per_x = (conversion(str(channel.properties.get("wf_xunit_string", "")), "s") or (1.0,))[0]
    seconds = per_x * ((offset or 0.0) + step * np.arange(start, min(stop, length)))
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
