"""Choosing rows of a gain matrix, and pairing them with its columns."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from kaibel.plant.arrays import Array

_NEGATIVE_PENALTY = 1e6
_TINY = 1e-100


def least_singular_value(matrix: Array) -> float:
    return float(np.linalg.svd(matrix, compute_uv=False)[-1])


def best_rows(gain: Array) -> list[int]:
    """The square subset of rows with the largest minimum singular value. The search is exact.

    Branch and bound in both directions (Cao and Kariwala, Comput. Chem. Eng. 32, 2306). A set's
    value is bounded by that of any part of it, and by that of any taller matrix that holds it.
    """
    size, products = gain.shape[1], gain @ gain.T
    best, bound = list(range(size)), least_singular_value(gain[:size])

    def search(fixed: list[int], others: np.ndarray) -> None:
        nonlocal best, bound
        if len(fixed) == size:
            if (value := least_singular_value(gain[fixed])) > bound:
                best, bound = fixed, value
            return
        while not fixed or least_singular_value(gain[fixed]) > bound:
            # A row can join only if G Gᵀ - bound² I stays positive definite: Schur's complement.
            cross = products[fixed][:, others]
            block = products[fixed][:, fixed] - bound**2 * np.eye(len(fixed))
            taken = (cross * np.linalg.lstsq(block, cross)[0]).sum(axis=0)
            room = products[others, others] - bound**2 - taken
            others = others[room > 0]
            superset = gain[[*fixed, *others]]
            if len(superset) < size:
                return
            _, values, directions = np.linalg.svd(superset, full_matrices=False)
            if values[-1] <= bound:
                return
            # Branch on the row with the most leverage, so that the other branch is pruned soon.
            leverage = (gain[others] @ directions.T) ** 2 / (values**2 - bound**2 + _TINY)
            row = int(others[leverage.sum(axis=1).argmax()])
            others = others[others != row]
            search([*fixed, row], others)

    search([], np.arange(len(gain)))
    return sorted(best)


def relative_gains(gain: Array) -> Array:
    """Bristol's relative gain array (IEEE Trans. Autom. Control 11, 133)."""
    unit_rows = gain / np.maximum(np.linalg.norm(gain, axis=1, keepdims=True), _TINY)
    return np.asarray(unit_rows * np.linalg.pinv(unit_rows, rtol=1e-14).T)


def pairing(relative: Array) -> list[int]:
    """The row for each column: relative gains as near to 1 as can be, and positive if possible.

    Nearness is by ratio, so that 0.01 is as far off as 100.
    """
    cost = np.abs(np.log(np.abs(relative) + _TINY)) + _NEGATIVE_PENALTY * (relative <= 0)
    return [int(row) for row in linear_sum_assignment(cost.T)[1]]
