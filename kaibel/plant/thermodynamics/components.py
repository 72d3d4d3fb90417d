"""Pure-component data by name, from the `chemicals` package."""

from functools import cache

from kaibel.plant.errors import InputError


@cache
def antoine_constants(name: str) -> tuple[float, float, float]:
    """(a, b, c) of log10(p / Pa) = a - b / (T / K + c).

    From Poling, Prausnitz and O'Connell, The Properties of Gases and Liquids, 5th edition.
    """
    from chemicals import identifiers, vapor_pressure  # late: it loads pandas

    remedy = "or give its constants under [mixture.antoine]"
    try:
        cas = identifiers.CAS_from_any(name)
    except ValueError:
        raise InputError(f"`{name}` is not a known compound; check its spelling {remedy}") from None
    table = vapor_pressure.Psat_data_AntoinePoling
    if cas not in table.index:
        raise InputError(f"no vapour pressure data for `{name}`; choose another {remedy}")
    row = table.loc[cas]
    return float(row["A"]), float(row["B"]), float(row["C"])


@cache
def molar_mass(name: str) -> float:
    """In g/mol."""
    from chemicals import identifiers

    try:
        return float(identifiers.search_chemical(name).MW)
    except ValueError:
        raise InputError(f"the molar mass of `{name}` is not known; give mole fractions") from None
