"""The products' compositions: the filter's profile, with its structural error and the ripple.

No model of a column is exact, so each impurity has a relative error that no other parameter
explains. Temperatures say nothing of it. It widens the intervals, and samples correct it.
"""

import numpy as np

from kaibel.estimator.kalman.filter import Filter
from kaibel.estimator.parameters import impurities
from kaibel.plant.arrays import Array
from kaibel.plant.model.column import ColumnModel

_TRACE = 0.002
"""An impurity that the model puts at zero may still be there."""


class Products:
    def __init__(self, model: ColumnModel) -> None:
        rig, names = model.rig, list(model.purity_places)
        self.stages, keys = np.array(list(model.purity_places.values())).T
        pairs = impurities(rig)
        self.of_errors = np.array([names.index(name) for name, _ in pairs])
        """The product that each of the filter's impurity errors belongs to."""
        self._impurities = np.array([component for _, component in pairs])
        self._keys = keys[self.of_errors]

    def correction(self, kalman: Filter, fractions: Array) -> tuple[Array, Array]:
        """What to add to the fractions on the products' stages, by product and component.

        Also returns the derivatives of the corrected fractions by the filter's state.
        """
        x, errors = np.clip(fractions[self.stages], 0, 1), kalman.parameters.impurities
        by_state = np.zeros((*x.shape, len(kalman.deviation)))
        for rows, stage in zip(by_state, self.stages, strict=True):
            rows[:, kalman.places[stage]] = kalman.expand
        places = kalman.constants.start + np.arange(errors.start, errors.stop)
        exchanged = (x[self.of_errors, self._impurities] + _TRACE) * x[self.of_errors, self._keys]
        by_state[self.of_errors, self._impurities, places] = exchanged
        by_state[self.of_errors, self._keys, places] = -exchanged
        values = kalman.values[errors] + kalman.deviation[places]
        return by_state[:, :, places] @ values + kalman.ripple[self.stages], by_state
