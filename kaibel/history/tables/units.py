"""The units that a file may state, and how they convert to ours."""

import re
import unicodedata

Conversion = tuple[float, float]
"""A factor, then an offset."""

SAME: Conversion = (1.0, 0.0)
_SHARE = {"fraction": SAME, "frac": SAME, "1": SAME, "01": SAME, "%": (0.01, 0.0)}
SHARE = "share"
"""A share of a sample on either basis. The caller tells which from the stated unit."""
_BASES = ("mol", "mole", "molar", "mass", "wt", "weight", "w/w")
_FAHRENHEIT = (5 / 9, -32 * 5 / 9)
_INTO: dict[str, dict[str, Conversion]] = {
    "°C": {
        "celsius": SAME,
        "oc": SAME,
        "k": (1.0, -273.15),
        "kelvin": (1.0, -273.15),
        "f": _FAHRENHEIT,
        "fahrenheit": _FAHRENHEIT,
    },
    "K": {"c": SAME, "kelvin": SAME},  # A tag in kelvin is a difference of temperatures.
    "kPa": {
        "pa": (0.001, 0.0),
        "hpa": (0.1, 0.0),
        "mbar": (0.1, 0.0),
        "bar": (100.0, 0.0),
        "bara": (100.0, 0.0),
        "atm": (101.325, 0.0),
        "mmhg": (101.325 / 760, 0.0),
        "torr": (101.325 / 760, 0.0),
    },
    "kW": {"w": (0.001, 0.0)},
    "mol/min": {"mol/s": (60.0, 0.0), "mol/h": (1 / 60, 0.0), "kmol/h": (1000 / 60, 0.0)},
    "mol/mol": _SHARE | {"mol%": (0.01, 0.0), "molefraction": SAME},
    "fraction": _SHARE | {"mol/mol": SAME},
    SHARE: {
        **_SHARE,
        **dict.fromkeys(["mol/mol", "g/g", "kg/kg", "w/w"], SAME),
        **{f"{basis}fraction": SAME for basis in _BASES},
        **{unit: (0.01, 0.0) for basis in _BASES for unit in (f"{basis}%", f"%{basis}")},
        "percent": (0.01, 0.0),
    },
    "%": {"percent": SAME},
    "bool": {"boolean": SAME, "0/1": SAME, "on/off": SAME},
    "s": {
        **dict.fromkeys(["sec", "secs", "seconds"], SAME),
        **dict.fromkeys(["min", "minutes"], (60.0, 0.0)),
        **dict.fromkeys(["h", "hr", "hours"], (3600.0, 0.0)),
        "ms": (0.001, 0.0),
    },
}


def plain(unit: str) -> str:
    """A unit without brackets, spaces, letter case or a degree sign; empty for "-"."""
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).casefold()
    return re.sub(r"deg(rees?)?|[\s\[\]()°.\-–—_]", "", text)


def conversion(stated: str, ours: str) -> Conversion | None:
    """None if values in the stated unit cannot be turned into ours."""
    key = plain(stated)
    return SAME if key in ("", plain(ours)) else _INTO.get(ours, {}).get(key)
