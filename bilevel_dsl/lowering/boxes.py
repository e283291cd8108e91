"""Proved ranges of expressions, for the constants of a lowering.

What a range may rest on depends on whose row gets the constant.

- The leader's row need only admit the bilevel feasible points, so every row of every player counts.
- A follower's row must admit all that the follower *could* do, or it would change the answer. So the leader's rows on
  followers' variables do not count, and neither do a follower's rows on another's variables.

A bound that is derived from a row could take over that row's dual. So a continuous follower gets it a little wider,
where it is never tight. So does one with integers, if the leader uses a dual of one of its continuous blocks.
"""

import numpy as np

from bilevel_dsl.analysis.bounds.propagation import greatest_values, propagate
from bilevel_dsl.analysis.intervals import Range, expression_range, with_atoms
from bilevel_dsl.analysis.ranges import find_ranges
from bilevel_dsl.problem.arrays import NO_INTS, Ints, Mask, entries, mask_of
from bilevel_dsl.problem.bilevel import LEADER, Problem
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.program import Rows, plain_program
from bilevel_dsl.solvers.selection import Solvers


class Box:
    """The bounds on the columns that some of a problem's linear rows imply."""

    def __init__(self, problem: Problem, counted: Mask) -> None:
        counted = counted & ~mask_of(problem.rows.products.row, problem.height)
        self._problem = problem
        self._rows = Rows(problem.matrix[counted], problem.row_lower[counted], problem.row_upper[counted])
        lower, upper = propagate(self._rows, problem.lower, problem.upper, problem.integer)
        self.columns = with_atoms(problem.atoms, Range(lower, upper))

    @staticmethod
    def declared(problem: Problem) -> "Box":
        return Box(problem, np.zeros(problem.height, bool))

    @staticmethod
    def of_leader(problem: Problem) -> "Box":
        return Box(problem, np.ones(problem.height, bool))

    @staticmethod
    def of_followers(problem: Problem, left_out: Ints = NO_INTS) -> "Box":
        """It rests on none of the rows that are `left_out`."""
        row, column, _ = entries(problem.matrix)
        owner = problem.column_owner[column]
        is_foreign = (owner != LEADER) & (owner != problem.row_owner[row])
        return Box(problem, ~mask_of(np.r_[row[is_foreign], left_out], problem.height))

    def put(self, columns: Ints, known: Range) -> None:
        self.columns.put(columns, known)
        self.columns = with_atoms(self._problem.atoms, self.columns)

    def range(self, expressions: Expressions) -> Range:
        """Return each expression's range by interval arithmetic."""
        return expression_range(expressions, self.columns)

    def completed(self, expressions: Expressions, known: Range, wanted: Mask) -> Range:
        """Return the `known` ranges, with an LP for each infinite end of a `wanted` linear expression."""
        problem = self._problem
        wanted = wanted & ~mask_of(expressions.products.row, len(wanted)) & np.isfinite(expressions.constant)
        program = plain_program(np.zeros(problem.width), *self.columns, self._rows)
        ends = [end.copy() for end in known]
        for end, sign in zip(ends, (-1.0, 1.0)):
            missing = np.flatnonzero(wanted & np.isinf(end))
            if len(missing):
                is_wide = find_ranges(problem).wide
                greatest = greatest_values(program, sign * expressions.matrix[missing], Solvers(), certified=is_wide)
                end[missing] = expressions.constant[missing] + sign * greatest
        return Range(*ends)


def priced_players(problem: Problem) -> set[str]:
    """Return the names of the followers of whom the leader uses some `dual(...)`."""
    return {problem.row_names.family_of(row).player for row in problem.dual_rows.tolist()}


def is_integral(expressions: Expressions, integer: Mask) -> bool:
    """Whether every expression is a whole number wherever the integer columns are."""
    products = expressions.products
    numbers = np.r_[expressions.constant, expressions.matrix.data, products.value]
    return bool(
        integer[np.r_[expressions.matrix.indices, products.factors]].all() and (numbers == np.round(numbers)).all()
    )
