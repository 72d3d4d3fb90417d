"""Matches a file's column names to ours, and finds the units that are written in them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from typing import NamedTuple

from kaibel.history.tables.rows import Unreadable, half_width, quoted
from kaibel.history.tables.units import (
    SHARE,
    Target,
    conversion,
    is_beyond_doubt,
    is_unconvertible,
    plain,
    sample_unit,
)
from kaibel.history.tables.zones import stated_zone

TIME, DATE, ELAPSED = "time", "date", "elapsed"
# The other parts that a column can play. The colon keeps them apart from a rig's tags.
SUBSECOND, KEY, VALUE, UNIT, QUALITY = ":subsecond", ":tag", ":value", ":unit", ":quality"
HALF_DAY = ":half"
"""A column of AM and PM."""
ZONE = ":zone"
BOUND = ":bound"
"""A column in which "<" marks the value beside it as a limit."""
TIMES = (TIME, DATE, ELAPSED)

BY_POSITION, MAPPED, PREFERRED, PLAIN, DERIVED, AVERAGED, LAST_RESORT = range(7)
"""Of two columns that could be the same one of ours, the lower rank is taken."""


def _aliases(name: str, rank: int, words: str) -> dict[str, tuple[str, int]]:
    return dict.fromkeys(words.split(), (name, rank))


_ALIASES = {
    **_aliases(TIME, PLAIN, "time timestamp datetime dateandtime timeofday datetimestamp"),
    **_aliases(TIME, DERIVED, "localtime clock clocktime scansweeptime scantime eventtime ts"),
    **_aliases(TIME, DERIVED, "unixtime unixtimestamp unix epoch epochtime sourcetimestamp"),
    **_aliases(TIME, DERIVED, "tstamp timestring recordtime logtime"),
    **_aliases(ZONE, PLAIN, "timezone tz utcoffset"),
    **_aliases(TIME, PREFERRED, "drawn drawnat timedrawn sampled sampledat sampletime"),
    **_aliases(TIME, PREFERRED, "samplingtime collected"),
    **_aliases(ELAPSED, PLAIN, "elapsed elapsedtime elapsedseconds seconds relativetime"),
    **_aliases(ELAPSED, DERIVED, "times timeelapsed runtime duration"),
    **_aliases(DATE, PLAIN, "date"),
    **_aliases(DATE, PREFERRED, "datedrawn sampledate samplingdate sampleddate datesampled"),
    **_aliases(SUBSECOND, PLAIN, "ms msec millis milliseconds millitm us μs sec"),
    **_aliases(KEY, PREFERRED, "compound compoundname component analyte peakname substance"),
    **_aliases(KEY, PLAIN, "tag tagname pointname variable varname parameter signal item itemid"),
    **_aliases(KEY, DERIVED, "name channel sensor point measurement metric tagid field"),
    **_aliases(KEY, DERIVED, "tagpath path datasource valuename componentname"),
    **_aliases(VALUE, PLAIN, "value val reading varvalue result amount conc concentration"),
    **_aliases(VALUE, DERIVED, "content fraction share realvalue floatvalue"),
    **_aliases(UNIT, PLAIN, "unit units uom eu engunits engineeringunits einheit"),
    **_aliases(QUALITY, PLAIN, "quality dataquality qualitycode qual qualität"),
    **_aliases(QUALITY, PREFERRED, "opcquality"),
    **_aliases(QUALITY, PLAIN, "valid isvalid validity good isgood"),
    **_aliases(QUALITY, DERIVED, "status statuscode flag"),
    **_aliases("stream", DERIVED, "samplepoint samplingpoint"),
    **_aliases("sample", PLAIN, "samplename"),
    **_aliases("sample", DERIVED, "sampleid"),
    **_aliases("injected", PLAIN, "injectiondate injectiontime injdate injtime acquired analysed"),
    **_aliases("injected", DERIVED, "analyzed analysistime analysisdate dateacquired acqdatetime"),
}
_STATISTICS = {
    **dict.fromkeys(["pv", "value", "valuey", "last", "smp", "f_cv", "inst"], DERIVED),
    **dict.fromkeys(["ave", "avg", "average", "mean"], AVERAGED),
}
_QUANTITIES = {"°C": ("temp", "temperature"), SHARE: ("conc", "concentration", "amount")}
"""By unit, the words that may follow a name and change nothing."""
_COUNTS_OF_TIME = ("secs", "mins", "minutes", "hrs", "hours")
_ANALYSED = re.compile(r"(?i)inj|analy|acqui")
_UNNAMED_PEAK = re.compile(r"peak at ([0-9]+[.,][0-9]+)")
_RETENTION_WINDOW = 0.01
_BRACKETS = re.compile(r"\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^}]*)\}")
_POSITION = re.compile(r"#([0-9]{1,4})")
_CASE_BREAK = r"(?<=[a-z][^\W\dA-Z_khm])(?=[A-Z])|(?<=\d)(?=[A-Za-z]{2})|(?<=UTC)(?=[A-Z])"
"""As in "tempF" and "T02degF", but not inside "kW"."""
_WORD_BREAK = re.compile(rf"[\s_.:]+(?:in\s+)?|-(?=\D)|(?<=[\w.])(?=[%°])|{_CASE_BREAK}")


class Match(NamedTuple):
    name: str | None = None
    """Ours."""
    unit: str = ""
    rank: int = LAST_RESORT
    given_unit: str = ""
    """From --column."""


class Label(NamedTuple):
    """A header cell in its parts."""

    whole: str
    names: list[str]
    units: list[str]


def normalised_name(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def label_text(cell: object) -> str:
    return " ".join(half_width(str(cell)).strip().removeprefix("#").split())[:200]


def split_label(cell: object) -> Label:
    """As in "T02 [K]", "T02 (K)", "T02 / K", and Keysight's "101 <T02> (C)" and "101 (C)- T02"."""
    whole = label_text(cell)
    rest = re.sub(r"^\[\w{4,}\](?=\w)", "", whole)  # Ignition's provider is no unit.
    units = ["".join(groups).strip() for groups in _BRACKETS.findall(rest)]
    rest = _BRACKETS.sub(" ", rest)
    if parts := re.fullmatch(r"(\d+)\s*(?:<(.+)>|\s[-\s]\s*(\w.*))\s*", rest):
        return Label(whole, [(parts[2] or parts[3]).strip(), parts[1]], units)
    if parts := re.fullmatch(r"([^,/]+)[,/](.*)", rest):
        return Label(whole, [rest.strip(), parts[1].strip()], [*units, parts[2].strip()])
    return Label(whole, [rest.strip()], units)


