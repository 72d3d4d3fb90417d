"""The rig file's tables for a lab's own outputs and computed tags, and their simulation."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, StringConstraints, model_validator

from kaibel.plant.expressions import Expression
from kaibel.plant.rig.schema.base import Name, NonNegative, Table, Text

OVERHEAD_VAPOUR = "overhead_vapour"
"""In a simulated sensor's expression: the vapour that reaches the condenser, in mol/min."""


def product_flow(product: str) -> str:
    """In a simulated sensor's expression: a product's true flow, in mol/min."""
    return f"flow_{product}"


def _is_an_expression(text: str) -> str:
    Expression(text)
    return text


ExpressionText = Annotated[str, AfterValidator(_is_an_expression)]
UnitText = Annotated[str, StringConstraints(max_length=20)]


class Output(Table):
    """An output that the column's model does not know, such as a preheater or a valve."""

    kind: Literal["number", "switch"] = "number"
    unit: UnitText = ""
    min: float = 0.0
    max: float = 1.0
    safe: float
    """Its value at a start, a trip, a stop and a shutdown, and when a watchdog expires."""
    nominal: float | None = None
    """Its usual value while the column runs; by default the safe one."""
    needs: Name | None = None
    """A permissive: the output is held at its safe value while this other output is zero."""
    description: Text | None = None

    @model_validator(mode="before")
    @classmethod
    def _switch_may_be_true_or_false(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("kind") == "switch":
            states = [key for key in ("safe", "nominal") if isinstance(data.get(key), bool)]
            return data | {key: float(data[key]) for key in states}
        return data

    @model_validator(mode="after")
    def _values_are_in_range(self) -> Self:
        if self.kind == "switch" and self.model_fields_set & {"unit", "min", "max"}:
            raise ValueError("a switch is 0 or 1, so it has no `unit`, `min` or `max`")
        if self.kind == "number" and "max" not in self.model_fields_set:
            raise ValueError('needs a `max`, or kind = "switch"')
        if self.min >= self.max:
            raise ValueError("min must be below max")
        for key, value in (("safe", self.safe), ("nominal", self.usual)):
            if self.kind == "switch" and value not in (0, 1):
                raise ValueError(f"`{key}` must be 0 or 1 for a switch, not {value:g}")
            if not self.min <= value <= self.max:
                raise ValueError(
                    f"`{key}` must be from {self.min:g} to {self.max:g}, not {value:g}"
                )
        return self

    @property
    def usual(self) -> float:
        return self.safe if self.nominal is None else self.nominal


class Computed(Table):
    """A tag whose value each scan works out from other tags."""

    expression: ExpressionText
    unit: UnitText = ""
    description: Text | None = None

    @model_validator(mode="after")
    def _survives_a_restart(self) -> Self:
        if "integral" in Expression(self.expression).functions:
            raise ValueError(
                "integral() is only for [simulated]: here a gap or a restart would falsify it"
            )
        return self


class Simulated(Table):
    """What the simulator shows for a sensor that its column does not explain."""

    expression: ExpressionText
    noise: NonNegative = 0.0
    """The standard deviation, in the sensor's unit."""


def inputs_of(tags: Iterable[str], computed: Mapping[str, Computed]) -> list[str]:
    """These tags and all that they are computed from, each after those that it needs."""
    ordered: dict[str, None] = {}
    seen: set[str] = set()

    def visit(tag: str) -> None:
        if tag not in seen:
            seen.add(tag)
            for needed in Expression(computed[tag].expression).tags if tag in computed else ():
                visit(needed)
            ordered[tag] = None

    for tag in tags:
        visit(tag)
    return list(ordered)
