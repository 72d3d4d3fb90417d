"""The units in which the console, reports and exports show a rig's values."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from kaibel.plant.tags import Tag, sd_tag, setpoint_tag, tags_of
from kaibel.plant.units.conversion import Conversion, conversion, refuse_other_scale
from kaibel.plant.units.parsing import UnitError
from kaibel.plant.units.tag_values import is_difference, liquid_of

if TYPE_CHECKING:
    from kaibel.plant.rig.schema.rig import Rig


class DisplayUnit(NamedTuple):
    unit: str
    convert: Conversion = Conversion()
    """From the stored unit."""


def display_unit(
    rig: "Rig", stored: str, stream: str = "", *, difference: bool = False
) -> DisplayUnit:
    """How to show a quantity that is stored in a unit. A flow needs its `stream`'s tag or name."""
    if stored == "K":
        fahrenheit = conversion("°C", rig.display.temperature, difference=True).factor != 1
        shown = rig.display.temperature if fahrenheit and difference else stored
    else:
        shown = rig.display.by_stored_unit.get(stored, stored)
    try:
        liquid = liquid_of(rig, stream)
        return DisplayUnit(shown, conversion(stored, shown, liquid, difference=difference))
    except UnitError:  # a flow of unknown composition
        return DisplayUnit(stored)


def display_units(rig: "Rig") -> dict[str, DisplayUnit]:
    """How to show each tag, as `[display]` in the rig file chooses."""
    tags = tags_of(rig)
    return {name: display_unit_of(rig, tags, name) for name in tags}


def display_unit_of(rig: "Rig", tags: Mapping[str, Tag], name: str) -> DisplayUnit:
    """A setpoint is shown as its sensor is, and a standard deviation as its estimate is."""
    tag, leader = tags[name], name
    if tag.role == "estimate":
        leader = name.removesuffix(sd_tag(""))
    elif tag.role == "setpoint":
        loops = rig.control.loops_in(rig.control.active_set).items()
        leader = next((loop.sensor for out, loop in loops if setpoint_tag(out) == name), name)
    difference = is_difference(tag)
    if shown := rig.display.tags.get(name) or rig.display.tags.get(leader):
        if not difference:
            refuse_other_scale(tag.unit, shown)
        liquid = liquid_of(rig, leader)
        return DisplayUnit(shown, conversion(tag.unit, shown, liquid, difference=difference))
    return display_unit(rig, tag.unit, leader, difference=difference)
