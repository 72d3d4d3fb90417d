"""The rig file's table for the lab's gas chromatograph."""

from collections.abc import Iterator
from typing import Literal

from kaibel.plant.rig.schema.base import Positive, Problem, Table, Text
from kaibel.plant.rig.schema.process import Mixture
from kaibel.plant.rig.validation.process import unknown


class Chromatograph(Table):
    basis: Literal["mole", "mass"]
    """What a peak's area times its response factor is proportional to."""
    response_factors: dict[Text, Positive]
    """Each component's amount per unit of area. Only their ratios matter."""


def chromatograph_problems(gc: Chromatograph | None, mixture: Mixture) -> Iterator[Problem]:
    if gc is None:
        return
    place = "gc.response_factors"
    for name in gc.response_factors:
        yield from unknown(f"{place}.{name}", name, "a component", mixture.components)
    if absent := [name for name in mixture.components if name not in gc.response_factors]:
        yield Problem(place, f"there is no factor for {', '.join(absent)}")
