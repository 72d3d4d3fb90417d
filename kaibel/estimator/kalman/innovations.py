"""Attributes a large innovation to its most likely cause, before it can bias the parameters.

Each candidate cause adds covariance of a certain shape. That of the most likely cause is added, as
in the generalised likelihood ratio test of Willsky and Jones.
"""

import numpy as np
from numpy.typing import NDArray

from kaibel.estimator.kalman.filter import Filter
from kaibel.plant.arrays import Array

_MIN_CHI_SQUARED = 10.0
"""Below this chi-squared, no cause can improve the likelihood by more than its cost."""
_STEP_COST, _SENSOR_COST, _MIXING_COST = 6.0, 16.0, 14.0
"""Twice the log odds against each cause."""
_STEP_SIZES = (0.004, 0.012, 0.04)
_STEP_AGE = 2
"""How many of the filter's steps an upset takes to show."""
_MIXING_SIZES = (0.015, 0.05, 0.15, 0.5)
_REBOILER_MIXING = 0.1


def attribute_innovation(
    kalman: Filter, seen: NDArray[np.intp], innovation: Array, variance: Array
) -> tuple[float, Array]:
    """Widen the covariance for the most likely cause, if any. Call it after the prediction.

    Returns the misfit that no step in the feed, a split or one sensor explains (1 or less is good),
    and each sensor's normalised innovation given the others.
    """
    sensitivity = kalman.linear.temperatures[seen]
    expected = sensitivity @ kalman.covariance @ sensitivity.T + np.diag(variance)
    inverse = np.linalg.inv(expected)
    weighted = inverse @ innovation
    normalised = weighted / np.sqrt(np.diag(inverse))
    misfit = float(innovation @ weighted)
    if misfit < _MIN_CHI_SQUARED:
        return misfit / len(seen), normalised

    def evaluate(more: Array, cost: float) -> tuple[float, float]:
        left = float(innovation @ np.linalg.solve(expected + more, innovation))
        return left + np.linalg.slogdet(expected + more)[1] + cost, left

    causes = []
    for stepped in (kalman.parameters.of_feed, kalman.parameters.of_splits):
        effect = _effect_of_step(kalman, stepped)
        causes += [(size * effect, _STEP_COST) for size in _STEP_SIZES]
    worst = int(np.argmax(np.abs(normalised)))
    jump = np.zeros((len(kalman.deviation), 1))
    place = kalman.constants.start + kalman.parameters.offsets.start + seen[worst]
    jump[place] = weighted[worst] / inverse[worst, worst] * kalman.parameters.sensors_may_fail
    causes += [(jump, _SENSOR_COST), (0 * jump, 0.0)]
    shown = [(sensitivity @ root, cost) for root, cost in causes]
    results = [evaluate(root @ root.T, cost) for root, cost in shown]
    best = int(np.argmin([score for score, _ in results]))
    score, misfit = results[best]

    by_stage = sensitivity[:, kalman.places]
    mixing = np.einsum(
        "isa,sab,jsb->ij", by_stage, kalman.mixing(_REBOILER_MIXING), by_stage, optimize=True
    )
    mixed, size = min((evaluate(size**2 * mixing, _MIXING_COST)[0], size) for size in _MIXING_SIZES)
    if mixed < score:
        kalman.add_mixing_noise(size**2, _REBOILER_MIXING)
    else:
        kalman.covariance += causes[best][0] @ causes[best][0].T
    return misfit / len(seen), normalised


def _effect_of_step(kalman: Filter, stepped: NDArray[np.intp]) -> Array:
    """The present error after a recent unit step in each of these parameters, one to a column."""
    transition = kalman.linear.transition
    effect = np.zeros((len(kalman.deviation), len(stepped)))
    effect[kalman.constants.start + stepped, range(len(stepped))] = 1
    for _ in range(_STEP_AGE):
        effect[kalman.profile] = transition @ effect[: transition.shape[1]]
    return effect
