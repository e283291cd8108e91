"""Whether each follower's objective is convex in its own variables."""

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.curvature import first_indefinite_column


def nonconvex_block(structure: Structure) -> int | None:
    column = first_indefinite_column(structure.hessian)
    return None if column is None else int(structure.column_block[column])
