"""Pessimistic linear followers as optimistic ones. Exact when their costs do not depend on the leader.

Each target (the leader's objective, or a side of a coupling row) gets a new follower: a copy of the blocks that it
holds, which must do as well as the originals and pushes the target up. The target then reads the copy.
"""

from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Sparse, entries, mask_of, sparse, stack
from bilevel_dsl.problem.bilevel import LEADER, Expressions, Problem
from bilevel_dsl.problem.names import Catalog, Family


def _expressions(matrix: Sparse, constant: float = 0.0) -> Expressions:
    return Expressions(matrix.shape[1], np.full(matrix.shape[0], constant), *entries(matrix))


def _extended(catalog: Catalog, start: int, count: int) -> Catalog:
    labels = [str(k + 1) for k in range(count)]
    return Catalog((*catalog.families, Family("worst_case", start, count, ("k",), (labels,), (np.arange(count),))))


def with_adversaries(structure: Structure, targets: Sparse, limits: np.ndarray) -> Problem:
    """The problem's own columns come first. `targets @ z <= limits`, the objective first."""
    problem, exposed = structure.problem, structure.columns_in(structure.pessimistic_blocks)
    touched = [
        structure.blocks_with(mask_of(targets[[k]].indices, problem.width) & exposed) for k in range(len(limits))
    ]
    copied = [np.flatnonzero(structure.columns_in(blocks)) for blocks in touched]
    source = np.concatenate([np.arange(problem.width), *copied])
    width, start = len(source), problem.width
    own, count = np.flatnonzero(structure.follower_columns), problem.follower_count
    values = sparse(structure.column_block[own], own, structure.cost[own], (structure.block_count, problem.width))
    rows = [(problem.matrix, problem.row_lower, problem.row_upper, problem.row_owner)]
    goals, owners, read = [problem.follower_objectives.matrix], [problem.column_owner], []
    for number, (blocks, columns) in enumerate(zip(touched, copied)):
        place = np.arange(problem.width)
        place[columns], start = np.arange(start, start + len(columns)), start + len(columns)
        to_copy = sparse(np.arange(problem.width), place, np.ones(problem.width), (problem.width, width))
        inside, follower = structure.rows_in(blocks), count + number
        as_good = values[blocks] @ to_copy - stack([values[blocks]], width)
        rows.append(
            (
                problem.matrix[inside] @ to_copy,
                problem.row_lower[inside],
                problem.row_upper[inside],
                np.full(inside.sum(), follower),
            )
        )
        rows.append((as_good, np.full(blocks.sum(), -np.inf), np.zeros(blocks.sum()), np.full(blocks.sum(), follower)))
        read.append(targets[[number]] @ to_copy)
        goals.append(-read[-1])
        owners.append(np.full(len(columns), follower))
    rows.append((stack(read[1:], width), np.full(len(read) - 1, -np.inf), limits[1:], np.full(len(read) - 1, LEADER)))
    lower, upper, row_owner = (np.concatenate([part[k] for part in rows]) for k in (1, 2, 3))
    return replace(
        problem,
        lower=problem.lower[source],
        upper=problem.upper[source],
        integer=problem.integer[source],
        column_owner=np.concatenate(owners),
        rows=_expressions(stack([part[0] for part in rows], width)),
        row_lower=lower,
        row_upper=upper,
        row_owner=row_owner,
        row_scale=None,
        objective=_expressions(read[0], float(problem.objective.constant[0])),
        follower_objectives=_expressions(stack(goals, width)),
        follower_sense=np.r_[problem.follower_sense, np.ones(len(limits), int)],
        pessimistic=np.zeros(count + len(limits), bool),
        column_names=_extended(problem.column_names, problem.width, width - problem.width),
        row_names=_extended(problem.row_names, problem.height, len(lower) - problem.height),
        follower_names=_extended(problem.follower_names, count, len(limits)),
        objective_names=_extended(problem.objective_names, count, len(limits)),
    )
