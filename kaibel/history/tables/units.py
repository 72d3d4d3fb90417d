"""Units as files spell them, and their conversion to ours."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

from kaibel.plant.units import conversion as units
from kaibel.plant.units.liquids import Liquid
from kaibel.plant.units.parsing import UnitError, share

Conversion = tuple[float, float]
"""A factor, then an offset."""

SAME: Conversion = (1.0, 0.0)
SHARE = "share"
"""A share of a sample on any basis, or a peak's area. The caller tells which by `sample_unit`."""

_SPELLINGS = {
    "°C": ("c", "oc", "âc", "\ufffdc", "\u309ac", "^c", "'c", "celsius", "centigrade", "gradc"),
    "°F": ("f", "of", "âf", "\ufffdf", "\u309af", "^f", "'f", "gradf"),
    "mmHg": ("mmhg",),
    "inHg": ("inhg",),
    "MPa": ("mpa",),
    "mbar": ("mbar", "mb"),
    "mL/min": ("ml/min", "cc/min"),
    "%": ("pct", "percent", "prozent", "0100%"),
    "fraction": ("01", "frac"),
    "mol/mol": ("molefrac", "molfrac", "n/n"),
    "mol%": ("%mol/mol", "mol/mol%", "%n/n", "molepercent", "molpercent", "molpct"),
    "g/g": ("m/m", "massfrac", "wtfrac"),
    "wt%": (
        *("%m/m", "m/m%", "m%", "ma%", "gew%", "masse%", "g/100g", "%g/g", "%bymass", "%byweight"),
        *("masspercent", "weightpercent", "wtpercent", "wtpct", "masspct"),
        *("massen%", "vekt%", "%,m/m", "%,w/w"),
    ),
    "s": ("s", "sec", "secs", "seconds", "sek", "sekunden", "sekunder"),
    "min": ("min", "mins", "minutes", "minuten", "minutter"),
    "h": ("h", "hr", "hrs", "hours", "stunden"),
    "bool": ("boolean", "0/1", "on/off", "state"),
}
_USUAL = {spelling: usual for usual, spellings in _SPELLINGS.items() for spelling in spellings}
_ABSOLUTE = re.compile(r"([hkm]?pa|m?bar|psi)(?:a|abs|absolute)")
_SMALL_SHARES = {"mg/g": 1e-3, "g/kg": 1e-3} | dict.fromkeys(
    ["mg/kg", "μg/g", "ug/g", "ppmw", "ppmwt", "ppmw/w", "ppmm/m"], 1e-6
)
_AREA = re.compile(r"(?:peak)?area(?:counts)?|counts|(?:pa|mau|[0-9]*[muμ]v)[*·x](?:s|sec|min)")
_AREA_PERCENT = re.compile(r"(?:gc|peak|rel|relative)?area(?:%|percent|pct)|%(?:peak)?area|a%|fl%")
_UNCONVERTIBLE = re.compile(
    r"m?v(?:dc|ac|olts?)?|ma|k?(?:ohms?|ω)|%|pct|percent|(?:m?bar|psi|kpa)g|vol%|%vol|%?v/v%?|m?g/m?l"
)
_BEYOND_DOUBT = re.compile(r"(?i)(?:deg|°).*|celsius|fahrenheit|kelvin|[hkm]pa|mbar|kw|watts?")
_SECONDS_IN = (1e-9, 1e-6, 1e-3, 1.0, 60.0, 3600.0, 86_400.0)


class Target(NamedTuple):
    """The unit in which a column is wanted, and what else a conversion to it may need."""

    unit: str
    liquid: Liquid | None = None
    difference: bool = False


class SampleUnit(NamedTuple):
    size: float | None
    """As a fraction of the whole; None for an area that is no share."""
    basis: Literal["mole", "mass", "area"] | None


def plain(unit: str) -> str:
    """A unit without brackets, spaces, letter case or a degree sign; empty for "-"."""
    text = unicodedata.normalize("NFKC", unit.replace("º", "°").replace("˚", "°")).casefold()
    return re.sub(r"deg(rees?)?|[\s\[\]()°.\-–—_]", "", text)


def is_unconvertible(word: str) -> bool:
    """Whether a word that does not convert is surely a unit: a raw signal, or a gauge pressure."""
    return bool(_UNCONVERTIBLE.fullmatch(plain(word)))


def is_beyond_doubt(word: str) -> bool:
    """Whether a word in a name can only be a unit, as the ends of "TC K" and "P_atm" need not."""
    return bool(_BEYOND_DOUBT.fullmatch(word))


def sample_unit(stated: str) -> SampleUnit | None:
    """What a unit says of a component's share. None if it is no such unit, as mg/L is not."""
    key = plain(stated)
    if _AREA.fullmatch(key):
        return SampleUnit(None, "area")
    if _AREA_PERCENT.fullmatch(key):
        return SampleUnit(0.01, "area")
    if key in _SMALL_SHARES:
        return SampleUnit(_SMALL_SHARES[key], "mass")
    size, basis = share(_USUAL.get(key, key)) or (None, None)
    return None if size is None or basis == "volume" else SampleUnit(size, basis)


@lru_cache(maxsize=1024)
def conversion(stated: str, ours: str | Target) -> Conversion | None:
    """None if values in the stated unit cannot be turned into ours."""
    unit, liquid, difference = Target(ours, None, ours == "K") if isinstance(ours, str) else ours
    key = plain(stated)
    if absolute := _ABSOLUTE.fullmatch(key):
        stated = key = absolute[1]
    if not key or unit in (stated, _USUAL.get(key)) or (unit, key) == ("bool", "1"):
        return SAME
    if unit == SHARE:
        found = sample_unit(stated)
        return found and (found.size or 1.0, 0.0)
    text = _USUAL.get(key) or re.sub(r"^[\[(]|[\])]$" if stated[0] in "[(" else "^$", "", stated)
    text = re.sub(r"[ _]per[ _]", "/", text.strip())
    for spelling in dict.fromkeys([text, text.lower()]):
        try:
            factor, offset = units.conversion(spelling, unit, liquid, difference=difference)
        except UnitError:
            continue
        if unit == "K" and offset:  # A lab's own tag in kelvin may or may not be a difference.
            return None
        factor = float(f"{factor:.15g}")
        if unit == "s" and factor not in _SECONDS_IN:  # "Tid" would be 2**40 days.
            continue
        return factor, round(offset, 12)
    return SAME if key == plain(unit) else None
