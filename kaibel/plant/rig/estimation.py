"""The rig file's table for the composition estimator."""

from typing import Annotated

from pydantic import Field

from kaibel.plant.rig.base import Table


class Estimation(Table):
    period_s: Annotated[float, Field(ge=1, le=60)] = 5.0
