"""Models that no method can solve, which are refused before any method is chosen."""

import numpy as np

from bilevel_dsl.analysis.frozen import coefficient_obstacle, coefficient_products
from bilevel_dsl.analysis.requirements import first_obstacle, independent_followers, plain_leader
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import mask_of
from bilevel_dsl.problem.errors import Diagnostic, raise_all
from bilevel_dsl.problem.names import first_offender


def refuse_unsolvable(structure: Structure) -> None:
    """Raise a `ModelError` that lists every such fault of the model."""
    checks = _product_in_follower_row, _dual_of_integer_follower, _unsolvable_pessimism
    faults = [check(structure) for check in checks]
    raise_all(fault for fault in faults if fault)


def _product_in_follower_row(structure: Structure) -> Diagnostic | None:
    problem = structure.problem
    return coefficient_obstacle(problem) or first_offender(
        mask_of(coefficient_products(problem).row, problem.height),
        problem.row_names,
        "the follower's constraint {} has a variable as a coefficient, so only its KKT conditions describe it",
        "Use --method kkt or the stages kkt, strong-duality and milp; or make that variable integer, and bound both.",
    )


def _dual_of_integer_follower(structure: Structure) -> Diagnostic | None:
    problem = structure.problem
    return first_offender(
        mask_of(problem.dual_rows, problem.height) & structure.rows_in(structure.integer_blocks),
        problem.row_names,
        "dual({}) does not exist: its follower is integer",
        "Make it continuous.",
    )


def _unsolvable_pessimism(structure: Structure) -> Diagnostic | None:
    """A worst answer is found block by block, for a target that is linear once the linking variables are fixed."""
    problem = structure.problem
    pessimistic = structure.columns_in(structure.pessimistic_blocks)
    if not pessimistic.any():
        return None
    products = structure.leader_products
    factor = np.r_[products.left, products.right]
    partner = np.r_[products.right, products.left]
    stays_nonlinear = mask_of(factor[pessimistic[factor] & ~structure.linking[partner]], problem.width)
    message = "the leader multiplies {} by a variable that no follower sees"
    obstacle = first_offender(stays_nonlinear, problem.column_names, message)
    obstacle = obstacle or first_obstacle(structure, independent_followers, plain_leader)
    if obstacle is None:
        return None
    message = f"the pessimistic stance cannot be used: {obstacle.message}"
    return Diagnostic(message, obstacle.span, "Use --stance optimistic.")
