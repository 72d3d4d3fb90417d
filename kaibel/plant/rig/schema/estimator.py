"""The rig file's table for the composition estimator."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from kaibel.plant.rig.schema.base import Name, NonNegative, Positive, Problem, Table, Text
from kaibel.plant.rig.schema.instruments import Sensor
from kaibel.plant.rig.schema.process import Product
from kaibel.plant.rig.validation.process import unknown

Share = Annotated[float, Field(ge=0, le=0.5)]


class PriorUncertainty(Table):
    """The prior standard deviation of each model parameter."""

    sensor_bias_k: Annotated[float, Field(ge=0, le=5)] = 0.2
    feed_composition: Share = 0.04
    feed_q: Share = 0.02
    feed_rate: Share = 0.02
    """A relative standard deviation, as are `funnel` and `holdup`."""
    funnel: Share = 0.04
    holdup: Share = 0.2
    vapour_split: Share = 0.015
    heater_kw: NonNegative = 0.05
    heat_loss_kw: NonNegative = 0.1
    efficiency: Share = 0.06
    """Of each section. `packing` is a further error that all sections share."""
    packing: Share = 0.08
    enthalpy: Share = 0.5
    """From constant molar flow (0) to an energy balance (1). A fifth applies if that is stated."""
    pressure_drop: Share = 0.006
    """At the nominal outputs, as a share of the pressure."""
    subcooling_k: NonNegative = 8.0
    split_sensitivity: Share = 0.25
    packing_size: Annotated[float, Field(ge=0, le=2)] = 0.25
    """Of the logarithm of all the packing's holdups together; `reboiler_size` is the reboiler's."""
    reboiler_size: Annotated[float, Field(ge=0, le=2)] = 0.7
    ideality: Annotated[float, Field(ge=0, le=2)] = 0.7
    """The share of every pair's ln γ that may be spurious. An ideal mixture is 1."""
    impurity: Share = 0.08
    """The structural error: the share of a product's impurities that no parameter explains."""
    boiling_point_k: Annotated[float, Field(ge=0, le=5)] = 0.1
    activity: Share = 0.015
    """The standard deviation of each pair's ln γ at infinite dilution."""
    activity_share: Share = 0.2
    """An additional share of ln γ, since a less ideal pair has larger errors."""


class Analyser(Table):
    """An online analyser of one product's purity."""

    sensor: Name
    product: Name
    dead_time_s: Annotated[float, Field(ge=0, le=3600)] = 0.0
    interval_s: Annotated[float, Field(ge=60)] = 600.0
    sd: Annotated[float, Field(ge=1e-5, le=0.2)] = 0.002
    full_scale: Positive = 1.0
    """Its reading for the pure component: 1 for a mole fraction, 100 for mole per cent."""


class Calibration(Table):
    """The result of `kaibel calibrate`. It replaces the priors of the parameters that it names."""

    corrections: dict[Text, float] = {}
    """Corrections to the values in the rest of the rig file."""
    covariance_root: dict[Text, list[float]] = {}
    """The rows of L, where the covariance of the parameters is L Lᵀ; trailing zeros left out."""

    @model_validator(mode="after")
    def _rows_are_triangular(self) -> Self:
        for name, row in self.covariance_root.items():
            if len(row) > len(self.covariance_root):
                raise ValueError(f"the row `{name}` is longer than there are rows")
        return self


class Estimation(Table):
    period_s: Annotated[float, Field(ge=1, le=30)] = 5.0
    noise_k: Annotated[float, Field(ge=0.001)] = 0.05
    heater_lag_s: NonNegative = 10.0
    sensor_lag_s: NonNegative = 3.0
    sample_sd: Annotated[float, Field(ge=1e-5, le=0.2)] = 0.001
    """The standard deviation of a lab sample's mole fractions, unless it states its own."""
    max_sample_age_h: Annotated[float, Field(ge=0, le=48)] = 12.0
    doubt: PriorUncertainty = PriorUncertainty()
    analyser: Analyser | None = None
    calibration: Calibration = Calibration()


def analyser_problems(
    estimator: Estimation, sensors: Mapping[str, Sensor], products: Mapping[str, Product]
) -> Iterator[Problem]:
    if analyser := estimator.analyser:
        others = [name for name, sensor in sensors.items() if sensor.kind == "other"]
        place = "estimator.analyser"
        yield from unknown(f"{place}.sensor", analyser.sensor, "a sensor of the kind other", others)
        yield from unknown(f"{place}.product", analyser.product, "a product", products)
