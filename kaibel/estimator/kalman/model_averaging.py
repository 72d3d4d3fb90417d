"""Bayesian model averaging over whether groups of the rig file's values are correct.

The filter gives the efficiencies, the equilibrium data and the fuller physics their full prior
uncertainty, and so attributes some of the sensors' offsets to errors in them. Here its estimate is
averaged with those that much tighter priors would have given, each weighted by its marginal
likelihood. A tighter prior is equivalent to one more measurement, "this correction is zero", so no
hypothesis needs a filter of its own.
"""

from itertools import product

import numpy as np

from kaibel.estimator.parameters import Belief, Parameters
from kaibel.plant.arrays import Array

_ODDS = {
    ("efficiency.", "packing"): 1.0,
    ("activity.", "boiling_point.", "ideality"): 0.5,
    ("enthalpy", "pressure_drop", "subcooling", "split_sensitivity"): 1.0,
}
"""The prior odds that each group of parameters is as the rig file states."""
_PRIOR_SD_RATIO = 0.25


class ModelAveraging:
    def __init__(self, parameters: Parameters) -> None:
        groups = np.array([[name.startswith(g) for name in parameters.index] for g in _ODDS])
        self.places = np.flatnonzero(groups.any(axis=0))
        """The indices of the parameters that the hypotheses concern."""
        prior = parameters.sd[self.places] ** 2
        noise = prior / (_PRIOR_SD_RATIO**-2 - 1)
        choices = np.array(list(product([False, True], repeat=len(_ODDS))))
        self._masks = (choices @ groups[:, self.places]).astype(float)
        self._pairs = self._masks[:, :, None] * self._masks[:, None, :]
        # A parameter outside the hypothesis gets a row of the identity, which changes nothing.
        self._noises = np.where(self._masks, noise, 1.0)[:, :, None] * np.eye(len(prior))
        ln_odds = choices @ np.log(list(_ODDS.values()))
        distances = np.array([parameters.all[place].expected for place in self.places]) ** 2
        surprise = np.log(prior + noise) + distances / (prior + noise)
        self._ln_weights = ln_odds + 0.5 * self._masks @ surprise

    def __call__(self, belief: Belief) -> Array:
        """The shift: if c is a quantity's covariance with `places`, averaging adds c · shift."""
        expected = belief.covariance[np.ix_(self.places, self.places)] * self._pairs + self._noises
        inverses = np.linalg.inv(expected) * self._pairs
        mean = belief.mean[self.places]
        shifts = -inverses @ mean
        ln_weights = self._ln_weights + 0.5 * (shifts @ mean - np.linalg.slogdet(expected)[1])
        weights = np.exp(np.maximum(ln_weights - ln_weights.max(), -50))
        weights /= weights.sum()
        shift: Array = weights @ shifts
        return shift
