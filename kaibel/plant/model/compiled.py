"""Calls a CasADi function on NumPy arrays without CasADi's slow conversions."""

import casadi as ca
import numpy as np
from scipy.sparse import csc_array

from kaibel.plant.arrays import Array


class Compiled:
    """A function of two vectors with one result. It owns buffers: one thread per instance."""

    def __init__(self, function: ca.Function) -> None:
        self._arguments = [np.zeros(function.nnz_in(i)) for i in range(2)]
        self._result = np.zeros(function.nnz_out(0))
        self._buffer, self._evaluate = function.buffer()
        for index, argument in enumerate(self._arguments):
            self._buffer.set_arg(index, argument.data)
        self._buffer.set_res(0, self._result.data)
        sparsity = function.sparsity_out(0)
        self._shape = sparsity.shape
        self._rows = np.array(sparsity.row(), dtype=np.int32)
        self._column_starts = np.array(sparsity.colind(), dtype=np.int32)
        self._columns = np.repeat(np.arange(self._shape[1]), np.diff(self._column_starts))

    def __call__(self, first: Array, second: Array) -> Array:
        """The result's structural non-zeros, which for a dense vector are all of its entries."""
        self._arguments[0][:] = first
        self._arguments[1][:] = second
        self._evaluate()
        return self._result.copy()

    def dense(self, first: Array, second: Array) -> Array:
        result = np.zeros(self._shape)
        result[self._rows, self._columns] = self(first, second)
        return result

    def matrix(self, first: Array, second: Array) -> "csc_array[np.float64]":
        entries = (self(first, second), self._rows.copy(), self._column_starts.copy())
        return csc_array(entries, shape=self._shape)
