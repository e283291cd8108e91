"""The followers' rows and bounds as sides, each with its own dual."""

from dataclasses import dataclass

import numpy as np

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Floats, Ints, Mask, Sparse, mask_of, scale_rows, selector, stack
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.names import Member
from bilevel_dsl.problem.program import finite_sides


@dataclass(frozen=True, eq=False)
class Sides:
    """`matrix @ z >= rhs` with a non-negative dual, or `= rhs` with a free one. Rows come before bounds."""

    matrix: Sparse
    own: Sparse  # the entries in the follower's own columns
    rhs: Floats
    equality: Mask
    sign: Floats  # -1 for an upper side
    row: Ints  # -1 for a bound
    column: Ints  # -1 for a row
    block: Ints

    def __len__(self) -> int:
        return len(self.rhs)

    def slack(self, point: Floats) -> Floats:
        return self.matrix @ point - self.rhs

    def members(self, problem: Problem, suffix: str = "") -> list[Member]:
        rows, columns = problem.row_names.members(), problem.column_names.members()
        two_sided = np.isfinite(problem.row_lower) & np.isfinite(problem.row_upper)
        named = []
        for row, column, sign, equality in zip(
            *(a.tolist() for a in (self.row, self.column, self.sign, self.equality))
        ):
            name, labels = rows[row] if row >= 0 else columns[column]
            end = "_fixed" if equality else "_lower" if sign > 0 else "_upper"
            plain = row >= 0 and (equality or not two_sided[row])
            named.append((name + ("" if plain else end) + suffix, labels))
        return named


def follower_sides(structure: Structure) -> Sides:
    problem = structure.problem
    # A row without the follower's own variables restricts only the leader, and its dual can be zero.
    dualised = (structure.row_block >= 0) | mask_of(problem.dual_rows, problem.height)
    rows, row_sign, row_rhs, row_equal = finite_sides(dualised, problem.row_lower, problem.row_upper)
    columns, sign, rhs, equal = finite_sides(structure.follower_columns, problem.lower, problem.upper)
    bounds = selector(columns, problem.width, sign)
    return Sides(
        matrix=stack([scale_rows(problem.matrix[rows], row_sign), bounds], problem.width),
        own=stack([scale_rows(structure.own_matrix[rows], row_sign), bounds], problem.width),
        rhs=np.r_[row_rhs, rhs],
        equality=np.r_[row_equal, equal],
        sign=np.r_[row_sign, sign],
        row=np.r_[rows, np.full(len(columns), -1)],
        column=np.r_[np.full(len(rows), -1), columns],
        block=np.r_[structure.row_block[rows], structure.column_block[columns]],
    )


def user_units(structure: Structure) -> tuple[Floats, Floats]:
    """One of the user's units of each side's slack and of its dual, in the structure's units."""
    problem, sides = structure.problem, structure.fact(follower_sides)
    slack = np.r_[problem.row_factors, 1.0][sides.row]
    return slack, np.r_[structure.weight, 1.0][sides.block] / slack
