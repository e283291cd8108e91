"""Rows of integers alone, which hold exactly or not at all.

A solver's tolerance is relative, so it lets a budget of ten million be broken by 1. If its point z* breaks such a row,
then so does every point with the same values in that row's variables. They are all cut off by

    sum over those variables of d_j >= 1,    d_j = |z_j - z*_j| if z*_j is at a bound, and (z_j - z*_j)^2 otherwise.

A row with a function in it is left alone, since a root can magnify the rounding of its argument without limit.
"""

import numpy as np

from bilevel_dsl.analysis.nonlinear.programs import columns_in, rows_with, violations
from bilevel_dsl.problem.arrays import Floats, Mask, as_row
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Program
from bilevel_dsl.reformulate.nonlinear.builder import NonlinearBuilder

_BROKEN = 1e-9  # of the size of the terms; less may be a third that was typed with ten digits


def without_broken_choice(program: Program, point: Floats) -> Program | None:
    """Return the program with the cut, or None if the point breaks no such row. Its integers are whole."""
    of_integers = ~rows_with(program, ~program.integer)  # an atom is no integer
    with np.errstate(invalid="ignore"):
        broken = of_integers & (violations(program, point) > _BROKEN * (1 + program.bodies.magnitude(point)))
    if not broken.any():
        return None
    in_row = columns_in(program.bodies.at(np.flatnonzero(broken)[:1]))
    if not in_row.any():
        return None
    builder = NonlinearBuilder(program)
    builder.add_sides(_distance(program, in_row, point), 1.0, np.inf)
    return builder.build()


def _distance(program: Program, columns: Mask, point: Floats) -> Expressions:
    centre = np.where(columns, point, 0.0)
    direction = np.select([~columns, centre <= program.lower, centre >= program.upper], [0.0, 1.0, -1.0], 0.0)
    inside = columns & (direction == 0)
    squared = np.flatnonzero(inside)
    squares = Products(np.zeros_like(squared), squared, squared, np.ones(len(squared)))
    linear = np.where(inside, -2 * centre, direction)
    constant = np.where(inside, centre**2, -direction * centre).sum()
    return Expressions.of_matrix(as_row(linear), constant, squares)
