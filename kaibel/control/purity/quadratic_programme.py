"""Solves the small dense quadratic programmes of purity control with DAQP."""

from functools import cache

import casadi as ca
import numpy as np

from kaibel.plant.arrays import Array

Bounds = tuple[Array, Array]


def solve_qp(
    hessian: Array, gradient: Array, bounds: Bounds, rows: Array, row_bounds: Bounds
) -> tuple[Array, Array] | None:
    """The solution and the multipliers of the rows, or None if there is none."""
    solver = _solver(*rows.shape)
    buffer, evaluate = solver.buffer()  # CasADi's own conversions would take longer than the solve
    names = ("h", "g", "lbx", "ubx", "a", "lba", "uba")
    flat = [np.ravel(part, order="F") for part in (hessian, gradient, *bounds, rows, *row_bounds)]
    for name, values in zip(names, flat, strict=True):
        buffer.set_arg(solver.index_in(name), values.data)
    solution, multipliers = np.full(len(gradient), np.nan), np.zeros(len(rows))
    buffer.set_res(solver.index_out("x"), solution.data)
    buffer.set_res(solver.index_out("lam_a"), multipliers.data)
    evaluate()
    is_solved = buffer.stats()["success"] and np.isfinite(solution).all()
    return (solution, multipliers) if is_solved else None


@cache
def _solver(rows: int, variables: int) -> ca.Function:
    shapes = {"h": ca.Sparsity.dense(variables, variables), "a": ca.Sparsity.dense(rows, variables)}
    return ca.conic("programme", "daqp", shapes, {"error_on_fail": False})
