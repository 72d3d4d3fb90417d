"""The rig file's table for the simulator: noise, lags and other non-ideal effects."""

from typing import Annotated

from pydantic import Field

from kaibel.plant.rig.schema.base import NonNegative, Positive, Table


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
    efficiency_scatter: Annotated[float, Field(ge=0, le=0.2)] = 0.0
    """The relative standard deviation of the stages' efficiencies within a section."""
    heat_loss_scatter: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The same for their heat losses, which then also grow with their temperatures."""
    height_per_load: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """The relative rise in the height of a stage, per relative rise in the vapour load."""
    ambient_c: Annotated[float, Field(ge=-20, le=50)] = 20.0
    stage_heat_capacity_kj_k: Positive = 0.08
    reboiler_heat_capacity_kj_k: Positive = 7.0
    cooling_time_s: Positive = 3600.0
    """The time constant with which a part that gets no heat falls to ambient."""
