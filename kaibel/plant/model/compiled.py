"""Calls a CasADi function on NumPy arrays without CasADi's slow conversions."""

from contextlib import suppress
from functools import lru_cache

import casadi as ca
import numpy as np
from scipy.sparse import csc_array

from kaibel.plant.arrays import Array
from kaibel.plant.model.batched import Batches

_BATCHED_AFTER_CALLS = 2000
"""Sorting a function into batches costs about as much as it saves in this many calls."""


class _Shared:
    """What all the instances of one function have in common."""

    def __init__(self, function: ca.Function) -> None:
        sparsity = function.sparsity_out(0)
        self.shape = sparsity.shape
        self.rows = np.array(sparsity.row(), dtype=np.int32)
        self.column_starts = np.array(sparsity.colind(), dtype=np.int32)
        self.columns = np.repeat(np.arange(self.shape[1]), np.diff(self.column_starts))
        self.calls = 0
        self.batches: Batches | None = None


_shared_by = lru_cache(maxsize=32)(_Shared)


class Compiled:
    """A function of two vectors with one result. It owns buffers: one thread per instance."""

    def __init__(self, function: ca.Function) -> None:
        self._function, self._shared = function, _shared_by(function)
        self._registers: Array | None = None
        self._arguments = (np.zeros(function.nnz_in(0)), np.zeros(function.nnz_in(1)))
        self._result = np.zeros(function.nnz_out(0))
        self._buffer, self._evaluate = function.buffer()
        for index, argument in enumerate(self._arguments):
            self._buffer.set_arg(index, argument.data)
        self._buffer.set_res(0, self._result.data)

    def __call__(self, first: Array, second: Array) -> Array:
        """The result's structural non-zeros, which for a dense vector are all of its entries."""
        self._arguments[0][:] = first
        self._arguments[1][:] = second
        shared = self._shared
        if batches := shared.batches:
            if self._registers is None:
                self._registers = batches.registers.copy()
            batches.run(self._registers, *self._arguments, self._result)
        else:
            self._evaluate()
            shared.calls += 1
            if shared.calls == _BATCHED_AFTER_CALLS:
                with suppress(NotImplementedError):
                    shared.batches = Batches(self._function)
        return self._result.copy()

    def dense(self, first: Array, second: Array) -> Array:
        result = np.zeros(self._shared.shape)
        result[self._shared.rows, self._shared.columns] = self(first, second)
        return result

    def matrix(self, first: Array, second: Array) -> "csc_array[np.float64]":
        shared = self._shared
        entries = (self(first, second), shared.rows.copy(), shared.column_starts.copy())
        return csc_array(entries, shape=shared.shape)