def _key(text: str) -> str:
    return normalised_name(text.replace("%", "percent"))


class Names:
    """Our name for each of the file's. `wanted` has a `Target` for each column of numbers."""

    def __init__(self, wanted: Mapping[str, Target | None], mapping: Mapping[str, str]) -> None:
        self.wanted = wanted
        self._targets = {target for target in wanted.values() if target and target.unit}
        self._known = {
            word: (name, rank)
            for word, (name, rank) in _ALIASES.items()
            if name in wanted or name in TIMES or name[0] == ":"
        }
        # TI-1-01 and TI-10-1 differ only in their punctuation, so each must be spelt exactly.
        uses = Counter(map(_key, wanted))
        self._known |= {_key(name): (name, PLAIN) for name in wanted if uses[_key(name)] == 1}
        self.mapping = {theirs: self._target(theirs, ours) for theirs, ours in mapping.items()}
        self._loose = {_key(theirs): theirs for theirs in mapping if not self.position(theirs)}
        self._exact = {
            label_text(theirs): theirs for theirs in mapping if not self.position(theirs)
        }
        self.used: set[str] = set()
        """The keys of the mapping that have matched."""
        self._unmapped = cache(self._by_name)

    @staticmethod
    def position(theirs: str) -> int:
        """The column that a key such as #3 names, from 1; otherwise 0."""
        return int(match[1]) if (match := _POSITION.fullmatch(theirs.strip())) else 0

    def spelt_exactly(self, cells: Collection[object]) -> None:
        """A key of the mapping that equals one of these cells then matches no similar one."""
        texts = set(map(label_text, cells))
        self._loose = {k: key for k, key in self._loose.items() if label_text(key) not in texts}
        self.used.clear()

    def match(self, cell: object, position: int = 0) -> Match:
        label = split_label(cell)
        keys = [key for key in self.mapping if position and self.position(key) == position]
        rank = BY_POSITION if keys else MAPPED
        found = [self._exact.get(label.whole), self._loose.get(_key(label.whole))]
        for name in label.names if self.mapping else ():
            found.append(self._loose.get(_key(name)))
            found += [
                self._loose.get(_key(start))
                for start, end in cuts(name)
                if end.casefold().rstrip(".") in _STATISTICS
            ]
        keys += [key for key in found if key is not None and label.whole]
        if not keys:
            return self._unmapped(label.whole)
        self.used.update(keys)
        ours, given = self.mapping[keys[0]]
        own = self._unmapped(label.whole)
        unit = own.unit if own.name == ours else self._unit_in(label, ours, bool(given))
        return Match(ours, unit or (own.unit if ours == VALUE else ""), rank, given)

    def nearest_peak(self, label: str) -> str:
        """An unnamed peak as --column names it, since retention times vary between injections."""
        own = _retention_min(label)
        gaps = {key: abs(_retention_min(key) - own) for key in self.mapping if own}
        near = [key for key, gap in gaps.items() if gap <= _RETENTION_WINDOW * own]
        return min(near, key=gaps.__getitem__, default=label)

    def is_unit(self, cell: object) -> bool:
        """Whether this is a unit of any of our columns, or of time."""
        text = str(cell).strip()
        if not plain(text) or len(text) > 30:
            return False
        return any(conversion(text, unit) for unit in (*self._targets, "s"))

    def _target(self, theirs: str, ours: str) -> tuple[str | None, str]:
        label = split_label(ours)
        match = self._by_name(label.names[0])
        name = ours if ours in self.wanted else match.name
        if label.whole and name is None:
            raise Unreadable(f"--column {theirs}={ours}: {quoted(label.names[0])} is no known name")
        return name, next(iter(label.units), match.unit)

    def _lookup(self, text: str) -> tuple[str | None, int]:
        if text in self.wanted:
            return text, PLAIN
        return self._known.get(_key(text), (None, LAST_RESORT))

    def _converts(self, unit: str, name: str | None) -> bool:
        if not plain(unit):
            return False
        if name in TIMES:
            return bool(stated_zone(unit) or conversion(unit, "s"))
        if name == VALUE:
            return self.is_unit(unit)
        target = self.wanted.get(name or "")
        return bool(target and target.unit and conversion(unit, target))

    def _best_unit(self, units: list[str], name: str | None) -> str:
        units = [unit for unit in units if plain(unit)]
        if len(units) > 1:
            units = [unit for unit in units if self._converts(unit, name)] or units
        return units[-1] if units else ""

    def _unit_in(self, label: Label, name: str | None, is_given: bool) -> str:
        """The unit in a name that is mapped. In "Dev1/ai0" and "T(1)" there is none."""
        bracketed = [u for u in label.units if not u.isdigit() and f"{u})" in _closed(label.whole)]
        if self._converts(unit := self._best_unit(label.units, name), name) and not unit.isdigit():
            return unit
        if bracketed:
            return self._best_unit(bracketed, name)
        words = re.findall(r"[^\W_]{3,}(?:[-+][\d:]+)?", label.whole) if name in TIMES else []
        if stated := [word for word in words if self._converts(word, name)]:
            return str(stated[0])  # As in "UTC" and "Minutes since start".
        text, target = label.names[0], self.wanted.get(name or "")
        # "Probe F" and "Type K" are more likely a probe's name than its unit.
        is_name = re.search(r"(?i)^(?!.*temp).*f$|type\W?k$", text)
        ends = [end for _, end in cuts(text) if len(end) > 1 or not is_name] + label.units
        ends += [text] * (name in TIMES or is_beyond_doubt(text))
        for end in filter(is_beyond_doubt, ends) if is_given else ends:
            if unit := self._suffix_unit(end, name):
                return unit
            if target and target.unit and is_unconvertible(end):
                return end
        return ""

    def _suffix_unit(self, end: str, name: str | None) -> str:
        spellings = [] if end.isdigit() else [end, end.replace("_per_", "/").replace("_", "/")]
        return next((unit for unit in spellings if self._converts(unit, name)), "")

    def _by_name(self, text: str) -> Match:
        label = split_label(text)
        if text in self.wanted or _key(text) == "datetime":
            return Match(text if text in self.wanted else TIME, "", PLAIN)
        if Target(SHARE) in self._targets and (found := sample_unit(text)) and not text.isdigit():
            return Match(VALUE, text, PLAIN if found.size else DERIVED)
        if text.casefold() in _COUNTS_OF_TIME or text == "UTC":
            return Match(TIME if text == "UTC" else ELAPSED, text, AVERAGED)
        for place, part in enumerate(label.names):
            # In "T02 / K", the unit is apart from the name only once the name is cut off.
            units = label.units[:-1] if place == 0 and re.search("[,/]", part) else label.units
            name, rank = self._lookup(part)
            if name in TIMES and "injected" in self.wanted and any(map(_ANALYSED.search, units)):
                return Match("injected", "", PLAIN)
            if name and rank < DERIVED:
                return Match(name, self._best_unit(units, name), rank)
            if (match := self._with_suffix(part, units)).name:
                return match
            if name or (part == "t" and any(self._converts(unit, TIME) for unit in units)):
                return Match(name or ELAPSED, self._best_unit(units, name or TIME), rank)
            if Target(SHARE) in self._targets and (area := sample_unit(part)) and area.basis:
                in_percent = part + "%" * ("%" in units)
                return Match(VALUE, in_percent, PLAIN if "%" in in_percent else DERIVED)
        return Match()

    def _with_suffix(self, text: str, units: list[str]) -> Match:
        """As in "heater_W", "T02 Ave.", "T02 Temp" and "wt% ethanol"."""
        for start, end in cuts(text):
            name, word = self._lookup(start)[0], end.casefold().rstrip(".")
            if name is None and start == "t":
                name = ELAPSED
            target = self.wanted.get(name or "")
            if target and (word in _STATISTICS or word in _QUANTITIES.get(target.unit, ())):
                return Match(name, self._best_unit(units, name), _STATISTICS.get(word, DERIVED))
            if name and (unit := self._suffix_unit(end, name) or "%" * (end == "%")):
                bracketed = self._best_unit(units, name)
                if unit == "%" and self._converts(f"% {bracketed}", name):
                    bracketed = f"% {bracketed}".strip()
                return Match(name, bracketed or unit, DERIVED)
            name = self._lookup(end)[0]
            if name == TIME and stated_zone(start):
                return Match(TIME, start, DERIVED)
            if name and self.wanted.get(name) == Target(SHARE) and self._suffix_unit(start, name):
                return Match(name, start + "%" * ("%" in units and "%" not in start), DERIVED)
        return Match()


def _retention_min(label: str) -> float:
    return float(match[1].replace(",", ".")) if (match := _UNNAMED_PEAK.fullmatch(label)) else 0.0


def _closed(text: str) -> str:
    return re.sub(r"\s*[\]})]", ")", text)


def cuts(text: str) -> Iterator[tuple[str, str]]:
    """Each way to cut a name in two between its words."""
    for gap in _WORD_BREAK.finditer(text):
        if gap.start() and text[gap.end() :]:
            yield text[: gap.start()], text[gap.end() :]
