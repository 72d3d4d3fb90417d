"""LU factors of many sparse matrices that have one pattern.

A general solver orders and analyses each matrix anew, which takes ten times as long as the
arithmetic. Here that is done once, and the pivots stay on the diagonal, as in the refactorisation
of Davis and Palamadai Natarajan's KLU. A matrix with a poor pivot goes to SuperLU.
"""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import SuperLU, splu

from kaibel.plant.arrays import Array
from kaibel.plant.model.kernels import kernel

Indices = NDArray[np.uint32]

_MAX_MULTIPLIER = 1e10


class Factors(Protocol):
    def solve(self, right_side: Array, /) -> Array:
        """For one right-hand side, or for one in each column."""


def factorise(matrix: "csc_array[np.float64]") -> "SuperLU[np.float64]":
    """Pivots stay on the diagonal where they can: otherwise the factors fill in several times."""
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, relax=1, panel_size=1)


class Pattern:
    """The places of a square matrix's entries, which must include the diagonal."""

    def __init__(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> None:
        self._entries, size = (rows, columns), int(rows.max()) + 1
        ones = csc_array((np.ones(len(rows)), (rows, columns)))
        rank = factorise((ones + diags_array(np.full(size, float(size)))).tocsc()).perm_c
        filled = _with_fill(size, rank[rows].tolist(), rank[columns].tolist())
        starts = np.cumsum([0, *map(len, filled)])
        indices = np.concatenate(filled)
        keys = np.repeat(np.arange(size), np.diff(starts)) * size + indices
        self._places = np.searchsorted(keys, rank[rows].astype(np.int64) * size + rank[columns])
        pivots = np.searchsorted(keys, np.arange(size) * (size + 1))
        self.structure = tuple(part.astype(np.uint32) for part in (starts, pivots, indices))
        """The factors by rows: where each begins, where its pivot is, and the entries' columns."""
        self.order: Indices = np.argsort(rank).astype(np.uint32)

    def factorise(self, entries: Array) -> Factors:
        """Raises ArithmeticError if an entry is not finite, and RuntimeError if it is singular."""
        starts, pivots, indices = self.structure
        values = np.zeros(len(indices))
        values[self._places] = entries
        if _eliminate(values, starts, pivots, indices):
            return _Refactorised(self, values)
        if not np.isfinite(entries).all():
            raise ArithmeticError("the column model's derivatives are not finite")
        return factorise(csc_array((entries, self._entries)))


class _Refactorised:
    def __init__(self, pattern: Pattern, values: Array) -> None:
        starts, pivots, indices = pattern.structure
        self._parts = (values, starts, pivots, indices, pattern.order)

    def solve(self, right_side: Array, /) -> Array:
        if right_side.ndim == 1:
            return _substitute(right_side, *self._parts)
        return _substitute_columns(np.ascontiguousarray(right_side), *self._parts)


def _with_fill(size: int, rows: list[int], columns: list[int]) -> list[list[int]]:
    """Each row's columns in the two factors together."""
    filled: list[set[int]] = [set() for _ in range(size)]
    below: list[list[int]] = [[] for _ in range(size)]
    for row, column in zip(rows, columns, strict=True):
        filled[row].add(column)
        if row > column:
            below[column].append(row)
    for pivot in range(size):
        upper = {column for column in filled[pivot] if column > pivot}
        for row in below[pivot]:
            for column in upper - filled[row]:
                if row > column:
                    below[column].append(row)
            filled[row] |= upper
    return [sorted(row) for row in filled]


@kernel
def _eliminate(values: Array, starts: Indices, pivots: Indices, indices: Indices) -> bool:
    """Factorise in place, with the pivots' inverses on the diagonal. False if a pivot is poor."""
    work = np.zeros(len(pivots))
    for row in range(len(pivots)):
        for place in range(starts[row], starts[row + 1]):
            work[indices[place]] = values[place]
        for place in range(starts[row], pivots[row]):
            above = indices[place]
            work[above] = multiplier = work[above] * values[pivots[above]]
            if not abs(multiplier) < _MAX_MULTIPLIER:
                return False
            if multiplier != 0:
                for other in range(pivots[above] + np.uint32(1), starts[above + 1]):
                    work[indices[other]] -= multiplier * values[other]
        work[row] = 1 / work[row]
        total = 0.0
        for place in range(starts[row], starts[row + 1]):
            values[place] = work[indices[place]]
            total += values[place]
        if not np.isfinite(total):
            return False
    return True


@kernel
def _substitute(
    given: Array, values: Array, starts: Indices, pivots: Indices, indices: Indices, order: Indices
) -> Array:
    work, solution = np.empty(len(order)), np.empty(len(order))
    for row in range(len(order)):
        total = given[order[row]]
        for place in range(starts[row], pivots[row]):
            total -= values[place] * work[indices[place]]
        work[row] = total
    for row in range(len(order) - 1, -1, -1):
        total = work[row]
        for place in range(pivots[row] + np.uint32(1), starts[row + 1]):
            total -= values[place] * work[indices[place]]
        solution[order[row]] = work[row] = total * values[pivots[row]]
    return solution


@kernel
def _substitute_columns(
    given: Array, values: Array, starts: Indices, pivots: Indices, indices: Indices, order: Indices
) -> Array:
    solution, total = np.empty_like(given), np.empty(given.shape[1])
    for row in range(len(order)):
        for column in range(len(total)):
            total[column] = given[order[row], column]
        for place in range(starts[row], pivots[row]):
            value, known = values[place], order[indices[place]]
            for column in range(len(total)):
                total[column] -= value * solution[known, column]
        for column in range(len(total)):
            solution[order[row], column] = total[column]
    for row in range(len(order) - 1, -1, -1):
        for column in range(len(total)):
            total[column] = solution[order[row], column]
        for place in range(pivots[row] + np.uint32(1), starts[row + 1]):
            value, known = values[place], order[indices[place]]
            for column in range(len(total)):
                total[column] -= value * solution[known, column]
        for column in range(len(total)):
            solution[order[row], column] = total[column] * values[pivots[row]]
    return solution
