"""The rig file's tables for sensors and actuators."""

from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from kaibel.plant.rig.schema.base import NonNegative, Positive, Table, Text

HEATER = "heater"
FEED = "feed"
BOTTOMS = "bottoms"
PRESSURE = "pressure"
LEVEL = "level"
COOLING_OK = "cooling_ok"
ESTOP = "estop"

SensorKind = Literal["temperature", "pressure", "level", "switch", "other"]

NAMED_SENSORS: dict[str, SensorKind] = {
    PRESSURE: "pressure",
    LEVEL: "level",
    COOLING_OK: "switch",
    ESTOP: "switch",
}


class Sensor(Table):
    kind: SensorKind = "temperature"
    stage: Annotated[int, Field(ge=0)] | None = None
    unit: Annotated[str, StringConstraints(max_length=20)] = ""
    """Only for the kind `other`; the rest have fixed units."""
    spike: Positive | None = None
    """A jump between two scans larger than this is uncertain until the next scan confirms it."""
    description: Text | None = None
    offset_k: Annotated[float, Field(ge=-20, le=20)] = 0.0
    """How high a temperature sensor reads. Readings are not changed: the model allows for it."""

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if (self.kind == "temperature") != (self.stage is not None):
            hint = '; one that is not in the column has kind = "other" and a `unit`'
            raise ValueError(
                "a temperature sensor needs a `stage`, and no other kind has one"
                + hint * (self.stage is None)
            )
        if self.offset_k and self.kind != "temperature":
            raise ValueError("only a temperature sensor has an `offset_k`")
        if self.unit and self.kind != "other":
            raise ValueError(f"a {self.kind} sensor has a fixed unit; scale its channel to that")
        return self


class Actuator(Table):
    """An output. Its safe value is always zero: off, stopped or de-energised."""

    max: Positive
    nominal: NonNegative
    description: Text | None = None

    @model_validator(mode="after")
    def _nominal_is_in_range(self) -> Self:
        if self.nominal > self.max:
            raise ValueError(f"nominal ({self.nominal:g}) is above max ({self.max:g})")
        return self


class Funnels(Table):
    cycle_s: Annotated[float, Field(ge=1, le=120)] = 5.0
    min_pulse_s: NonNegative = 0.2

    @model_validator(mode="after")
    def _pulse_fits_the_cycle(self) -> Self:
        if 2 * self.min_pulse_s > self.cycle_s:
            raise ValueError("min_pulse_s may be half of cycle_s at most")
        return self
