"""Cross-checks of the units in which values are shown."""

from collections.abc import Iterator

from kaibel.plant.errors import InputError
from kaibel.plant.rig.schema.base import Problem
from kaibel.plant.rig.schema.rig import Rig
from kaibel.plant.rig.validation.process import unknown
from kaibel.plant.tags import mass_tags, tags_of
from kaibel.plant.thermodynamics.components import molar_mass
from kaibel.plant.units.conversion import conversion
from kaibel.plant.units.display import display_unit_of
from kaibel.plant.units.tag_values import liquid_of


def display_problems(rig: Rig) -> Iterator[Problem]:
    """These need the whole rig, so they are looked for once the rest of it is sound."""
    if not rig.display.model_fields_set:
        return
    tags = tags_of(rig)
    for name in rig.display.tags:
        yield from unknown(f"display.tags.{name}", name, "a tag", tags)
        try:
            if name in tags:
                display_unit_of(rig, tags, name)
        except InputError as error:
            yield Problem(f"display.tags.{name}", str(error))
    try:
        for stream in ("feed", *rig.products):
            conversion("mol/min", rig.display.flow, liquid_of(rig, stream))
    except InputError as error:
        yield Problem("display.flow", str(error))
    if rig.display.by_mass:
        twins = {tag.name.lower() for tag in mass_tags(rig.mixture, rig.products, rig.display)}
        for name in [*rig.sensors, *rig.all_outputs, *rig.computed]:
            if name.lower() in twins:
                yield Problem("display.composition", f"`{name}` clashes with a mass fraction's tag")
        try:
            for name in rig.mixture.components:
                molar_mass(name)
        except InputError as error:
            yield Problem("display.composition", str(error))
