"""The followers as independent blocks, read from the sparsity pattern."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from bilevel_dsl.analysis.ranges import Ranges, find_ranges
from bilevel_dsl.analysis.scaling import cost_weights
from bilevel_dsl.problem.arrays import (
    Floats,
    Ints,
    Mask,
    Sparse,
    components,
    entries,
    group_members,
    group_sum,
    mask_of,
    scale_rows,
    sparse,
    touches,
)
from bilevel_dsl.problem.bilevel import LEADER, Problem

Fact = TypeVar("Fact")


class Structure:
    """Block b minimises `y'(cost + cross z + hessian y / 2)` over its columns y, given the other columns z.

    All matrices have the problem's full width. Each block's objective is multiplied by its `weight`.
    """

    def __init__(self, problem: Problem, *, weighted: bool = True) -> None:
        self.problem = problem
        owner, width = problem.column_owner, problem.width
        self.follower_columns: Mask = owner >= 0
        self.leader_columns: Mask = owner == LEADER
        self.follower_rows: Mask = problem.row_owner >= 0
        self._facts: dict[Any, Any] = {}

        row, column, value = entries(problem.matrix)
        own = self.follower_rows[row] & (problem.row_owner[row] == owner[column])
        outer = self.follower_rows[row] & ~own
        self.own_matrix = sparse(row[own], column[own], value[own], problem.matrix.shape)
        self.outer_matrix = sparse(row[outer], column[outer], value[outer], problem.matrix.shape)

        cost, hessian, cross = self._objectives()
        self.column_block, self.row_block = self._blocks(row[own], column[own], hessian)
        self.block_count = int(self.column_block.max(initial=-1)) + 1
        self.block_owner = np.zeros(self.block_count, np.int64)
        self.block_owner[self.column_block[self.follower_columns]] = owner[self.follower_columns]

        holder, _, slope = entries(hessian + cross)
        used = np.flatnonzero(cost)
        factors = cost_weights(self.column_block[np.r_[used, holder]], np.r_[cost[used], slope], self.block_count)
        self.weight: Floats = factors if weighted else np.ones(self.block_count)
        by_column = np.r_[self.weight, 0.0][self.column_block]
        self.cost, self.hessian, self.cross = (
            cost * by_column,
            scale_rows(hessian, by_column),
            scale_rows(cross, by_column),
        )

        self.row_linking: Mask = mask_of(self.outer_matrix.indices, width)
        self.cost_linking: Mask = mask_of(self.cross.indices, width)
        self.linking: Mask = self.row_linking | self.cost_linking

    def fact(self, derive: Callable[["Structure"], Fact]) -> Fact:
        """An analysis of this problem, worked out once."""
        if derive not in self._facts:
            self._facts[derive] = derive(self)
        return self._facts[derive]

    def _objectives(self) -> tuple[Floats, Sparse, Sparse]:
        """Terms without the follower's own variables are constants to it."""
        objectives, owner, width = self.problem.follower_objectives, self.problem.column_owner, self.problem.width
        follower, column, value = entries(objectives.matrix)
        own = owner[column] == follower
        products = objectives.products
        holder, other = np.r_[products.left, products.right], np.r_[products.right, products.left]
        follower, slope = np.tile(products.row, 2), np.tile(products.value, 2)
        held, both = owner[holder] == follower, owner[other] == follower
        hessian, cross = (sparse(holder[k], other[k], slope[k], (width, width)) for k in (held & both, held & ~both))
        return group_sum(column[own], value[own], width), hessian, cross

    def _blocks(self, row: Ints, column: Ints, hessian: Sparse) -> tuple[Ints, Ints]:
        problem = self.problem
        first = np.full(problem.height, -1)
        first[row] = column
        left, right, _ = entries(hessian)
        label = components(np.r_[first[row], left], np.r_[column, right], problem.width)
        column_block = np.full(problem.width, -1)
        column_block[self.follower_columns] = np.unique(label[self.follower_columns], return_inverse=True)[1]
        return column_block, np.r_[column_block, -1][first]

    @cached_property
    def ranges(self) -> Ranges:
        return find_ranges(self.problem)

    @cached_property
    def block_columns(self) -> list[Ints]:
        return group_members(self.column_block, self.block_count)

    @cached_property
    def block_rows(self) -> list[Ints]:
        return group_members(self.row_block, self.block_count)

    def blocks_with(self, columns: Mask) -> Mask:
        return mask_of(self.column_block[columns & self.follower_columns], self.block_count)

    def columns_in(self, blocks: Mask) -> Mask:
        return np.r_[blocks, False][self.column_block]

    def rows_in(self, blocks: Mask) -> Mask:
        return np.r_[blocks, False][self.row_block]

    @cached_property
    def integer_blocks(self) -> Mask:
        return self.blocks_with(self.problem.integer)

    @cached_property
    def quadratic_blocks(self) -> Mask:
        return self.blocks_with(np.diff(self.hessian.indptr) > 0)

    @cached_property
    def pessimistic_blocks(self) -> Mask:
        return self.problem.pessimistic[self.block_owner]

    @cached_property
    def coupling_rows(self) -> Mask:
        """The leader's rows that hold followers' variables or duals."""
        problem, theirs = self.problem, ~self.leader_columns
        products = problem.rows.products
        curved = mask_of(products.row[theirs[products.left] | theirs[products.right]], problem.height)
        return ~self.follower_rows & (touches(problem.matrix, theirs) | curved)

    @property
    def interacting(self) -> bool:
        """Whether one follower's problem depends on another's decision."""
        return bool((self.linking & self.follower_columns).any())

    def decision_key(self, point: Floats) -> bytes:
        """Names a decision of integer linking variables."""
        return (np.round(point[: self.problem.width][self.linking]) + 0.0).tobytes()

    def costs_at(self, point: Floats) -> Floats:
        return self.cost + self.cross @ point

    def by_block(self, values: Floats) -> Floats:
        own = self.follower_columns
        return group_sum(self.column_block[own], values[own], self.block_count)

    def block_values(self, point: Floats, decision: Floats | None = None) -> Floats:
        """The blocks' objectives at `point`, with the costs that `decision` sets."""
        costs = self.costs_at(point if decision is None else decision)
        return self.by_block(point * (costs + self.hessian @ point / 2))

    def objective_name(self, block: int) -> str:
        return self.problem.objective_names.name(int(self.block_owner[block]))
