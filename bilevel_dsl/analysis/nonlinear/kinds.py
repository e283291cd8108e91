"""Which problems are beyond the methods for linear and convex quadratic followers. These tests cost those nothing."""

from bilevel_dsl.analysis.frozen import coefficient_products, has_own_products
from bilevel_dsl.problem.arrays import mask_of
from bilevel_dsl.problem.bilevel import Problem


def is_curved(problem: Problem) -> bool:
    """Whether there are atoms, or a follower's problem is no LP, MILP or convex QP once the decision is given."""
    if problem.atoms or has_own_products(problem):
        return True
    costs, owner = problem.follower_objectives.products, problem.column_owner
    own = costs.select((owner[costs.left] == costs.row) & (owner[costs.right] == costs.row))
    return bool(len(own)) and not own.is_convex


def is_nonlinear(problem: Problem) -> bool:
    """Whether it is curved, or has products in rows that lowering could not make fit for the other methods."""
    if is_curved(problem):
        return True
    if not len(problem.rows.products) or problem.conditions is not None or problem.pessimistic.any():
        return False
    is_paired = mask_of(problem.complements.ravel(), problem.height)
    return bool(len(coefficient_products(problem)) or is_paired[problem.rows.products.row].any())
