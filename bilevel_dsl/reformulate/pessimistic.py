"""Pessimistic linear followers as optimistic ones, by one adversary for each target.

A target `t'z <= limit` is the leader's objective or a side of a coupling row. It has to hold, or is counted, at the
worst of the follower's optimal answers. Its adversary is a new follower, with a copy y' of the blocks that the target
holds:

    max t'(x, y')  subject to the follower's rows at (x, y'),  and  cost'y' <= cost'y

The original y is optimal, so y' ranges over exactly the optimal answers, and the adversary finds the worst. The target
then reads the copy. Ties among the adversary's answers do not change the target, so the optimistic stance serves.
Exact when the follower's costs do not depend on the leader, which also keeps the last row linear.
"""

from dataclasses import dataclass, replace

import numpy as np

from bilevel_dsl.analysis.requirements import HAS_KKT
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Floats, Ints, Mask, Sparse, entries, mask_of, sparse, stack
from bilevel_dsl.problem.bilevel import LEADER, Problem
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.names import Catalog, Family
from bilevel_dsl.problem.program import Rows
from bilevel_dsl.reformulate.interface import Reformulation


@dataclass(frozen=True, eq=False)
class OptimisticProblem:
    """A bilevel problem whose first `width` columns are those of the pessimistic one."""

    problem: Problem
    width: int

    def map_back(self, point: Floats) -> Floats:
        return point[: self.width]


@dataclass(frozen=True, eq=False)
class _Adversary:
    rows: Rows
    target: Sparse  # as one row over its copy


@dataclass(frozen=True, eq=False)
class Adversaries(Reformulation[OptimisticProblem]):
    """For `targets @ z <= limits`, of which the first is the objective."""

    targets: Sparse
    limits: Floats

    requirements = HAS_KKT

    def apply(self, structure: Structure) -> OptimisticProblem:
        problem, count = structure.problem, len(self.limits)
        targets = [self.targets[[number]] for number in range(count)]
        blocks = [_pessimistic_blocks_in(structure, target) for target in targets]
        copied = [np.flatnonzero(structure.columns_in(held)) for held in blocks]
        original = np.concatenate([np.arange(problem.width), *copied])  # of each new column
        width = len(original)
        starts = problem.width + np.cumsum([0, *map(len, copied)])
        adversaries = [_adversary(structure, *parts, width) for parts in zip(targets, blocks, starts.tolist())]
        followers = problem.follower_count + np.arange(count)

        objective, *row_targets = (adversary.target for adversary in adversaries)
        coupling = Rows(stack(row_targets, width), np.full(count - 1, -np.inf), self.limits[1:])
        given = Rows(problem.matrix, problem.row_lower, problem.row_upper)
        rows = Rows.join([given, *(adversary.rows for adversary in adversaries), coupling], width)
        adversary_rows = np.repeat(followers, [len(adversary.rows) for adversary in adversaries])
        objectives = [problem.follower_objectives.matrix, *(-adversary.target for adversary in adversaries)]
        optimistic = replace(
            problem,
            lower=problem.lower[original],
            upper=problem.upper[original],
            integer=problem.integer[original],
            column_owner=np.r_[problem.column_owner, np.repeat(followers, np.diff(starts))],
            rows=_expressions(rows.matrix),
            row_lower=rows.lower,
            row_upper=rows.upper,
            row_owner=np.r_[problem.row_owner, adversary_rows, np.full(len(coupling), LEADER)],
            row_scale=None,
            objective=_expressions(objective, float(problem.objective.constant[0])),
            follower_objectives=_expressions(stack(objectives, width)),
            follower_sense=np.r_[problem.follower_sense, np.ones(count, int)],
            pessimistic=np.zeros(problem.follower_count + count, bool),
            column_names=_extended(problem.column_names, problem.width, width - problem.width),
            row_names=_extended(problem.row_names, problem.height, len(rows) - problem.height),
            follower_names=_extended(problem.follower_names, problem.follower_count, count),
            objective_names=_extended(problem.objective_names, problem.follower_count, count),
        )
        return OptimisticProblem(optimistic, problem.width)


def _pessimistic_blocks_in(structure: Structure, target: Sparse) -> Mask:
    return structure.blocks_with(mask_of(target.indices, structure.problem.width)) & structure.pessimistic_blocks


def _adversary(structure: Structure, target: Sparse, blocks: Mask, start: int, width: int) -> _Adversary:
    """Its copy of the blocks' columns begins at `start`."""
    problem = structure.problem
    columns = np.flatnonzero(structure.columns_in(blocks))
    place: Ints = np.arange(problem.width)
    place[columns] = start + np.arange(len(columns))
    to_copy = sparse(np.arange(problem.width), place, np.ones(problem.width), (problem.width, width))

    inside = structure.rows_in(blocks)
    feasible = Rows(problem.matrix[inside] @ to_copy, problem.row_lower[inside], problem.row_upper[inside])
    # cost'y' - cost'y <= 0, for each block
    shape = structure.block_count, problem.width
    costs = sparse(structure.column_block[columns], columns, structure.cost[columns], shape)[blocks]
    optimal = Rows(costs @ to_copy - stack([costs], width), np.full(blocks.sum(), -np.inf), np.zeros(blocks.sum()))
    return _Adversary(Rows.join([feasible, optimal], width), target @ to_copy)


def _expressions(matrix: Sparse, constant: float = 0.0) -> Expressions:
    height, width = matrix.shape
    return Expressions(width, np.full(height, constant), *entries(matrix))


def _extended(catalog: Catalog, start: int, count: int) -> Catalog:
    labels = [str(k + 1) for k in range(count)]
    return Catalog((*catalog.families, Family("worst_case", start, count, ("k",), (labels,), (np.arange(count),))))
