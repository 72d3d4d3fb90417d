"""A time column: dates, times of day, durations, or counts since an epoch or a start."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kaibel.history.tables.dates import read_dates, read_days, split_stamp
from kaibel.history.tables.numbers import Numbers, may_be_grouped
from kaibel.history.tables.options import ReadOptions
from kaibel.history.tables.rows import Elapsed, Formatted, Unreadable, column_flag, quoted
from kaibel.history.tables.time_cells import (
    SERIAL_ZERO,
    YEARS,
    as_clock,
    day_text,
    duration_s,
    has_date_and_time,
    is_count,
    is_rounded_off,
    is_written_clock,
    numbers_as_clocks,
    workbook_day,
)
from kaibel.history.tables.units import conversion, plain
from kaibel.history.tables.zones import (
    in_stated_zone,
    may_be_zone,
    stated_zone,
    time_zone,
    with_offsets,
)

_WITH_UNIT = re.compile(r"\s*[-+]?[0-9]*[.,]?[0-9]+\s*(ms|s|sec|min|h)\s*")
_COMPACT = re.compile(r"20[0-9]{2}[01][0-9][0-3][0-9][0-2][0-9][0-5][0-9]([0-5][0-9]([0-9]{3})?)?")
_DATE_FORMAT = re.compile(r"(d+|m+|y+)\W?(d+|m+|y+)\W?(d+|m+|y+)", re.IGNORECASE)
_UNIX_ZERO = datetime(1970, 1, 1, tzinfo=UTC)
# From about 2001 to 2045, these counts cannot be mistaken for each other.
_EPOCHS = (
    *((1e9 / s, 2.4e9 / s, _UNIX_ZERO, s, "Unix time") for s in (1.0, 1e-3, 1e-6, 1e-9)),
    (3.06e9, 4.5e9, datetime(1904, 1, 1, tzinfo=UTC), 1.0, "LabVIEW time"),
)
_SERIAL_DAYS = (36_500, 55_000)
_WITH_OWN_ZONE = ("dates and times", "Unix time", "LabVIEW time")
_DAY_S = 86_400
_START = "--start, such as 2026-03-02T08:00:00+01:00"
_DATE = "--date, such as 2026-03-02"
_IF_CLOCK = "If it is a time of day, as 9.45 or 945 is, give --time-unit clock"


def read_times(
    cells: Sequence[Any], lines: Sequence[int], unit: str, options: ReadOptions
) -> list[datetime]:
    """The times, each with an offset. `unit` is the column's unit in the header."""
    return TimeColumn(options, lines, unit).read(cells)


