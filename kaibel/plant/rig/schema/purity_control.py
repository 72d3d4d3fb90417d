"""The rig file's table for purity control."""

from collections.abc import Iterator, Mapping
from typing import Annotated

from pydantic import Field

from kaibel.plant.rig.schema.base import Name, Problem, Table
from kaibel.plant.rig.schema.process import Product
from kaibel.plant.rig.validation.process import unknown


class PurityControl(Table):
    period_s: Annotated[float, Field(ge=20, le=600)] = 60.0
    back_off: Annotated[float, Field(ge=0, le=5)] = 1.0
    """How far above each limit to aim, in standard deviations of the estimate."""
    back_off_cost: Annotated[float, Field(gt=0, le=1)] | None = None
    """The most that the back-off may cost, as a share of the heat or of the feed."""
    give_way: list[Name] = []
    """The products that may be given up for the others, the first one first."""
    setpoint_k_per_min: Annotated[float, Field(gt=0, le=5)] = 0.3
    output_share_per_min: Annotated[float, Field(gt=0, le=0.5)] = 0.015
    """The fastest that the heater moves, as a share of its `max`; the feed takes half of it."""
    least_output_share: Annotated[float, Field(ge=0.05, le=1)] = 0.15
    """The heater and the feed are never taken below this share of their `max`."""
    max_sd: Annotated[float, Field(gt=0, le=0.2)] = 0.02
    """An estimated purity that is less certain than this is not acted on."""

    def order(self, products: list[str]) -> list[str]:
        """`give_way`, then side streams upwards, the bottom and the top."""
        usual = [*products[-2:0:-1], products[-1], products[0]]
        return list(dict.fromkeys([*self.give_way, *usual]))


def purity_problems(
    purity_control: PurityControl, products: Mapping[str, Product]
) -> Iterator[Problem]:
    for name in purity_control.give_way:
        yield from unknown("purity_control.give_way", name, "a product", products)
