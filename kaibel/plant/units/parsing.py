"""Reads a number and its unit from a user's text.

Pint's own parser evaluates arithmetic, so it is given only single unit names.
"""

import math
import re
import unicodedata
from functools import cache
from typing import TYPE_CHECKING, Any, Literal

from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    import pint

Basis = Literal["mole", "mass", "volume"]

_MAX_LENGTH = 80
_MAX_POWERS = 8
"""Keeps the size of a unit within the range of a float, whatever its prefixes."""
_QUANTITY = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?)\s*(.*)")
_TOKEN = re.compile(r"\s*(?:([/()*·.])|([A-Za-z_°μΩ]+(?:2O)?|%|1)(?:(?:\^|\*\*)?(-?[1-4]))?)")
_ANY_CASE = {
    **dict.fromkeys(["c", "°c", "oc", "degc", "celsius"], "degC"),
    **dict.fromkeys(["f", "°f", "degf", "fahrenheit"], "degF"),
    **dict.fromkeys(["k", "°k", "kelvin"], "kelvin"),
    **dict.fromkeys(["%", "percent"], "percent"),
    **dict.fromkeys(["1", "fraction"], "dimensionless"),
    **{name.lower(): name for name in ("W", "kW", "watt", "watts", "kg", "min", "mol")},
    **{name.lower(): name for name in ("Pa", "hPa", "kPa", "mmHg", "torr", "atm", "psi")},
    **{name: name for name in ("bar", "mbar")},
    "lph": "liter/hour",
    "lpm": "liter/minute",
    "bara": "bar",
    "psia": "psi",
    "mmh2o": "millimeter_H2O",
}
"""Spellings that Pint lacks or takes for something else: its C is the coulomb."""
_BASES: dict[Basis, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "mole": (("mol", "mole", "molar"), ("mol/mol", "kmol/kmol")),
    "mass": (("mass", "wt", "weight", "w/w"), ("g/g", "kg/kg", "w/w")),
    "volume": (("vol", "volume", "v/v"), ("l/l", "ml/ml", "v/v")),
}
_SHARES: dict[str, tuple[float, Basis | None]] = {
    **dict.fromkeys(["fraction", "frac", "1"], (1.0, None)),
    **dict.fromkeys(["%", "percent"], (0.01, None)),
    "ppm": (1e-6, None),
    **{
        spelling: (size, basis)
        for basis, (words, ratios) in _BASES.items()
        for size, spellings in [
            (1.0, [*ratios, *(f"{word}fraction" for word in words)]),
            (0.01, [form.format(word) for word in words for form in ("{}%", "%{}")]),
        ]
        for spelling in spellings
    },
}


class UnitError(InputError):
    """A value or unit that cannot be read or converted. The caller adds the place."""


def split_quantity(text: str) -> tuple[float, str]:
    """The number and the unit of a text such as "2.5 L/h". A bare number has the unit ""."""
    match = len(text) <= _MAX_LENGTH and _QUANTITY.fullmatch(text.strip().replace("−", "-"))
    if not match or not math.isfinite(number := float(match[1])):
        raise UnitError(f'{text!r:.60} is not a number with a unit, such as "2.5 L/h"')
    if re.match(r"[,.']?[0-9]", match[2]) and not match[2].startswith("1/"):
        raise UnitError(f"write the number in {text!r} with a decimal point and no other separator")
    return number, match[2]


def share(unit: str) -> tuple[float, Basis | None] | None:
    """The size and the basis of a share of a whole: (0.01, "mass") for wt%. Otherwise None."""
    return _SHARES.get(re.sub(r"[\s.\-()]", "", unit.lower()))


@cache
def registry() -> "pint.UnitRegistry[Any]":
    import pint  # late: it takes most of a second, and bare numbers do not need it

    return pint.UnitRegistry()


def parse_unit(text: str, *, difference: bool = False) -> "pint.Unit":
    """Pint's unit. In a compound unit or a `difference`, °C and °F are steps on their scales."""
    factors = _factors(text)
    is_step = difference or len(factors) > 1 or factors[0][1] != 1
    unit = registry().dimensionless
    for name, power in factors:
        named = _named_unit(name, text, is_step)
        if not is_step:
            return named
        unit *= named**power
    return unit


def _factors(text: str) -> list[tuple[str, int]]:
    """Each name with its power. All that follows a slash divides, as in "kJ/mol K"."""
    if len(text) > _MAX_LENGTH:
        raise _unknown(text)
    plain = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("−", "-").strip()
    plain = re.sub(r"(?i)(°|\bdeg(?:rees?)?) ?(?=[cfk])", "°", plain)
    factors, sign, outer_signs, position = [], 1, [1], 0
    while position < len(plain):
        token = _TOKEN.match(plain, position)
        if token is None or (token[1] == ")" and len(outer_signs) == 1):
            raise _unknown(text)
        position = token.end()
        if token[2]:
            factors.append((token[2], sign * int(token[3] or 1)))
        elif token[1] == "/":
            sign = -outer_signs[-1]
        elif token[1] == "(":
            outer_signs.append(sign)
        elif token[1] == ")":
            sign = outer_signs.pop()
    if not 0 < sum(abs(power) for _, power in factors) <= _MAX_POWERS:
        raise _unknown(text)
    if len(outer_signs) > 1 or plain[0] == "/" or plain[-1] in "/*·":
        raise _unknown(text)
    return factors


def _named_unit(name: str, whole: str, is_step: bool) -> "pint.Unit":
    import pint

    units = registry()
    if name.lower() == "rpm":  # Pint counts radians, which would make 60 rpm 6.28 Hz.
        return units.Unit("1/minute")
    known = _ANY_CASE.get(name.lower()) or _ANY_CASE.get(name.lower().removeprefix("°"))
    if known:
        return units.Unit(f"delta_{known}" if is_step and known.startswith("deg") else known)
    try:
        unit = units.Unit(units.get_name(name))
        is_linear = units.Quantity(0.0, unit).to_base_units().magnitude == 0
    except (pint.PintError, ValueError):
        raise _unknown(whole) from None
    if not is_linear or (unit.dimensionless and name != "ppm"):  # decibels, angles, pi
        raise _unknown(whole)
    return unit


def _unknown(text: str) -> UnitError:
    hint = "; give an absolute pressure" if re.search(r"(?i)(bar|psi) ?\(?g", text[:99]) else ""
    return UnitError(f"{text!r:.40} is not a known unit{hint}")
