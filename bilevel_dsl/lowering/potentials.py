"""Bounds on differences of free variables that only count as differences, such as the voltage angles of a grid.

Call a follower's free continuous columns p *potentials* if they are in no objective and in no other player's row or
switched expression, and each row or switched expression that holds any is a *link*

    c (p_i - p_j) + rest        or        c p_i + rest,

with a bounded rest, and a bounded value while it is on. A row is always on, and a switched expression unless its switch
is zero. So link k, while on, keeps its difference within some d_k. Let D be the sum of the d_k over a connected
network.

Claim: every feasible answer has an equal one in which each difference and each potential is within D. The links that
are on join the potentials into islands, where a link with one potential joins it to the constant 0. Add a constant to
each other island, so that one of its potentials is 0. That changes no link that is on, and a link that is off is
multiplied by zero. Any two potentials are now joined by links that are on, perhaps through 0, and no link is needed
twice.

The helper that stands for a product is no potential. It looks free until it has its rows, but it cannot be shifted.
"""

import numpy as np

from bilevel_dsl.analysis.intervals import Range
from bilevel_dsl.lowering.boxes import Box
from bilevel_dsl.problem.arrays import (
    Ints,
    Mask,
    activity_range,
    components,
    entries,
    group_max,
    group_sum,
    keep_columns,
    mask_of,
    stack,
)
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.expressions import Expressions


def range_by_potentials(problem: Problem, box: Box, switched: Expressions, helpers: Ints, on: Range) -> Range:
    """Return a range that each switched expression can be held to.

    For each of them, `helpers` has the column of its product, and `on` its range while its switch is not zero.
    """
    count = len(switched.constant)
    is_free = np.isneginf(box.columns.low) & np.isposinf(box.columns.high)
    is_free &= (problem.column_owner >= 0) & ~problem.integer & ~mask_of(helpers, problem.width)
    links = stack([switched.matrix, problem.matrix], problem.width)
    link_owner = np.r_[problem.column_owner[helpers], problem.row_owner]
    constant = np.r_[switched.constant, np.zeros(problem.height)]
    rest_low, rest_high = constant + np.array(activity_range(keep_columns(links, ~is_free), *box.columns))
    low, high = np.r_[on.low, problem.row_lower], np.r_[on.high, problem.row_upper]

    link, column, value = entries(keep_columns(links, is_free))
    size = group_max(link, np.abs(value), len(low), empty=0.0)  # |c|
    reach = np.maximum(np.abs(high - rest_low), np.abs(low - rest_high)) / size  # d_k
    holds = np.bincount(link, minlength=len(low))
    is_difference = (holds == 1) | ((holds == 2) & (group_sum(link, value, len(low)) == 0))
    reach = np.where(is_difference & ~np.isnan(reach), reach, np.inf)

    one_column = np.zeros(len(low), np.int64)
    one_column[link] = column
    network = components(one_column[link], column, problem.width)
    linked = np.flatnonzero(holds)
    total_reach = group_sum(network[one_column[linked]], reach[linked], problem.width)  # D
    seen_by_others = column[link_owner[link] != problem.column_owner[column]]
    total_reach[network[seen_by_others]] = np.inf
    total_reach[network[_counts_otherwise(problem)]] = np.inf
    spread = np.where(holds > 0, size * total_reach[network[one_column]], np.inf)[:count]
    return Range(rest_low[:count] - spread, rest_high[:count] + spread)


def _counts_otherwise(problem: Problem) -> Mask:
    """Return the columns that are in an objective or in a product."""
    found = [problem.rows.products.factors]
    for objectives in (problem.objective, problem.follower_objectives):
        found += [objectives.matrix.indices, objectives.products.factors]
    return mask_of(np.concatenate(found), problem.width)
