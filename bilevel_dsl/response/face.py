"""A program restricted to the followers' optimal answers to one decision."""

from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.sides import follower_sides
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Floats, Ints, Mask, Sparse, entries, sparse
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Builder, Program
from bilevel_dsl.reformulate.duals import with_duals
from bilevel_dsl.reformulate.linear_objective import linearise_objective
from bilevel_dsl.response.followers import Answer

ZERO_DUAL = 1e-8
_ZERO_SLACK = 1e-7


def objective_rows(structure: Structure, decision: Floats, blocks: Mask) -> Sparse:
    """The linear part of each chosen block's objective."""
    columns = np.flatnonzero(structure.columns_in(blocks))
    shape = structure.block_count, structure.problem.width
    return sparse(structure.column_block[columns], columns, structure.costs_at(decision)[columns], shape)[blocks]


def optimal_face(structure: Structure, program: Program, answer: Answer) -> Program:
    """A linear block keeps tight what has a non-zero dual, which leaves no tolerance for the leader to exploit.

    Other blocks must match the answer's value. The linking columns are not fixed here.
    """
    point, priced = answer.point, np.flatnonzero(np.abs(answer.reduced_costs) > ZERO_DUAL)
    lower, upper = program.row_lower.copy(), program.row_upper.copy()
    at_lower, at_upper = np.flatnonzero(answer.duals > ZERO_DUAL), np.flatnonzero(answer.duals < -ZERO_DUAL)
    at_lower, at_upper = at_lower[np.isfinite(lower[at_lower])], at_upper[np.isfinite(upper[at_upper])]
    upper[at_lower], lower[at_upper] = lower[at_lower], upper[at_upper]
    held = np.clip(point[priced], program.lower[priced], program.upper[priced])
    program = replace(program, row_lower=lower, row_upper=upper).with_fixed(priced, held)
    integer, quadratic = structure.integer_blocks, structure.quadratic_blocks
    if not (integer | quadratic).any():
        return program

    builder = Builder(program)
    # All optimal points of a convex quadratic have the same gradient, and so the same linear part.
    curved = structure.hessian[structure.columns_in(quadratic & ~integer)]
    builder.add_rows(curved, curved @ point, curved @ point, "gradient")
    valued = integer | quadratic
    matrix, (left, right, value) = objective_rows(structure, point, valued), entries(structure.hessian)
    row = (np.cumsum(valued) - 1)[structure.column_block[left]]
    products = Products(row, left, right, value / 2).select(structure.columns_in(integer)[left])
    values = matrix @ point + products.evaluate(point, matrix.shape[0])
    builder.add_rows(matrix, -np.inf, values + 1e-12 * (abs(matrix) @ np.abs(point)), "value", products)
    return builder.build()


def _dual_program(structure: Structure) -> tuple[Program, Ints]:
    builder, duals = with_duals(structure)
    return builder.build(), duals


def with_optimal_duals(structure: Structure, point: Floats) -> Program:
    """The relaxation with the duals that are complementary to the point's answer."""
    (program, duals), sides = structure.fact(_dual_program), structure.fact(follower_sides)
    return program.with_fixed(duals[~sides.equality & (sides.slack(point) > _ZERO_SLACK)], 0.0)


def on_active_set(structure: Structure, point: Floats) -> Program:
    """The KKT conditions with the smaller of each slack and its dual at zero. `point` has the sides' duals."""
    problem, sides = structure.problem, structure.fact(follower_sides)
    builder, duals = with_duals(structure)
    tight = sides.equality | (sides.slack(point[: problem.width]) <= point[duals])
    builder.add_rows(sides.matrix[tight], sides.rhs[tight], sides.rhs[tight], "tight")
    linearise_objective(builder, structure, duals)
    whole = np.flatnonzero(problem.integer)
    return builder.build().with_fixed(np.r_[whole, duals[~tight]], np.r_[np.round(point[whole]), 0 * duals[~tight]])
