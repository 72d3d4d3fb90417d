"""The rig file's tables for loops, interlocks and alarms."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from kaibel.plant.rig.schema.base import Name, NonNegative, Pair, Positive, Table, Text
from kaibel.plant.rig.schema.instruments import BOTTOMS, COOLING_OK, ESTOP, LEVEL, PRESSURE

Priority = Literal["low", "medium", "high", "critical"]
PlantState = Literal["cold", "heating", "total_reflux", "producing", "stopping", "tripped"]

REBOILER_TEMPERATURE = "reboiler_temperature"
MAY_BE_ABSENT = (BOTTOMS, LEVEL, PRESSURE, COOLING_OK, ESTOP, REBOILER_TEMPERATURE)
NEEDED_BY = {
    "emergency_stop": ESTOP,
    "cooling_lost": COOLING_OK,
    "low_level": LEVEL,
    "high_level": LEVEL,
    "over_temperature": REBOILER_TEMPERATURE,
}
"""The instrument that each default interlock needs."""
DEFAULT_INTERLOCKS = tuple(NEEDED_BY)
WATCHDOG = "watchdog"
SWITCH_LIMIT = "a switch reads 0 or 1: use `below = 0.5` or `above = 0.5`"
CROSS_CHECKS = ("temperature_check", "inventory_check", "heater_check")


class Loop(Table):
    """A PI loop, named after its output.

    In a loop from a stage's temperature or the level to an actuator, what is left out comes from
    the model. Any other loop states its setpoint, the range of that, and its tuning.
    """

    sensor: Name
    spares: list[Name] = []
    setpoint: float | None = None
    gain: float | None = None
    """Output per unit of (setpoint - measurement); its sign gives the direction."""
    integral_time_s: Positive | None = None
    setpoint_range: Pair | None = None
    deviation: Positive | None = None
    """The error that is alarmed if it lasts."""
    min: float = 0.0
    max: float | None = None
    rate_per_s: Positive | None = None
    """The fastest that the loop may move its output."""

    @model_validator(mode="after")
    def _tuning_is_whole(self) -> Self:
        if (self.gain is None) != (self.integral_time_s is None):
            raise ValueError("give both `gain` and `integral_time_s`, or neither")
        if self.gain == 0:
            raise ValueError("a gain of zero would leave the loop open")
        if self.setpoint_range:
            low, high = self.setpoint_range
            if low >= high:
                raise ValueError("`setpoint_range` is [lowest, highest]")
            if self.setpoint is not None and not low <= self.setpoint <= high:
                raise ValueError(f"its setpoint must be from {low:g} to {high:g}")
        return self

    def limits(self, low: float, high: float) -> tuple[float, float]:
        """How far it may move an output that has this range."""
        return (
            self.min if "min" in self.model_fields_set else low,
            high if self.max is None else self.max,
        )


class Control(Table):
    scan_s: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    operating_point: dict[Name, NonNegative] = {}
    """Outputs, where not nominal, at which default setpoints and tunings are worked out."""
    closed_loop_time_s: Positive = 60.0
    level_closed_loop_time_s: Positive = 600.0
    loops: dict[Name, Loop] = {}
    """Loops that are always present."""
    sets: dict[Name, dict[Name, Loop]] = {}
    """Alternative groups of loops, of which one is in use."""
    active_set: Name | None = None

    @property
    def choices(self) -> list[str | None]:
        """The values that `active_set` can take."""
        return [*self.sets] if self.sets else [None]

    def loops_in(self, loop_set: str | None) -> dict[str, Loop]:
        return (self.sets[loop_set] if loop_set else {}) | self.loops


class Limit(Table):
    """A condition on one tag. A switch reads 0 or 1, so `below = 0.5` means "is off"."""

    tag: Name
    above: float | None = None
    below: float | None = None
    message: Text | None = None

    @model_validator(mode="after")
    def _has_one_limit(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise ValueError("give either `above` or `below`")
        return self

    def excess(self, value: float) -> float:
        """How far `value` is past the limit; negative on the healthy side."""
        return value - self.above if self.above is not None else (self.below or 0.0) - value


class Interlock(Limit):
    allows: list[Name] = []
    """Outputs that an operator may still move during this trip, to remove its cause."""


class Safety(Table):
    waived: dict[Name, Text] = {}
    """Default interlocks, cross-checks or `watchdog` that this rig does without, with reasons."""
    temperature_margin_k: Positive = 2.5
    """How far a temperature may step alone, or lie above that of the sensor below it."""
    inventory_alarm_percent: Annotated[float, Field(gt=0, le=50)] = 6.0
    """The change in level that the flows may leave unexplained. Twice as much trips."""
    heater_response_s: Annotated[float, Field(ge=120, le=7200)] = 480.0
    """The time within which the column must show that the heater has obeyed."""


class Alarm(Limit):
    priority: Priority = "medium"
    deadband: NonNegative = 0.0
    delay_s: NonNegative = 0.0
    only_in: list[PlantState] = []
    """Plant states in which the alarm can sound; empty for all."""


class Notify(Table):
    webhook_env: Name | None = None
    """The environment variable that holds the webhook's URL, which is usually a secret."""
    min_priority: Priority = "high"
