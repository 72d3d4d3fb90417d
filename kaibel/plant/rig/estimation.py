"""The rig file's table for the composition estimator."""

from typing import Annotated

from pydantic import Field

from kaibel.plant.rig.base import NonNegative, Table


class Doubt(Table):
    """Standard deviations: how far the rig may differ from its file."""

    sensor_bias_k: NonNegative = 0.2
    feed_composition: NonNegative = 0.04
    feed_q: NonNegative = 0.02
    feed_rate: NonNegative = 0.01
    """Relative, as are `funnel` and `holdup`."""
    funnel: NonNegative = 0.01
    holdup: NonNegative = 0.2
    vapour_split: NonNegative = 0.015
    heater_kw: NonNegative = 0.08
    heat_loss_kw: NonNegative = 0.05
    efficiency: NonNegative = 0.04
    boiling_point_k: NonNegative = 0.1
    activity: NonNegative = 0.025
    """In the logarithm of each pair's activity coefficients at infinite dilution."""


class Estimation(Table):
    period_s: Annotated[float, Field(ge=1, le=60)] = 5.0
    noise_k: Annotated[float, Field(ge=0.001)] = 0.06
    heater_lag_s: NonNegative = 15.0
    doubt: Doubt = Doubt()
