"""Strong duality row by row, as valid inequalities for the KKT program.

For a side `g'y >= h` without the leader's variables, over variables that start at zero, the KKT conditions give
`h u = sum_j y_j q_j`, where `q_j` is y_j's cost less its other duals. Bounds on those duals bound each `q_j`.
"""

import numpy as np

from bilevel_dsl.analysis.dual_bounds import DualBounds
from bilevel_dsl.analysis.sides import follower_sides
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import activity_range, entries, scale_rows, selector, sparse, touches
from bilevel_dsl.problem.program import Rows


def row_duality(structure: Structure, bounds: DualBounds, width: int) -> Rows:
    """Needs fixed costs and finite bounds. The sides' duals are the columns after the problem's."""
    problem, sides = structure.problem, structure.fact(follower_sides)
    unsuited = touches(sides.matrix, ~structure.follower_columns | (problem.lower != 0))
    chosen = np.flatnonzero((np.diff(sides.own.indptr) > 1) & ~unsuited & (sides.rhs != 0))
    others = scale_rows(sides.own, 1.0 - ((sides.column >= 0) & (sides.sign > 0)))
    least, most = activity_range(others.T, bounds.lower, bounds.upper)
    row, column, value = entries(sides.own[chosen])
    own = np.sort([value * bound[chosen[row]] for bound in (bounds.lower, bounds.upper)], axis=0)
    size = np.abs(sides.rhs[chosen])
    priced, parts = selector(problem.width + chosen, width, sides.rhs[chosen]), []
    for rest, sign in ((most[column] - own[1], -1.0), (least[column] - own[0], 1.0)):
        earned = sparse(row, column, structure.cost[column] - rest, (len(chosen), width))
        parts.append(
            Rows(
                scale_rows(earned - priced, sign / np.sqrt(size)), np.full(len(size), -1e-9), np.full(len(size), np.inf)
            )
        )
    return Rows.join(parts, width)
