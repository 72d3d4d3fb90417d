"""Every named value of a rig: measured, commanded or estimated."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from kaibel.plant.expressions import Expression

if TYPE_CHECKING:
    from kaibel.plant.rig.schema.display import Display
    from kaibel.plant.rig.schema.instruments import Actuator, Sensor
    from kaibel.plant.rig.schema.process import Column, Mixture, Product
    from kaibel.plant.rig.schema.rig import Rig

BOILUP = "boilup"
FEED_Q = "feed_q"

_SENSOR_UNITS = {"temperature": "°C", "pressure": "kPa", "level": "%", "switch": "bool"}
_FIXED = {
    "pressure": ("kPa", "Ambient pressure"),
    "level": ("%", "Reboiler level"),
    "cooling_ok": ("bool", "Condenser water flows"),
    "estop": ("bool", "Emergency stop pressed"),
    "heater": ("kW", "Reboiler heater"),
    "feed": ("mol/min", "Feed pump"),
    "bottoms": ("mol/min", "Bottoms pump"),
}


@dataclass(frozen=True, slots=True)
class Tag:
    name: str
    unit: str
    role: Literal["sensor", "output", "setpoint", "estimate", "computed"]
    description: str


def purity_tag(product: str) -> str:
    return f"purity_{product}"


def sd_tag(tag: str) -> str:
    return f"{tag}_sd"


def setpoint_tag(loop: str) -> str:
    return f"{loop}_setpoint"


def bias_tag(sensor: str) -> str:
    return f"{sensor}_bias"


def mass_tag(tag: str) -> str:
    return f"{tag}_mass"


def feed_fraction_tag(component: str) -> str:
    return "feed_" + re.sub(r"[^A-Za-z0-9]+", "_", component).strip("_")


def tags_of(rig: "Rig") -> dict[str, Tag]:
    """The rig's tags by name, which are the tags of every scan."""
    tags = list_tags(rig.mixture, rig.column, rig.products, rig.sensors, rig.actuators)
    by_name = {tag.name: tag for tag in tags}
    for name, own in rig.outputs.items():
        unit = "bool" if own.kind == "switch" else own.unit
        by_name[name] = Tag(name, unit, "output", own.description or name)
    for name, computed in rig.computed.items():
        unit = "bool" if Expression(computed.expression).is_condition else computed.unit
        by_name[name] = Tag(name, unit, "computed", computed.description or name)
    for loop_set in rig.control.choices:
        for output, loop in rig.control.loops_in(loop_set).items():
            name, unit = setpoint_tag(output), by_name[loop.sensor].unit
            by_name[name] = Tag(name, unit, "setpoint", f"Setpoint of the {output} loop")
    return by_name | {tag.name: tag for tag in mass_tags(rig.mixture, rig.products, rig.display)}


def mass_tags(
    mixture: "Mixture", products: Mapping[str, "Product"], display: "Display"
) -> Iterator[Tag]:
    """The twins by mass of the estimated mole fractions, if the rig shows mass fractions."""
    if display.by_mass:
        for name, label in _compositions(mixture, products):
            twin = mass_tag(name)
            yield Tag(twin, "g/g", "estimate", f"{label} by mass, estimated")
            yield Tag(sd_tag(twin), "g/g", "estimate", f"Standard deviation of {twin}")


def instrument_unit(tag: str, kind: str = "") -> str:
    """The unit of a sensor of that kind, or without a kind of an actuator."""
    return _FIXED[tag][0] if tag in _FIXED else _SENSOR_UNITS[kind] if kind else "fraction"


def _compositions(mixture: "Mixture", products: Mapping[str, "Product"]) -> list[tuple[str, str]]:
    return [
        *((purity_tag(name), f"{p.component} in {name}") for name, p in products.items()),
        *((feed_fraction_tag(name), f"{name} in the feed") for name in mixture.components),
    ]


def list_tags(
    mixture: "Mixture",
    column: "Column",
    products: Mapping[str, "Product"],
    sensors: Mapping[str, "Sensor"],
    actuators: Mapping[str, "Actuator"],
) -> Iterator[Tag]:
    """The sensors, actuators and estimates, from tables that need not have been cross-checked."""
    for name, sensor in sensors.items():
        label = name if sensor.stage is None else f"Temperature on stage {sensor.stage}"
        unit, label = _FIXED.get(name, (_SENSOR_UNITS.get(sensor.kind, sensor.unit), label))
        yield Tag(name, unit, "sensor", sensor.description or label)
    destinations = {out.split: out.split_to for out in column.liquid_outlets().values()}
    for name, actuator in actuators.items():
        label = f"Share of the liquid sent to {destinations.get(name)}"
        unit, label = _FIXED.get(name, ("fraction", label))
        yield Tag(name, unit, "output", actuator.description or label)

    estimates = [
        *((name, "mol/mol", label) for name, label in _compositions(mixture, products)),
        *((name, "fraction", "Vapour split") for name in column.vapour_splits),
        (FEED_Q, "fraction", "Liquid share of the feed"),
        (BOILUP, "mol/min", "Effective boil-up"),
    ]
    for name, unit, label in estimates:
        yield Tag(name, unit, "estimate", f"{label}, estimated")
        yield Tag(sd_tag(name), unit, "estimate", f"Standard deviation of {name}")
    for name, sensor in sensors.items():
        if sensor.stage is not None:
            yield Tag(bias_tag(name), "K", "estimate", f"Bias of {name}, estimated")
