"""Evaluates a CasADi expression graph in batches of one operation.

CasADi's interpreter branches at every instruction. Sorted by their depth in the graph, the
instructions of all stages fall into long runs of one kind that do not depend on each other, and
each run is one tight loop. The arithmetic is the same, and so is the result, to the last bit.
"""

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from kaibel.plant.arrays import Array
from kaibel.plant.model.kernels import kernel

_OPERATIONS = (
    ca.OP_MUL, ca.OP_ADD, ca.OP_SUB, ca.OP_DIV, ca.OP_EXP, ca.OP_LOG, ca.OP_FMAX, ca.OP_FMIN,
    ca.OP_LE, ca.OP_NEG, ca.OP_INV, ca.OP_SQ, ca.OP_TWICE,
)  # fmt: skip
_MUL, _ADD, _SUB, _DIV, _EXP, _LOG, _FMAX, _FMIN, _LE, _NEG, _INV, _SQ, _TWICE = _OPERATIONS


class Batches:
    """A function of two vectors. It holds no state, so threads may share it.

    Each caller needs its own copy of `registers`. An operation that is not known here raises
    `NotImplementedError`.
    """

    def __init__(self, function: ca.Function) -> None:
        if not function.is_a("SXFunction"):
            raise NotImplementedError("only scalar expressions can be batched")
        sizes = (function.nnz_in(0), function.nnz_in(1))
        nodes = [(0, 0, 0, 0)] * sum(sizes)  # depth, operation and the two operands
        node_in, constants = [0] * function.sz_w(), {}
        results = np.zeros(function.nnz_out(0), dtype=int)
        for number in range(function.n_instructions()):
            operation = function.instruction_id(number)
            given, made = function.instruction_input(number), function.instruction_output(number)
            if operation == ca.OP_INPUT:
                node_in[made[0]] = given[0] * sizes[0] + given[1]
            elif operation == ca.OP_OUTPUT:
                results[made[1]] = node_in[given[0]]
            elif operation == ca.OP_CONST:
                node_in[made[0]] = len(nodes)
                constants[len(nodes)] = function.instruction_constant(number)
                nodes.append((0, 0, 0, 0))
            elif operation in _OPERATIONS:
                left, right = node_in[given[0]], node_in[given[-1]]
                node_in[made[0]] = len(nodes)
                nodes.append((1 + max(nodes[left][0], nodes[right][0]), operation, left, right))
            else:
                raise NotImplementedError(f"CasADi's operation {operation}")
        table = np.array(nodes)
        order = np.lexsort((table[:, 1], table[:, 0]))
        table, place = table[order], np.argsort(order).astype(np.uint32)
        starts = 1 + np.flatnonzero(np.diff(table[:, :2], axis=0).any(axis=1))
        runs = np.c_[table[starts, 1], starts, np.append(starts, len(table))[1:]].astype(np.uint32)
        self._program = (runs, place[table[:, 2]], place[table[:, 3]], place[results])
        self.registers: Array = np.zeros(len(table))
        self.registers[place[list(constants)]] = list(constants.values())

    def run(self, registers: Array, first: Array, second: Array, result: Array) -> None:
        """The arrays' sizes are not checked."""
        _run(registers, first, second, result, *self._program)


@kernel
def _run(
    w: Array,
    first: Array,
    second: Array,
    result: Array,
    runs: NDArray[np.uint32],
    left: NDArray[np.uint32],
    right: NDArray[np.uint32],
    sources: NDArray[np.uint32],
) -> None:
    for i in range(len(first)):
        w[i] = first[i]
    for i in range(len(second)):
        w[len(first) + i] = second[i]
    for run in range(len(runs)):
        operation, places = runs[run, 0], range(runs[run, 1], runs[run, 2])
        if operation == _MUL:
            for i in places:
                w[i] = w[left[i]] * w[right[i]]
        elif operation == _ADD:
            for i in places:
                w[i] = w[left[i]] + w[right[i]]
        elif operation == _SUB:
            for i in places:
                w[i] = w[left[i]] - w[right[i]]
        elif operation == _DIV:
            for i in places:
                w[i] = w[left[i]] / w[right[i]]
        elif operation == _EXP:
            for i in places:
                w[i] = np.exp(w[left[i]])
        else:
            for i in places:
                w[i] = _rare(operation, w[left[i]], w[right[i]])
    for i in range(len(sources)):
        result[i] = w[sources[i]]


@kernel
def _rare(operation: int, a: float, b: float) -> float:
    if operation == _NEG:
        return -a
    if operation == _FMAX:
        return a if a > b or b != b else b
    if operation == _FMIN:
        return a if a < b or b != b else b
    if operation == _LE:
        return 1.0 if a <= b else 0.0
    if operation == _LOG:
        return np.log(a)  # type: ignore[no-any-return]
    if operation == _INV:
        return 1 / a
    return a * a if operation == _SQ else 2 * a
