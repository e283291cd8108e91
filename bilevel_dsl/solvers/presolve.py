"""Shrinking a large program whose leader decision is fixed, faster than a solver can load it."""

from dataclasses import replace

import numpy as np

from bilevel_dsl.problem.arrays import entries, keep_columns
from bilevel_dsl.problem.program import Program, Rows, plain_program
from bilevel_dsl.solvers.protocol import Outcome, Request, Solver, Status

_WORTHWHILE = 20_000
_TOLERANCE = 1e-7


def solve_shrunk(solver: Solver, program: Program, request: Request | None = None) -> Outcome:
    """Turn rows with one free column into bounds and drop fixed columns. The outcome has no duals."""
    if program.width < _WORTHWHILE or program.has_products or len(program.sos1) or len(program.indicators):
        return replace(solver.solve(program, request), duals=None)
    lower, upper = program.lower.copy(), program.upper.copy()
    while True:
        free = lower != upper
        base = np.where(free, 0.0, lower)
        shift = program.matrix @ base
        row_lower, row_upper = program.row_lower - shift, program.row_upper - shift
        matrix = keep_columns(program.matrix, free)
        counts = np.diff(matrix.indptr)
        single = np.flatnonzero(counts == 1)
        _, column, value = entries(matrix[single])
        ends = row_lower[single] / value, row_upper[single] / value
        np.maximum.at(lower, column, np.where(value > 0, *ends))
        np.minimum.at(upper, column, np.where(value > 0, *ends[::-1]))
        lower = np.where(program.integer, np.ceil(lower - _TOLERANCE), lower)
        upper = np.where(program.integer, np.floor(upper + _TOLERANCE), upper)
        broken = (counts == 0) & (np.maximum(row_lower, -row_upper) > _TOLERANCE)
        if broken.any() or (lower > upper + _TOLERANCE).any():
            return Outcome(Status.INFEASIBLE, bound=np.inf)
        upper = np.maximum(lower, upper)
        if (free & (lower == upper)).sum() <= 0.1 * free.sum():
            break
    kept = counts > 1
    rows = Rows(matrix[kept][:, free], row_lower[kept], row_upper[kept])
    small = plain_program(program.cost[free], lower[free], upper[free], rows, program.integer[free])
    outcome = solver.solve(replace(small, constant=program.value(base)), request)
    if outcome.point is None:
        return replace(outcome, duals=None)
    base[free] = outcome.point
    return replace(outcome, point=base, duals=None)
