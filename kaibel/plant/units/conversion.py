"""Converts between units. Get a `Conversion` once, and apply it as often as needed."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from kaibel.plant.errors import InputError
from kaibel.plant.units.liquids import Liquid
from kaibel.plant.units.parsing import UnitError, parse_unit, registry, share, split_quantity

if TYPE_CHECKING:
    import pint

_KINDS = {
    "a temperature": "K",
    "a pressure": "Pa",
    "a power": "W",
    "an energy": "J",
    "a time": "s",
    "a length": "m",
    "a mass": "g",
    "a volume": "L",
    "an amount": "mol",
    "a molar flow": "mol/s",
    "a mass flow": "g/s",
    "a volume flow": "L/s",
    "a share": "%",
}


class Conversion(NamedTuple):
    """value × factor + offset, which also suits arrays."""

    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, value: float) -> float:
        """Rounded to 12 digits, so that "3000 W" does not exceed a limit of 3 kW."""
        if self == (1.0, 0.0):
            return value
        result = value * self.factor + self.offset
        return round(result, 10) if self.offset else float(f"{result:.12g}")


@lru_cache(maxsize=512)
def conversion(
    stated: str, wanted: str, liquid: Liquid | None = None, *, difference: bool = False
) -> Conversion:
    """From the `stated` unit to the `wanted` one, or a UnitError.

    `liquid` relates moles, mass and volume. A `difference` of temperatures has no offset.
    """
    if stated == wanted:
        return Conversion()
    if (ours := share(wanted)) and (theirs := share(stated)):
        if ours[1] and theirs[1] and ours[1] != theirs[1]:
            raise UnitError(
                f"`{stated}` is a {theirs[1]} fraction, and a {ours[1]} fraction is needed here: "
                "one cannot be had from the other without the whole composition"
            )
        return Conversion(theirs[0] / ours[0])
    try:
        target = _unit(wanted, difference)
    except UnitError:
        raise UnitError(f"`{stated:.40}` cannot be converted to `{wanted}`") from None
    source = _unit(stated, difference)
    quantity = registry().Quantity
    if source.dimensionality == target.dimensionality:
        try:
            offset = quantity(0.0, source).to(target).magnitude
        except TypeError:  # Pint's refusal to take a difference for a temperature
            raise UnitError(f"`{stated}` cannot be converted to `{wanted}`") from None
        step = quantity(1.0, _unit(stated, True)).to(_unit(wanted, True))
        return Conversion(float(step.magnitude), float(offset))
    return Conversion(_through_liquid(stated, wanted, liquid))


def to_unit(
    given: float | str, unit: str, liquid: Liquid | None = None, *, difference: bool = False
) -> float:
    """A value such as "2400 W" as a number in `unit`. A bare number is in `unit` already."""
    if not isinstance(given, str):
        return given
    number, stated = split_quantity(given)
    value = conversion(stated or unit, unit, liquid, difference=difference)(number)
    if not math.isfinite(value):
        raise UnitError(f"{given!r} is too large")
    return value


def to_tag_unit(
    given: float | str, unit: str, liquid: Liquid | None = None, *, difference: bool = False
) -> float:
    """As `to_unit`, for a tag: its unit does not say whether K means a difference."""
    if isinstance(given, str) and not difference:
        refuse_other_scale(unit, split_quantity(given)[1] or unit)
    return to_unit(given, unit, liquid, difference=difference)


def refuse_other_scale(unit: str, other: str) -> None:
    """A tag in kelvin may be a temperature or a difference, so 20 °C could be 293.15 or 20."""
    if unit.lower() not in ("k", "kelvin") or other == unit:
        return
    if conversion(other, unit).offset:
        raise UnitError(
            f"`{other}` is ambiguous here, since a value in K may be a temperature or a "
            "difference; use K"
        )


def mole_fractions(components: Sequence[str], given: Sequence[float | str]) -> list[float]:
    """A whole composition, such as ["40 wt%", "60 wt%"]. Bare numbers are mole fractions."""
    parts = [split_quantity(each) if isinstance(each, str) else (each, "") for each in given]
    bases = {(share(unit) or (1.0, None))[1] or "mole" for _, unit in parts}
    if len(bases) != 1:
        raise UnitError("give all the fractions on one basis: by mole, by mass or by volume")
    if (basis := bases.pop()) == "mole":
        return [to_unit(each, "mol/mol") for each in given]
    shares = [to_unit(each, "fraction") for each in given]
    if len(shares) != len(components):
        raise UnitError(f"needs {len(components)} fractions, one for each component")
    if min(shares) < 0 or abs(sum(shares) - 1) > 1e-3:
        raise UnitError(f"must be positive and sum to 100 %, not to {100 * sum(shares):g} %")
    pure = [Liquid((name,)) for name in components]
    sizes = [each.molar_mass if basis == "mass" else each.molar_volume for each in pure]
    moles = [part / size for part, size in zip(shares, sizes, strict=True)]
    return [amount / sum(moles) for amount in moles]


def quantity_name(unit: str) -> str | None:
    """What a unit measures, such as "power" for kW, if that is a usual quantity."""
    try:
        kind = _kind(_unit(unit, True))
    except UnitError:
        return None
    return kind and kind.partition(" ")[2]


def _unit(text: str, difference: bool) -> "pint.Unit":
    if known := share(text):
        text = {1.0: "1", 0.01: "%"}.get(known[0], "ppm")
    return parse_unit(text, difference=difference)


def _through_liquid(stated: str, wanted: str, liquid: Liquid | None) -> float:
    source, target = _unit(stated, True), _unit(wanted, True)
    molar_mass, molar_volume = parse_unit("g/mol"), parse_unit("mL/mol")
    for by_mass, by_volume in (1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-1, 1):
        bridged = source * molar_mass**by_mass * molar_volume**by_volume
        if bridged.dimensionality != target.dimensionality:
            continue
        refusal = f"`{stated}` cannot be converted to `{wanted}`"
        if liquid is None:
            raise UnitError(f"{refusal}, since the composition of this stream is not known")
        try:
            size = liquid.molar_mass**by_mass if by_mass else 1.0
            size *= liquid.molar_volume**by_volume if by_volume else 1.0
        except InputError as error:
            raise UnitError(f"{refusal}: {error}") from None
        return float(registry().Quantity(size, bridged).to(target).magnitude)
    theirs, ours = _kind(source), _kind(target)
    if theirs and ours:
        raise UnitError(f"`{stated}` is {theirs}, and {ours} is needed here, such as `{wanted}`")
    raise UnitError(f"`{stated}` cannot be converted to `{wanted}`: their dimensions differ")


def _kind(unit: "pint.Unit") -> str | None:
    kinds = {parse_unit(example).dimensionality: kind for kind, example in _KINDS.items()}
    return kinds.get(unit.dimensionality)
