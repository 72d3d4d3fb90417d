"""Turns the values with units in a step's table, such as "2.5 L/h", into numbers."""

from typing import Any

from kaibel.experiments.plans.steps import LOOP_SET
from kaibel.plant.model.disturbances import upset_ranges
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.base import Problem
from kaibel.plant.rig.schema.instruments import HEATER
from kaibel.plant.rig.schema.operation import SWITCH_LIMIT
from kaibel.plant.tags import purity_tag, tags_of
from kaibel.plant.units.conversion import to_unit
from kaibel.plant.units.parsing import UnitError
from kaibel.plant.units.tag_values import tag_value

_UPSET_UNITS = {"pressure": "kPa", "heat_loss_kw": "kW", "feed_composition": "mol/mol"}
_FAULTS_AT_A_VALUE, _FAULTS_BY_A_VALUE = (
    ("stuck", "output_stuck"),
    ("spike", "offset", "output_offset"),
)


def upset_unit(name: str) -> str:
    return _UPSET_UNITS.get(name, "fraction")


class UnitReader:
    def __init__(self, rig: Rig) -> None:
        self._rig, self._tags, self._upsets = rig, tags_of(rig), upset_ranges(rig)
        self._switches = [name for name, tag in self._tags.items() if tag.unit == "bool"]
        self._problems: list[Problem] = []

    def __call__(self, do: str, table: dict[str, Any]) -> tuple[dict[str, Any], list[Problem]]:
        """The keys that may have units, converted. A switch may be true or false."""
        self._problems = []
        converted = self._converted(do, table)
        return {key: converted[key] for key in converted if key in table}, self._problems

    def _converted(self, do: str, table: dict[str, Any]) -> dict[str, Any]:
        def single(key: str, tag: object, difference: bool = False) -> dict[str, Any]:
            return {key: self._value(key, tag, table.get(key), difference)}

        def by_name(key: str, difference: bool = False) -> dict[str, Any]:
            if not isinstance(given := table.get(key), dict):
                return {}
            tags = {name: purity_tag(name) if key == "limits" else name for name in given}
            return {
                key: {n: self._value(f"{key}.{n}", tags[n], given[n], difference) for n in given}
            }

        match do:
            case "set" | "ramp" if table.get("of_operating_point"):
                if isinstance(given := table.get("values"), dict):
                    shares = {n: self._in_unit(f"values.{n}", given[n], "fraction") for n in given}
                    return {"values": shares}
            case "set" | "ramp":
                return by_name("values", difference=bool(table.get("relative")))
            case "upset":
                return by_name("values")
            case "repeat":
                return by_name("grid")
            case "wait_until":
                keys = [key for key in ("above", "below") if isinstance(table.get(key), bool)]
                if table.get("tag") in self._switches:
                    self._problems += [Problem(key, SWITCH_LIMIT) for key in keys]
                return single("above", table.get("tag")) | single("below", table.get("tag"))
            case "wait_steady":
                return by_name("within", difference=True)
            case "step_test" | "prbs":
                return single("size", table.get("output"), difference=True)
            case "purity_control":
                return by_name("limits") | single("heater_limit_kw", HEATER)
            case "prompt" if isinstance(unit := table.get("unit"), str):
                return {
                    key: self._in_unit(key, table.get(key), unit)
                    for key in ("min", "max", "default")
                }
            case "fault" if table.get("kind") in (*_FAULTS_AT_A_VALUE, *_FAULTS_BY_A_VALUE):
                return single("size", table.get("target"), table["kind"] in _FAULTS_BY_A_VALUE)
        return {}

    def _in_unit(self, place: str, given: Any, unit: str) -> Any:
        try:
            return to_unit(given, unit)
        except UnitError as error:
            self._problems.append(Problem(place, str(error)))
            return None

    def _value(self, place: str, name: object, given: Any, difference: bool) -> Any:
        if isinstance(given, list):
            return [self._value(place, name, each, difference) for each in given]
        if isinstance(given, bool) and name in self._switches:
            return float(given)
        if not isinstance(given, str) or name == LOOP_SET:
            return given
        if isinstance(name, str) and name in self._tags:
            try:
                return tag_value(self._rig, name, given, difference=difference)
            except UnitError as error:
                self._problems.append(Problem(place, str(error)))
        elif isinstance(name, str) and name in self._upsets:
            return self._in_unit(place, given, upset_unit(name))
        # Validation reports a name that is unknown. In a grid, it may be one for a prompt's text.
        return given if place.startswith("grid.") else 1.0
