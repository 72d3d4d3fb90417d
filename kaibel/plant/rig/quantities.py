"""Replaces the rig file's values with units, such as "950 mbar", by plain numbers.

Any key that takes a number may be written so. Its unit is that of the tag which it concerns, or
the one that ends its name, as in `pressure_kpa`. Any other key is a share, and may be in per cent.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from pydantic import ValidationError

from kaibel.plant.errors import InputError
from kaibel.plant.rig.error_messages import Path, file_path, place_of
from kaibel.plant.rig.schema.base import Problem
from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED, HEATER
from kaibel.plant.tags import BOILUP, instrument_unit, setpoint_tag
from kaibel.plant.units.conversion import conversion, mole_fractions, to_tag_unit
from kaibel.plant.units.liquids import Liquid
from kaibel.plant.units.parsing import UnitError, split_quantity

_UNIT_WORDS = {
    **{unit.lower(): unit for unit in ("kW", "W", "kJ", "kPa", "Pa", "K", "L", "mL")},
    **{unit: unit for unit in ("s", "ms", "min", "h", "days", "mol", "g", "kg", "m", "mm", "m2")},
    "c": "°C",
    "percent": "%",
    "share": "fraction",
}
_OWN_KEYS = ("max", "min", "nominal", "safe", "above", "below", "range", "offset", "curve", "clamp")
_STEP_KEYS = ("deadband", "spike", "scale", "noise", "tolerance")
"""Like `_OWN_KEYS` these are in the unit of their table's tag, but as differences."""

_FIXED_OUTPUTS = (HEATER, FEED, BOTTOMS)
_NOT_A_FUNNEL = (
    "; an actuator is a funnel unless it is named `heater`, `feed` or `bottoms`, and any other "
    "device goes under [outputs]"
)


class _Wanted(NamedTuple):
    unit: str
    stream: str = FEED
    """The tag or product whose liquid relates moles, mass and volume."""
    is_difference: bool = False


def quantity_paths(error: ValidationError, data: dict[str, Any]) -> list[Path]:
    """The places that need a number, and have a text that begins with one and goes on."""
    return [
        file_path(each["loc"], data)
        for each in error.errors()
        if each["type"] == "float_type" and _has_unit(each["input"])
    ]


def convert_quantities(
    data: dict[str, Any], paths: list[Path], tag_units: Callable[[], Mapping[str, str]]
) -> Iterator[Problem]:
    """Change `data` in place. `tag_units` gives the units of the tags as far as they are known.

    A value is left as it is if another mistake, which is reported elsewhere, hides its unit.
    """
    if any(path[:2] == ("feed", "composition") for path in paths):
        feed = data["feed"]
        try:
            feed["composition"] = mole_fractions(_components(data), feed["composition"])
        except InputError as error:
            yield Problem("feed.composition", str(error))
    waiting = [path for path in dict.fromkeys(paths) if path[:2] != ("feed", "composition")]
    # The list of tags comes from tables that may themselves have values with units.
    for get_units in (dict, tag_units):
        units, paths, waiting = {**get_units(), **_stated_units(data)}, waiting, []
        units |= _setpoint_units(data, units)
        for path in paths:
            try:
                _at(data, path[:-1])[path[-1]] = _converted(path, data, units)
            except UnitError as error:
                is_funnel = path[0] == "actuators" and path[1] not in _FIXED_OUTPUTS
                yield Problem(place_of(path), str(error) + _NOT_A_FUNNEL * is_funnel)
            except (LookupError, TypeError, AttributeError):
                waiting.append(path)


def tag_of(path: Path, data: dict[str, Any]) -> str:
    """The tag whose unit the value at this place has."""
    last = max(n for n, step in enumerate(path) if isinstance(step, str))
    table = _at(data, path[:last])
    if path[:2] == ("control", "operating_point"):
        return str(path[last])
    return str(table.get("tag") or table.get("sensor") or path[last - 1])


def _converted(path: Path, data: dict[str, Any], units: Mapping[str, str]) -> float:
    wanted = _wanted(path, data, units)
    liquid = _liquid(data, wanted.stream)
    try:
        return to_tag_unit(_at(data, path), wanted.unit, liquid, difference=wanted.is_difference)
    except UnitError:
        if liquid is None and wanted.stream in (FEED, BOTTOMS):
            raise LookupError(wanted.stream) from None  # the composition has the mistake
        raise


def _setpoint_units(data: dict[str, Any], units: Mapping[str, str]) -> dict[str, str]:
    try:
        groups = [data["control"].get("loops", {}), *data["control"].get("sets", {}).values()]
        sensors = {output: loop["sensor"] for each in groups for output, loop in each.items()}
        return {setpoint_tag(output): units[s] for output, s in sensors.items() if s in units}
    except (LookupError, TypeError, AttributeError):
        return {}


