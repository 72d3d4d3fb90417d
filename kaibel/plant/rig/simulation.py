"""The rig file's table for the simulator: what makes the simulated rig awkward."""

from typing import Annotated

from pydantic import Field

from kaibel.plant.rig.base import NonNegative, Table


class Simulator(Table):
    seed: Annotated[int, Field(ge=0)] = 0
    noise_k: NonNegative = 0.03
    bias_k: NonNegative = 0.05
    """The standard deviation from which each sensor's fixed bias is drawn."""
    resolution_k: NonNegative = 0.01
    sensor_lag_s: NonNegative = 5.0
    heater_lag_s: NonNegative = 20.0
    level_noise_percent: NonNegative = 0.1
    pressure_noise_kpa: NonNegative = 0.005
    pulsing: bool = True
