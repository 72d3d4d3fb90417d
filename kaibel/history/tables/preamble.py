"""What the lines above a header state: units, a zone, a start and the channels' names."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress

from kaibel.history.tables.header_rows import ZONE_LABELS
from kaibel.history.tables.names import normalised_name
from kaibel.history.tables.rows import Row
from kaibel.history.tables.units import Target, conversion, plain, sample_unit

_PAIR = re.compile(r"([^:=\d][^:=]*?)\s*[:=]\s*(.+)")
_SUBJECT = r"(?:temperature|pressure|power|flow|time|timestamp|result|value|concentration|amount)s?"
_SENTENCE = re.compile(
    rf"(?i)\b{_SUBJECT} (?:are |is )?(?:given |reported )?(?:in|as) "
    r"((?:deg(?:rees?)?\.? )?[^\s,;)]+(?: ?%)?)"
)
_TITLE = re.compile(rf"(?i){_SUBJECT} ?[(\[:] ?([^\d)\]]+)[)\]]?|(area ?(?:%|percent))(?: report)?")
_ZONE_SENTENCE = re.compile(r"(?i)\btime(?:stamp)?s (?:are |in |are in )([^\s,;)]+)")
_ZONE_AFTER_WORD = re.compile(
    r"(?i)\btime(?:stamp)?s?\b\D{0,20}?\b((?:UTC|GMT)(?: ?[-+][\d:]+)?)\W*$"
)
_MENTION = re.compile(r"([\w.-]+) ?(?:[:=(\[]| in )(?= ?([^,;:=()\[\]]+))")
_SHARE = re.compile(
    r"(?i)(?<![\w.])(?<!\d )"
    r"((?:wt|weight|mass|mole?|area)\.?[- ]?(?:%|percent|fraction)|% ?\(?[wm]/[wm])"
)
_OTHER_MIXTURE = re.compile(r"(?i)feed|standard|calib|spec")
_BASIS = re.compile(r"(?i)(?:by )?(mol|mass|weight|wt|area).*")
_UNIT_KEY = re.compile(r"(?:units?(?:of|for)?(.*)|(.*?)units?|(temp)?(?:erature)?scale|einheit)")
_QUANTITIES = re.compile(
    "|temp(erature)?|pressure|power|flow|time|data|y|conc(entration)?|amount|result|composition"
)
_STARTS = ("startdate", "start", "started", "starttime", "startdatetime", "acquisitiondate")


@dataclass
class Preamble:
    general_units: list[str] = field(default_factory=list)
    """Each applies to the columns of its kind that state none."""
    units: dict[str, str] = field(default_factory=dict)
    """By the normalised name of a column."""
    mentions: dict[str, str] = field(default_factory=dict)
    """Likewise: the words after it, as in "T02: degF", which may be its unit."""
    channel_names: dict[str, str] = field(default_factory=dict)
    """Likewise: the name that a table of channels gives it."""
    zone: str = ""
    """As it is written, which may not name a zone beyond doubt."""
    start: str = ""
    date: str = ""
    """That of the data, or only of the file."""
    basis: str = ""
    date_format: str = ""
    sample: str = ""

    def unit_of(self, target: Target, *names: str) -> str:
        """That which is mentioned with one of a column's names, or else that of its kind."""
        units = [*(self.mentions.get(normalised_name(n), "") for n in names), *self.general_units]
        is_unit = (plain(u) and not u.isdigit() and conversion(u, target) for u in units)
        return next(compress(units, is_unit), "")


def read_preamble(rows: Sequence[Row]) -> Preamble:
    found, starts, mentioned = Preamble(), {}, set()
    channel_header: list[str] = []
    for row in rows:
        cells = [str(cell).strip().lstrip("#").strip()[:200] for cell in row.cells]
        keys = [normalised_name(cell) for cell in cells]
        if keys[:1] in (["ch"], ["channel"], ["tag"], ["column"]) or (
            keys[:1] == ["name"] and "unit" in keys
        ):
            channel_header = keys
        elif channel_header and keys:
            for title, cell in zip(channel_header[1:], cells[1:], strict=False):
                if title in ("name", "signalname", "tag", "label") and cell:
                    found.channel_names.setdefault(keys[0], cell)
                elif title in ("unit", "units") and cell:
                    found.units.setdefault(keys[0], cell)
            if (name := found.channel_names.get(keys[0])) and keys[0] in found.units:
                found.units.setdefault(normalised_name(name), found.units[keys[0]])
        text = " ".join(filter(None, cells))
        found.general_units += [unit.rstrip(".") for unit in _SENTENCE.findall(text)]
        if heading := _TITLE.fullmatch(text):
            found.general_units.append(heading[1] or heading[2])
        for name, words in _MENTION.findall(", ".join(cells)[:2000]):
            found.mentions.setdefault(normalised_name(name), words.strip())
        if not _OTHER_MIXTURE.search(text):
            mentioned |= {unit.basis for unit in map(sample_unit, _SHARE.findall(text)) if unit}
        if zone := _ZONE_AFTER_WORD.search(text) or _ZONE_SENTENCE.search(text):
            found.zone = found.zone or zone[1].rstrip(".")
        for key, values in _pairs([cell for cell in cells if cell]):
            found.mentions.setdefault(key, values[0])
            if key in ZONE_LABELS:
                found.zone = "UTC" if "coordinated universal" in values[0].lower() else values[0]
            elif key in ("samplename", "injectionname"):
                found.sample = values[0]
            elif key == "date":
                found.date = values[0]
            elif key == "basis" and (basis := _BASIS.fullmatch(values[0])):
                found.basis = basis[1]
            elif key in ("dateformat", "timeformat", "timestampformat"):
                found.date_format += f" {values[0]}"
            elif key in _STARTS:
                starts[key] = " ".join(values[:2] if ":" not in values[0] else values[:1])
            elif (match := _UNIT_KEY.fullmatch(key)) and keys is not channel_header:
                subject = "".join(match.groups(""))
                if _QUANTITIES.fullmatch(subject):
                    found.general_units += re.split(r"\s*[,;]\s*", ",".join(values))
                else:
                    found.units[subject] = values[0]
    shares = filter(None, map(sample_unit, found.general_units))
    found.basis = found.basis or next((unit.basis for unit in shares if unit.basis), "")
    if len(mentioned) == 1:
        found.basis = found.basis or mentioned.pop() or ""
    if "startdate" in starts and ":" not in starts["startdate"]:
        found.start = f"{starts['startdate']} {starts.get('starttime', '')}"
    else:
        found.start = next((starts[key] for key in _STARTS if key in starts), "")
    return found


def _pairs(cells: list[str]) -> Iterator[tuple[str, list[str]]]:
    """A key and what follows it, whether in its own cell or in the next ones."""
    for place, cell in enumerate(cells[:20]):
        if pair := _PAIR.fullmatch(cell):
            yield normalised_name(pair[1]), [pair[2], *cells[place + 1 :]]
        elif cells[place + 1 :]:
            yield normalised_name(cell), cells[place + 1 :]