@dataclass
class TimeColumn:
    """What the file says of its times, and after `read`, how they were understood."""

    options: ReadOptions
    lines: Sequence[int]
    unit: str = ""
    label: str = "time"
    is_elapsed: bool = False
    """Whether the column's name says that it counts from a start."""
    series: Sequence[Sequence[int]] | None = None
    """As `with_offsets` takes them. Lab samples have none, as their order means nothing."""
    start: str = ""
    """The start that the file states above its header."""
    day: str = ""
    """A date above the header, which may be only that of the export."""
    zone: str | None = None
    """The zone that the file states; after `read`, the one that was used, if any."""
    date_format: str = ""
    decimal_mark: str | None = None
    """That of the file's values."""
    meaning: str = ""
    notes: list[str] = field(default_factory=list)

    def read(self, cells: Sequence[Any], days: Sequence[Any] | None = None) -> list[datetime]:
        """`days` are the cells of a separate date column."""
        self._zone_text = self.zone or self.label
        self._stated_zone = stated_zone(self.unit) or stated_zone(self.zone or "")
        self.zone = self._stated_zone or self.options.timezone
        if is_count(cells[0]) and self._are_clocks(cells):
            cells = numbers_as_clocks(cells)
        first = cells[0]
        opening = cells[: 1 if is_count(first) else 2]  # At midnight, the first may be a bare date.
        if all(isinstance(cell, Elapsed) for cell in cells):
            times = self._from_stated_starts(cells)
        elif days is not None and not has_date_and_time(first):
            times = self._with_days(cells, days)
        elif all(duration_s(cell) is not None for cell in opening):
            times = self._from_clocks(cells)
        elif _COMPACT.fullmatch(str(first).strip()) or any(map(has_date_and_time, opening)):
            times = read_dates(cells, self.lines, self._order, bare_midnight=self.series != ())
            self._absolute(times, "dates and times")
        elif is_count(first) or _WITH_UNIT.fullmatch(str(first)[:50]):
            times = self._from_counts(cells)
        elif duration_s(first) is not None or split_stamp(as_clock(first)):
            times = self._from_clocks(cells)
        else:
            times = read_dates(cells, self.lines, self._order)  # It explains what is wrong.
        for moment, line in zip(times, self.lines, strict=True):
            if moment.year not in YEARS:
                raise Unreadable(f"the year {moment.year} cannot be right", line)
        if all(moment.tzinfo for moment in times) and self.meaning in _WITH_OWN_ZONE:
            self.zone = None
            self._note_other_offset(times[0])
        return self._placed(times, self.lines, self.series)

    def _are_clocks(self, cells: Sequence[Any]) -> bool:
        """Whether numbers are times of day. No count since midnight is written 0945 or 104500."""
        if self.options.time_unit:
            return self.options.time_unit == "clock"
        if plain(self.unit).replace(":", "") in ("hhmm", "hhmmss"):
            return True
        if not self.options.date or self.options.start or self._own_unit(cells):
            return False
        is_evident = any(re.match(r"\s*(0\d|\d{6}\s*$)", str(cell)) for cell in cells[:100])
        return is_evident and all(map(is_written_clock, cells))

    @property
    def _order(self) -> str | None:
        given = self.options.date_order
        if match := _DATE_FORMAT.search(f"{self.date_format} {self.unit}"):
            stated = "".join(part[0] for part in match.groups()).lower()
            if stated in ("dmy", "mdy", "ymd"):
                if given not in (None, stated):
                    self._conflict(f"--date-order {given}", f"its dates are {match[0]}")
                return stated
        return given

    def _conflict(self, option: str, fact: str) -> None:
        if not self.options.shared:
            raise Unreadable(
                f"{option} contradicts the file, as {fact}; leave it out", self.lines[0]
            )
        self.notes.append(f"{option} is not used for this file, as {fact}")

    def _note_other_offset(self, first: datetime) -> None:
        given = self.options.timezone
        if given and first.utcoffset():
            with suppress(Unreadable):
                if first.astimezone(time_zone(given)).utcoffset() != first.utcoffset():
                    self.notes.append(f"--timezone {given} is not used, as the times have offsets")

    def _placed(
        self, times: Sequence[datetime], lines: Sequence[int], series: Any = ()
    ) -> list[datetime]:
        given, stated = self.options.timezone, self._stated_zone
        local = [moment for moment in (times[0], times[-1]) if moment.tzinfo is None]
        if (
            given
            and stated
            and any(time_zone(given).utcoffset(t) != time_zone(stated).utcoffset(t) for t in local)
        ):
            self._conflict(f"--timezone {given}", f"its times are in {stated}")
        if given and not stated and local and not may_be_zone(given, self._zone_text, local[0]):
            raise Unreadable(
                f"--timezone {given} contradicts the file, which says {quoted(self._zone_text)}; "
                "give that zone, by a name such as Europe/Oslo",
                self.lines[0],
            )
        zone = stated or given
        return with_offsets(times, lines, zone, self.options.repeated_hour, series)

    def _absolute(self, times: list[datetime], meaning: str, *units: str) -> list[datetime]:
        """Times that need no option. One that is given must agree with them, or be in `units`."""
        self.meaning, options, first = meaning, self.options, min(times[0], times[-1], key=_wall)
        if options.start:
            start = _given_start(options)
            both = start.tzinfo and first.tzinfo
            if not (start == first if both else _wall(start) == _wall(first)):
                self._conflict("--start", f"it states its own times, from {first}")
            elif start.tzinfo and not first.tzinfo and not self.zone:
                self._stated_zone = self.zone = start.isoformat()[-6:]
        if options.date and abs(_given_day(options) - first.date()).days > bool(first.tzinfo):
            self._conflict("--date", f"it states its own times, from {first}")
        if options.time_unit not in (None, *units):
            self._conflict("--time-unit", f"it holds {meaning}")
        return times

    def _from_stated_starts(self, cells: Sequence[Elapsed]) -> list[datetime]:
        self._absolute([cells[0].start], "seconds since the start that the file states")
        line = self.lines[:1]
        starts = {s: self._placed([s], line)[0] for s in {cell.start for cell in cells}}
        pairs = zip(cells, self.lines, strict=True)
        return [_after(starts[cell.start], [cell.seconds], [line])[0] for cell, line in pairs]

    def _with_days(self, cells: Sequence[Any], days: Sequence[Any]) -> list[datetime]:
        texts, day = [], ""
        for cell in days:  # A logbook may give the date only when it changes.
            day = day_text(cell) or day
            texts.append(day)
        if not texts[0]:
            raise Unreadable("the date is missing", self.lines[0])
        unit = self.options.time_unit or self._own_unit(cells)
        if not is_count(cells[0]) or (not unit and all(map(is_written_clock, cells))):
            stamps = [f"{day} {as_clock(cell)}" for day, cell in zip(texts, cells, strict=True)]
            times = read_dates(stamps, self.lines, self._order)
            return self._absolute(times, "dates and times", "clock")
        if self.options.start:
            return self._from_counts(cells)
        if not self.options.time_unit and not self._epoch(self._counts(cells[:1])[0], None):
            raise Unreadable(
                f"what does the time {quoted(cells[0])} count? "
                + f"{_IF_CLOCK}. " * (not unit)
                + "If it counts from midnight, give "
                f"--time-unit {unit or 's, min, h or d'}; if from the run's start, give {_START}",
                self.lines[0],
            )
        if self.options.time_unit in (None, "unix", "excel"):
            return self._from_counts(cells)
        self.meaning = f"dates, and {unit} since midnight"
        known = read_days(dict(zip(texts[::-1], self.lines[::-1], strict=True)), self._order)
        seconds = np.round(self._counts(cells) * self._per_count(cells), 3).tolist()
        return [
            _after(datetime.combine(known[day], time.min), [since], [line])[0]
            for day, since, line in zip(texts, seconds, self.lines, strict=True)
        ]

    def _own_unit(self, cells: Sequence[Any]) -> str:
        """The unit of time that the header, the cells or their format state."""
        written = _WITH_UNIT.fullmatch(str(cells[0])[:50])
        shown = cells[0].unit if isinstance(cells[0], Formatted) else written and written[1]
        return next((u for u in (shown, self.unit) if u and plain(u) and conversion(u, "s")), "")

    def _per_count(self, cells: Sequence[Any]) -> float:
        own, given = self._own_unit(cells), self.options.time_unit
        if own and given and conversion(own, "s") != conversion(given, "s"):
            self._conflict(f"--time-unit {given}", f"its time is in {own}")
        if not (own or given) and plain(self.unit) and not self._stated_zone:
            raise Unreadable(
                f"elapsed time may be in ms, s, min, h or d, but not in {quoted(self.unit)}; "
                "say which with --time-unit"
            )
        return (conversion(own or given or "s", "s") or (1.0, 0.0))[0]

    def _counts(self, cells: Sequence[Any]) -> NDArray[np.float64]:
        lines, own = self.lines[: len(cells)], self._own_unit(cells)
        counts = Numbers(self._decimal(cells)).read(cells, lines, "the time", own)
        if np.isnan(counts).any():
            raise Unreadable("the time is missing", lines[int(np.argmax(np.isnan(counts)))])
        return counts

    def _decimal(self, cells: Sequence[Any]) -> str:
        """The time's own mark is decimal, unless it may be the file's mark for thousands."""
        marked = [cell for cell in cells if isinstance(cell, str) and re.search("[.,]", cell)]
        if not marked:
            return "point"
        own = "," if re.match("[^.]*,", marked[0]) else "."
        if (self.decimal_mark or ".") != own and all(map(may_be_grouped, marked)):
            if self.options.decimal:
                return self.options.decimal
            raise Unreadable(
                f"in the time {quoted(marked[0])}, which is the decimal mark? Give --decimal point "
                "or --decimal comma",
                self.lines[list(cells).index(marked[0])],
            )
        return "comma" if own == "," else "point"

    def _epoch(self, count: float, per_count: float | None) -> tuple[datetime, float, str] | None:
        for low, high, zero, seconds, name in _EPOCHS:
            if low <= count <= high and per_count in (None, seconds):
                return zero, seconds, name
        return None

    def _from_counts(self, cells: Sequence[Any]) -> list[datetime]:
        counts, given, own = self._counts(cells), self.options.time_unit, self._own_unit(cells)
        stated = conversion(own, "s") if own else None
        epoch = self._epoch(counts[0], stated and stated[0])
        if given == "unix" and not epoch:
            raise Unreadable(f"{counts[0]:g} is no Unix time after 2001", self.lines[0])
        if epoch and not (given and self.options.start):
            if all(map(is_rounded_off, cells)):
                raise Unreadable(
                    f"the time {quoted(cells[0])} has lost its last digits, as in a spreadsheet; "
                    "import the logger's own file",
                    self.lines[0],
                )
            units = ["unix"] * (epoch[0] == _UNIX_ZERO)
            units += [unit for unit in ("s", "ms") if conversion(unit, "s") == (epoch[1], 0)]
            return self._absolute(_after(epoch[0], counts * epoch[1], self.lines), epoch[2], *units)
        may_be_days = _SERIAL_DAYS[0] <= counts[0] <= _SERIAL_DAYS[1]
        is_open = may_be_days and not given and (not stated or stated[0] == _DAY_S)
        if given == "excel" or (is_open and self._are_serial_days(counts)):
            # A serial number holds no more than milliseconds.
            times = _after(SERIAL_ZERO, np.round(counts * _DAY_S, 3), self.lines)
            return self._absolute(times, "spreadsheet dates", "excel")
        if not (self.options.start or self.options.date or self._stated_start()):
            days = "; if they are a spreadsheet's dates, give --time-unit excel" * bool(may_be_days)
            raise Unreadable(
                f"what does the time {counts[0]:g} count? If {own or given or 'seconds'} since a "
                f"start, give {_START}; if since midnight, give {_DATE}{days}"
                + ". For another unit, add --time-unit ms, min, h or d"
                * (not (own or given)),
                self.lines[0],
            )
        seconds, unit = counts * self._per_count(cells), own or given or "s"
        start = self._stated_start()
        since_s = _since_midnight_s(start) if start else 0
        counts_from_midnight = since_s > 600 and abs(seconds[0] - since_s) <= 60
        if not self.options.start and (counts_from_midnight or not start):
            is_hours = 0 < counts[0] < 24 and bool((counts % 1).any())
            if not (own or given or start) and (is_hours or all(map(is_written_clock, cells))):
                raise Unreadable(
                    f"what does the time {quoted(cells[0])} count? {_IF_CLOCK}. If it counts from "
                    "midnight, give --time-unit s, min, h or d",
                    self.lines[0],
                )
            self.meaning = f"{unit} since midnight"
            return self._on_day(self._first_day(seconds[0]), seconds)
        return self._since_start(seconds, unit)

    def _are_serial_days(self, counts: NDArray[np.float64]) -> bool:
        """38754.1 may be a day or a second. Only the steps, or the column's name, can tell."""
        if self.is_elapsed:
            return False
        steps_s = np.abs(np.diff(counts)) * _DAY_S
        step_s = float(np.median(steps_s[steps_s > 0])) if steps_s.any() else np.inf
        is_interval = step_s < 78 or (step_s < 3601 and 3600 % round(step_s) == 0)
        if is_interval or "date" in self.label.casefold() or self._own_unit([0]):
            return True
        is_asked = self.options.start or self.options.date
        return self.series == () and not is_asked and bool((counts % 1).any())

    def _from_clocks(self, cells: Sequence[Any]) -> list[datetime]:
        """Times of day, or durations, which look alike."""
        options, line = self.options, self.lines[0]
        durations = [duration_s(cell) for cell in cells]
        if len(days := {workbook_day(cell) for cell in cells}) > 1:
            extra_s = [_DAY_S * (workbook_day(cell) - min(days)) for cell in cells]
            durations = [d if d is None else d + s for d, s in zip(durations, extra_s, strict=True)]
        first = durations[0]
        is_duration = self.is_elapsed or isinstance(cells[0], timedelta)
        is_duration |= any(d is not None and d > _DAY_S for d in durations)
        is_duration |= plain(self.unit) in ("mm:ss", "m:s", "min:s", "min:sec")
        start = _given_start(options) if options.start else None
        start = start or (None if options.date else self._stated_start())
        if start is None and not options.date:
            cause = f"the time {quoted(cells[0])} has no date"
            if_clock = f"if it is a time of day, give {_DATE}"
            if_duration = f"if it counts from the start of the run, give {_START}"
            choices = (
                [if_duration, if_clock] if is_duration or first == 0 else [if_clock, if_duration]
            )
            raise Unreadable("; ".join([cause, *choices[: 2 - self.is_elapsed]]), line)
        if start is None:
            if self.is_elapsed:
                raise Unreadable(f"{self.label} is elapsed time; for --date give {_START}", line)
            return self._times_of_day(cells, self._first_day(first or 0))
        since_midnight = _since_midnight_s(start)
        stamp = split_stamp(as_clock(cells[0]))
        is_first_row = stamp and abs(stamp.clock.total_seconds() - since_midnight) <= 60
        if not is_duration and (since_midnight == 0 or is_first_row or first is None):
            if start.tzinfo and not self.zone:
                self._stated_zone = self.zone = start.isoformat()[-6:]
            times = self._times_of_day(cells, start.date())
            if start.tzinfo and self._placed([_wall(start)], [line])[0] != start:
                raise Unreadable(f"--start is not in the zone {self.zone}; give {_DATE}", line)
            return times
        if not is_duration and (first or 0) > 600:
            raise Unreadable(
                f"is {quoted(cells[0])} a time of day? Then give {_DATE}, in place of --start. If "
                f"it counts from the start, give {column_flag(self.label, 'elapsed')}",
                line,
            )
        for cell, duration, at in zip(cells, durations, self.lines, strict=True):
            if duration is None:
                raise Unreadable(f"{quoted(cell)} is not a duration such as 01:30:00", at)
        return self._since_start(np.array(durations) * self._per_field(cells), "h:min:s")

    def _per_field(self, cells: Sequence[Any]) -> NDArray[np.float64] | float:
        """05:30 may be hours and minutes, or minutes and seconds."""
        is_short = np.array([bool(re.fullmatch(r"\s*\d+:\d\d\s*", str(cell))) for cell in cells])
        unit = self.options.time_unit or re.split(r"\W", plain(self.unit))[0]
        if not is_short.any() or unit in ("h", "hh"):
            return 1.0
        if unit in ("m", "mm", "min"):
            return np.where(is_short, 1 / 60, 1.0)
        row = int(np.argmax(is_short))
        raise Unreadable(
            f"give --time-unit h if {quoted(cells[row])} is hours and minutes, or --time-unit min "
            "if it is minutes and seconds",
            self.lines[row],
        )

    def _times_of_day(self, cells: Sequence[Any], day: date) -> list[datetime]:
        self.meaning = "times of day"
        stamps = []
        for cell, line in zip(cells, self.lines, strict=True):
            if (stamp := split_stamp(as_clock(cell))) is None or stamp.day:
                raise Unreadable(f"{quoted(cell)} is not a time of day such as 08:00:00", line)
            stamps.append(stamp)
        times = self._on_day(day, np.array([stamp.clock.total_seconds() for stamp in stamps]))
        return [
            in_stated_zone(moment, stamp.zone, line) if stamp.zone else moment
            for moment, stamp, line in zip(times, stamps, self.lines, strict=True)
        ]

    def _on_day(self, day: date, seconds: NDArray[np.float64]) -> list[datetime]:
        """Times since midnight. A step back of more than 12 h is the next midnight."""
        total, first = seconds.copy(), seconds[int(np.argmin(self.lines))]
        by_line = np.argsort(self.lines, kind="stable")
        for rows in [np.array(rows) for rows in self.series or ()] or [by_line]:
            back = -np.diff(seconds[rows], prepend=first)
            if self.series == () and (doubt := (back > _DAY_S / 2) & (back < 0.75 * _DAY_S)).any():
                line = self.lines[rows[np.argmax(doubt)]]
                raise Unreadable("is this on the next day? Add a column `date`", line)
            total[rows] = seconds[rows] + _DAY_S * np.cumsum(back > _DAY_S / 2)
        return _after(datetime.combine(day, time.min), total, self.lines)

    def _first_day(self, first_s: float) -> date:
        """That of --date or of the stated start, for times that count from midnight."""
        start = self._stated_start()
        if start and not self.options.date:
            return start.date()
        day = _given_day(self.options)
        if start:
            is_past_midnight = _since_midnight_s(start) - first_s > _DAY_S / 2
            if day - start.date() not in (timedelta(), timedelta(is_past_midnight)):
                self._conflict("--date", f"it states the start {start}")
                return start.date()
        elif (days := self._readings(f"{self.day} 00:00")) and day not in map(datetime.date, days):
            self.notes.append(f"--date {day} is used, though the file is dated {self.day}")
        return day

    def _readings(self, text: str) -> list[datetime]:
        """What a time above the header may mean, by the order of its day and month."""
        found: list[datetime] = []
        for order in (self._order, "dmy", "mdy"):
            with suppress(Unreadable):
                found += read_dates([text], self.lines[:1], order)
            if found and order == self._order:
                break
        return found

    def _stated_start(self) -> datetime | None:
        """Where its day and month may change places, --start or --date can tell which is which."""
        options, readings = self.options, self._readings(self.start)
        if len(readings) > 1:
            if not (options.start or options.date):
                return None
            day = _given_start(options).date() if options.start else _given_day(options)
            readings.sort(key=lambda reading: abs(reading.date() - day))
        return next(iter(readings), None)

    def _since_start(self, seconds: NDArray[np.float64], unit: str) -> list[datetime]:
        start = self._stated_start()
        if start:
            if self.options.start and _wall(start) != _wall(given := _given_start(self.options)):
                both = given.tzinfo and (start.tzinfo or self.zone)
                if not both or self._placed([start], self.lines[:1])[0] != given:
                    self._conflict("--start", f"it states the start {start}")
            elif self.options.start and not start.tzinfo:
                start = None
        start = start or _given_start(self.options)
        if self.options.date and _given_day(self.options) != start.date():
            raise Unreadable(f"--date contradicts the start, {start}; leave it out")
        if start.tzinfo:
            self.zone = None
        start = self._placed([start], self.lines[:1])[0]
        self.meaning = f"{unit} since {start.isoformat()}"
        return _after(start, seconds, self.lines)


