"""Values with units for a rig's tags."""

from typing import TYPE_CHECKING

from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED
from kaibel.plant.tags import BOILUP, Tag, sd_tag, tags_of
from kaibel.plant.units.conversion import to_tag_unit
from kaibel.plant.units.liquids import Liquid
from kaibel.plant.units.parsing import UnitError

if TYPE_CHECKING:
    from kaibel.plant.rig.schema.rig import Rig


def liquid_of(rig: "Rig", stream: str) -> Liquid | None:
    """The liquid of a flow's tag or of a product: the rig file's feed, or the product when pure."""
    if stream == FEED:
        return Liquid(tuple(rig.mixture.components), tuple(rig.feed.composition))
    if stream in (BOTTOMS, BOILUP, sd_tag(BOILUP)):
        stream = rig.column.reboiler.product
    return Liquid((rig.products[stream].component,)) if stream in rig.products else None


def tag_value(rig: "Rig", tag: str, given: float | str, *, difference: bool = False) -> float:
    """A value such as "2.5 L/h" as a number in the stored unit of `tag`, or a UnitError."""
    if not isinstance(given, str):
        return given
    if (known := tags_of(rig).get(tag)) is None:
        raise UnitError(f"`{tag}` is not a tag")
    difference = difference or is_difference(known)
    return to_tag_unit(given, known.unit, liquid_of(rig, tag), difference=difference)


def is_difference(tag: Tag) -> bool:
    """Whether the tag is a bias or a standard deviation, which a change of unit does not offset."""
    return tag.role == "estimate" and (tag.unit == "K" or tag.name.endswith(sd_tag("")))
