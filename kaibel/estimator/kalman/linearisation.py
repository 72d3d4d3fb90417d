"""The stage model, linearised for the filter.

The filter's coordinates are each stage's mole fractions but the last. Holdups settle within
seconds, so here they are algebraic and need no place in the covariance.
"""

from typing import NamedTuple

import numpy as np

from kaibel.estimator.parameters import Parameters
from kaibel.plant.arrays import Array
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.model.conditions import Conditions

_HOLDUP_INERTIA = 1e-3
"""Keeps the equations regular on a dry stage, whose holdup no flow determines."""


class LinearModel(NamedTuple):
    transition: Array
    """Maps the fractions and the model's parameters to the fractions one step later."""
    temperatures: Array
    """Maps the fractions and all parameters to each sensor's reading."""
    fractions: Array
    """The point of linearisation, together with `conditions` and `step_s`."""
    conditions: Array
    step_s: float


def all_fractions(components: int) -> Array:
    """The matrix that turns a change in one stage's coordinates into one in all its fractions."""
    return np.vstack([np.eye(components - 1), -np.ones(components - 1)])


def linearise(
    model: ColumnModel,
    parameters: Parameters,
    state: Array,
    conditions: Conditions,
    step_s: float,
) -> LinearModel:
    """The derivative of one implicit Euler step, and of each sensor's bubble point."""
    fractions, holdup = model.fractions(state), model.moles(state).sum(axis=1)[:, None, None]
    stages, components = fractions.shape
    moles, free = model.differential, stages * (components - 1)
    to_moles = holdup * all_fractions(components)
    by_condition = model.condition_jacobian(state, conditions)
    by_parameter = np.asarray(by_condition @ parameters.directions(conditions))
    by_parameter[:, parameters.of_holdup] = 0  # they act through the rate of change: see Filter

    places = np.arange(moles).reshape(stages, components)
    inertia = (np.eye(components) - (1 - _HOLDUP_INERTIA) * fractions[:, :, None]) / step_s
    forcing = np.zeros((model.size, free + by_parameter.shape[1]))
    forcing[places[:, :, None], np.arange(free).reshape(stages, 1, -1)] = to_moles / step_s
    forcing[:, free:] = by_parameter
    after = model.factors(state, conditions, inertia).solve(forcing)[:moles]
    to_fractions = (np.eye(components)[:-1] - fractions[:, :-1, None]) / holdup
    transition = to_fractions @ after.reshape(stages, components, -1)

    # A stage's bubble-point residual depends on no other temperature, so a division solves it.
    sensed = moles + np.array(list(model.rig.temperature_stages.values()), dtype=int)
    bubble = model.jacobian(state, conditions)[sensed].toarray()
    by_fractions = bubble[:, :moles].reshape(-1, stages, 1, components) @ to_moles
    by_temperature = bubble[np.arange(len(sensed)), sensed][:, None]
    temperatures = np.hstack([by_fractions.reshape(-1, free), by_parameter[sensed]])
    others = parameters.count - parameters.modelled.stop
    return LinearModel(
        transition.reshape(free, -1),
        np.hstack(
            [-temperatures / by_temperature, np.eye(len(sensed), others, others - len(sensed))]
        ),
        fractions,
        conditions.vector,
        step_s,
    )
