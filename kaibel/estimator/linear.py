"""The stage model, linearised for the filter."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kaibel.plant.conditions import Conditions
from kaibel.plant.integrator import implicit_matrix
from kaibel.plant.model import ColumnModel
from kaibel.plant.vle import Array


class Linear(NamedTuple):
    """Both matrices act on the moles followed by the parameters."""

    transition: Array
    """Gives the moles one step later."""
    temperatures: Array
    """Gives the temperature at each sensor."""


def linearise(
    model: ColumnModel,
    state: Array,
    conditions: Conditions,
    directions: Array,
    sensor_stages: NDArray[np.int_],
    step_s: float,
) -> Linear:
    """The derivative of one implicit Euler step, and of each sensor's bubble point."""
    moles = model.differential
    by_parameter = np.asarray(model.condition_jacobian(state, conditions) @ directions)
    forcing = np.zeros((model.size, moles + directions.shape[1]), order="F")
    np.fill_diagonal(forcing[:moles, :moles], 1 / step_s)
    forcing[:, moles:] = by_parameter
    transition = implicit_matrix(model, state, conditions, step_s).solve(forcing)[:moles]

    # A stage's bubble-point residual holds just its own temperature, so that is a division.
    rows = moles + sensor_stages
    bubble = model.jacobian(state, conditions).tocsr()[rows].toarray()
    by_temperature = bubble[np.arange(len(rows)), rows][:, None]
    temperatures = -np.hstack([bubble[:, :moles], by_parameter[rows]]) / by_temperature
    return Linear(np.ascontiguousarray(transition), temperatures)
