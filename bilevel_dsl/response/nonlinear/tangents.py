"""Outer approximation: an LP that relaxes a nonlinear program, and closes in on it where that is convex.

Each nonlinear piece p (analysis/nonlinear/curvature.py) becomes a column t within the piece's range. At any point z*,

    t >= p(z*) + grad p(z*)'(z - z*)     if p is convex,          t <= the same     if p is concave,

holds for t = p(z) on the whole box. Where rows secure a function's domain, the curvature is known only within them, so
z* must be there too. So the LP's value is a lower bound at every round, whatever the program. A column for each piece,
and not for each row, is what makes a few rounds enough (Tawarmalani and Sahinidis, 2005).
"""

import math
from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.intervals import expression_range
from bilevel_dsl.analysis.nonlinear.curvature import Curvature
from bilevel_dsl.analysis.nonlinear.derivatives import Derivatives
from bilevel_dsl.analysis.nonlinear.programs import box_of, variables_of
from bilevel_dsl.problem.arrays import (
    Floats,
    Ints,
    Mask,
    entries,
    group_max,
    mask_of,
    scale_rows,
    selector,
    sparse,
    widen,
)
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.program import Program, Rows, plain_program
from bilevel_dsl.solvers.protocol import Outcome, Solver, Status

_ROUNDS = 200  # for one solve; far more than convergence takes, unless the LP's own tolerance prevents it
_INWARD = 1e-6  # of the way to the box's centre, where a root's slope is finite
_ROOM = 1e-6  # the share by which an LP's point may be outside a secured range
_HALVINGS = 30  # of the way from the point of the box that is nearest zero
_LARGEST = 1e9  # a wider range or a steeper tangent would only harm the LP


class Tangents:
    """The tangents stay from one solve to the next. The program's nonlinear variables need finite bounds."""

    def __init__(self, program: Program, curvature: Curvature, solver: Solver) -> None:
        self._program = program
        self._solver = solver
        self._variables = variables_of(program)
        width = program.width
        self._pieces = pieces = curvature.pieces(Expressions.stacked([program.bodies, program.objective], width))
        count = len(pieces.row)
        self._below = pieces.convex & np.isfinite(np.r_[program.row_upper, 0.0])[pieces.row]
        self._above = pieces.concave & np.isfinite(np.r_[program.row_lower, -np.inf])[pieces.row]

        shape = program.height + 1, width + count
        matrix = widen(pieces.linear.matrix, shape[1]) + sparse(
            pieces.row, width + np.arange(count), np.ones(count), shape
        )
        low, high = expression_range(pieces.expressions, box_of(program))
        lower = np.r_[np.where(self._variables, program.lower, 0.0), np.where(low > -_LARGEST, low, -np.inf)]
        upper = np.r_[np.where(self._variables, program.upper, 0.0), np.where(high < _LARGEST, high, np.inf)]
        rows = Rows(matrix[:-1], program.row_lower, program.row_upper)
        self._lp = replace(plain_program(matrix[[-1]].toarray()[0], lower, upper, rows), constant=program.constant)
        self._mildest = least = np.clip(0.0, program.lower, program.upper)
        with np.errstate(invalid="ignore"):
            self._centre = np.where(
                np.isfinite(program.upper - program.lower), (program.lower + program.upper) / 2, least
            )
        self._add(least, (self._below & np.isinf(lower[width:])) | (self._above & np.isinf(upper[width:])))

    def solve(self, columns: Ints, lower: Floats, upper: Floats, error: float, cutoff: float = math.inf) -> Outcome:
        """Solve with these bounds on some variables, and add tangents until the bound reaches the cutoff.

        It also ends once the pieces are underrated by no more than the share `error` of their sizes.
        """
        program, width = self._program, self._program.width
        self._lp.lower[columns], self._lp.upper[columns] = lower, upper
        outcome = Outcome(Status.STOPPED)
        for _ in range(_ROUNDS):
            # The solver compares a program with the one before, so each gets bounds of its own.
            outcome = self._solver.solve(self._lp.within(self._lp.lower.copy(), self._lp.upper.copy()))
            self._solver.clock.check()
            if outcome.status is not Status.OPTIMAL or outcome.point is None:
                return replace(outcome, point=None)
            point = program.atoms.completed(np.clip(outcome.point[:width], program.lower, program.upper))
            values = self._pieces.expressions.evaluate(point)
            missing = values - outcome.point[width:]
            missing = np.maximum(np.where(self._below, missing, 0.0), np.where(self._above, -missing, 0.0))
            outcome = Outcome(Status.OPTIMAL, point, outcome.bound)
            row = self._pieces.row
            allowed = error * np.maximum(np.bincount(row, np.abs(values)), 1.0) if len(row) else np.zeros(0)
            is_open = np.bincount(row, missing) > allowed
            if outcome.bound >= cutoff or not is_open.any():
                break
            if not self._add(point, is_open[row] & (missing > (allowed / np.maximum(np.bincount(row), 1))[row])):
                break
        return outcome

    def _add(self, point: Floats, wanted: Mask) -> bool:
        """Add the wanted pieces' tangents at the point, or where that is too steep, on the way to a milder one.

        Return whether there were any.
        """
        left = wanted
        inward = point + _INWARD * (self._centre - point)
        for at in (point, *(self._mildest + (inward - self._mildest) / 2**step for step in range(_HALVINGS))):
            left = left & ~self._tangents(at, left)
        return bool((wanted & ~left).any())

    def _tangents(self, point: Floats, wanted: Mask) -> Mask:
        """Add those that are not too steep, and return which."""
        if not wanted.any():
            return wanted
        program, pieces = self._program, self._pieces.expressions
        point = program.atoms.completed(np.where(self._variables, point, 0.0))
        with np.errstate(all="ignore"):
            slopes = Derivatives(program.atoms, point, self._variables).jacobian(pieces)
            intercept = pieces.evaluate(point) - slopes @ point
        row, _, slope = entries(slopes)
        wanted = wanted & np.isfinite(intercept) & (group_max(row, np.abs(slope), len(wanted), 0.0) < _LARGEST)
        wanted = wanted & ~self._beyond_secured_ranges(point)
        chosen, size = np.flatnonzero(wanted), self._lp.width
        matrix = selector(program.width + chosen, size) - widen(slopes[chosen], size)
        row, _, value = entries(matrix)
        factors = 1 / np.sqrt(group_max(row, np.abs(value), len(chosen)))
        lower = np.where(self._below[chosen], intercept[chosen] * factors, -np.inf)
        upper = np.where(self._above[chosen], intercept[chosen] * factors, np.inf)
        self._lp = self._lp.with_rows(Rows(scale_rows(matrix, factors), lower, upper))
        return wanted

    def _beyond_secured_ranges(self, point: Floats) -> Mask:
        """Return the pieces in which, at the point, an argument is outside the range that the rows keep it in."""
        atoms, terms = self._program.atoms, self._pieces.expressions.terms
        argument = atoms.argument.evaluate(point)
        is_outside = ~np.isclose(argument, np.clip(argument, atoms.least, atoms.greatest), rtol=_ROOM, atol=0.0)
        reached = np.r_[atoms.depending_on(mask_of(atoms.columns[is_outside], len(point))), False]
        return mask_of(terms.row[reached[terms.left] | reached[terms.right]], len(self._pieces.row))