def _stated_units(data: dict[str, Any]) -> dict[str, str]:
    """The units of the lab's own tags, which each states in its entry."""
    tables = [table for table in data.values() if isinstance(table, dict)]
    entries = [(tag, e) for table in tables for tag, e in table.items() if isinstance(e, dict)]
    units = {tag: entry["unit"] for tag, entry in entries if isinstance(entry.get("unit"), str)}
    return {tag: unit for tag, unit in units.items() if tag not in _FIXED_OUTPUTS}


def _has_unit(given: object) -> bool:
    if not isinstance(given, str):
        return False
    try:
        return bool(split_quantity(given)[1])
    except UnitError:
        return given[:1].isdigit()  # such as a decimal comma, which gets its own message


def _wanted(path: Path, data: dict[str, Any], units: Mapping[str, str]) -> _Wanted:
    """Raises LookupError if it depends on a tag that is not known."""
    last = max(n for n, step in enumerate(path) if isinstance(step, str))
    key, owner, table = str(path[last]), str(path[last - 1]), _at(data, path[:last])
    if path[:2] == ("control", "operating_point"):
        return _Wanted(units[key], key)
    if "sensor" in table and key in ("setpoint", "setpoint_range", "deviation", "gain"):
        measured = units[table["sensor"]]
        if key == "gain":
            return _Wanted(f"({units[owner]})/({measured})", owner)
        return _Wanted(measured, table["sensor"], key == "deviation")
    if key == "rate_per_s":
        return _Wanted(f"({units[owner]})/s", owner)
    if key in _OWN_KEYS or key in _STEP_KEYS:
        tag = table.get("tag", owner)
        unit = units.get(tag) or _unit_by_name(path[0], tag, table)
        _check_channel(path[last:], table, unit)
        return _Wanted(unit, tag, key in _STEP_KEYS)
    unit = unit_in_name(key)
    return _Wanted(unit or "mol/mol", _stream_at(path, data), key.endswith("_k"))


def _unit_by_name(table_name: str | int, tag: str, table: Mapping[str, Any]) -> str:
    """The unit of a sensor or an actuator, for use within its own table."""
    if table_name not in ("sensors", "actuators"):
        raise LookupError(tag)
    return instrument_unit(tag, table.get("kind", "temperature") if table_name == "sensors" else "")


def _check_channel(path: Path, channel: Mapping[str, Any], unit: str) -> None:
    if "curve" in channel and (path[0] in ("scale", "offset") or path[2:] == (0,)):
        raise UnitError("a curve's signal is a plain number")
    if path[0] == "scale" and "offset" not in channel and unit == "°C":
        stated = split_quantity(channel["scale"])[1]
        if conversion(stated, unit).offset:
            raise UnitError(f'give the `offset` too, such as "0 {stated}"')


def unit_in_name(key: str) -> str:
    """kJ/mol for `heat_kj_mol`, K/min for `setpoint_k_per_min`, and nothing for `efficiency`."""
    words, units = key.split("_"), list[str]()
    while len(words) > 1 and (words[-1] in _UNIT_WORDS or words[-1] == "per"):
        units.insert(0, _UNIT_WORDS.get(words.pop(), "1"))
    return "/".join(unit for n, unit in enumerate(units) if unit != "1" or n == 0)


def _stream_at(path: Path, data: dict[str, Any]) -> str:
    """The reboiler and the condenser hold their products. The stages are taken to hold feed."""
    if path[:2] == ("column", "condenser"):
        return str(data["column"]["condenser"]["liquid"].get("split_to", FEED))
    return BOTTOMS if path[:2] == ("column", "reboiler") else FEED


def _liquid(data: dict[str, Any], stream: str) -> Liquid | None:
    """As `liquid_of`, from tables that have not been checked."""
    try:
        if stream == FEED:
            names, fractions = _components(data), tuple(map(float, data["feed"]["composition"]))
            is_sound = len(names) == len(fractions) and min(fractions) >= 0 < sum(fractions)
            return Liquid(names, fractions) if is_sound else None
        product = data["column"]["reboiler"]["product"] if stream in (BOTTOMS, BOILUP) else stream
        return Liquid((str(data["products"][product]["component"]),))
    except (LookupError, TypeError, ValueError):
        return None


def _components(data: dict[str, Any]) -> tuple[str, ...]:
    try:
        return tuple(map(str, data["mixture"]["components"]))
    except (LookupError, TypeError):
        return ()


def _at(data: Any, path: Path) -> Any:
    for step in path:
        data = data[step]
    return data