def given_time(option: str, text: str) -> datetime:
    try:
        if re.match(r"\d{4}-?\d\d-?\d\d($|[T ]\d\d(?![.,]))", text.strip()):
            moment = datetime.fromisoformat(text.strip())
            if moment.year in YEARS:
                return moment
    except ValueError:
        pass
    raise Unreadable(f"{option} {quoted(text)} is not a time such as 2026-03-02T08:00:00+01:00")


def _given_start(options: ReadOptions) -> datetime:
    return given_time("--start", options.start or "")


def _given_day(options: ReadOptions) -> date:
    try:
        return date.fromisoformat((options.date or "").strip())
    except ValueError:
        raise Unreadable(
            f"--date {quoted(options.date)} is not a date such as 2026-03-02"
        ) from None


def _wall(moment: datetime) -> datetime:
    return moment.replace(tzinfo=None)


def _since_midnight_s(moment: datetime) -> float:
    return (_wall(moment) - datetime.combine(moment.date(), time.min)).total_seconds()


def _after(zero: datetime, seconds: Any, lines: Sequence[int]) -> list[datetime]:
    times: list[datetime] = []
    try:
        for elapsed in seconds:
            times.append(zero + timedelta(seconds=float(elapsed)))
    except (OverflowError, ValueError):
        raise Unreadable("the time is out of range", lines[len(times)]) from None
    return times
