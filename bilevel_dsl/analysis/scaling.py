"""Row and objective scaling, so that tolerances do not depend on the user's units.

Factors are powers of two, which change no digit of the data.
"""

from dataclasses import replace

import numpy as np

from bilevel_dsl.problem.arrays import ROUNDING, Floats, Ints, Mask, entries, group_max, group_min, group_sum
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.expressions import Expressions

# A coefficient below this share of its row's largest does not pull the scale, or it would blow up the others.
_WIDEST_SPREAD = 1e-8
_WIDEST_INTEGER_SPREAD = 1e-6  # the same in a row of integers, where the smallest alone sets the scale
_LEAST_TYPICAL_COST = 2.0**-4  # the geometric mean of a block's costs stays above this, far from the tolerances
_LARGEST_COST = 1e12  # no cost is raised beyond this, which keeps it well below what solvers read as infinite


def scaled(problem: Problem) -> Problem:
    """Return the problem with its rows and the leader's objective scaled. Columns keep the user's units."""
    row_factors = _expression_factors(problem.rows, problem.integer)
    return replace(
        with_scaled_objective(problem),
        rows=problem.rows.scaled(row_factors),
        lower=uncrossed(problem.lower, problem.upper),
        row_lower=uncrossed(problem.row_lower, problem.row_upper) * row_factors,
        row_upper=problem.row_upper * row_factors,
        row_scale=row_factors,
    )


def with_scaled_objective(problem: Problem) -> Problem:
    factor = _expression_factors(problem.objective, np.zeros(problem.width, bool))
    scale = problem.objective_scale * float(factor[0])
    return replace(problem, objective=problem.objective.scaled(factor), objective_scale=scale)


def balancing_factors(group: Ints, values: Floats, count: int) -> Floats:
    """For each group, return the power of two nearest `1 / sqrt(largest * smallest)`; NaN for an empty group."""
    sizes = np.abs(values)
    largest = group_max(group, sizes, count, 0.0)
    smallest = np.maximum(group_min(group, sizes, count), largest * _WIDEST_SPREAD)
    with np.errstate(all="ignore"):
        return np.where(largest > 0, 2.0 ** -np.round((np.log2(largest) + np.log2(smallest)) / 2), np.nan)


def cost_weights(block: Ints, costs: Floats, count: int) -> Floats:
    """Return each block's balancing factor, raised where a few penalties would push the ordinary costs too low."""
    sizes = np.abs(costs)
    balancing = np.nan_to_num(balancing_factors(block, costs, count), nan=1.0)
    with np.errstate(all="ignore"):
        mean_exponent = group_sum(block, np.log2(sizes), count) / np.bincount(block, minlength=count)
        typical_cost = 2.0 ** np.round(mean_exponent)
        greatest_weight = 2.0 ** np.floor(np.log2(_LARGEST_COST / group_max(block, sizes, count, 0.0)))
    return np.fmax(balancing, np.minimum(_LEAST_TYPICAL_COST / typical_cost, greatest_weight))


def _expression_factors(expressions: Expressions, integer: Mask) -> Floats:
    """Balance the continuous terms of each expression. Where there are none, bring the smallest term to about 1."""
    count = len(expressions.constant)
    products = expressions.products
    row, column, value = entries(expressions.matrix)
    continuous = np.r_[~integer[column], ~(integer[products.left] & integer[products.right])]
    row = np.r_[row, products.row]
    size = np.abs(np.r_[value, products.value])
    by_continuous = balancing_factors(row[continuous], size[continuous], count)
    smallest = np.maximum(group_min(row, size, count), group_max(row, size, count, 0.0) * _WIDEST_INTEGER_SPREAD)
    by_smallest = 2.0 ** -np.floor(np.log2(np.where(np.isfinite(smallest), smallest, 1.0)))
    return np.where(np.isnan(by_continuous), by_smallest, by_continuous)


def uncrossed(lower: Floats, upper: Floats) -> Floats:
    """Return lower bounds that rounding alone does not put above the upper: `0.1 + 0.2 <= x <= 0.3` is an equality."""
    with np.errstate(invalid="ignore"):
        return np.where((lower > upper) & (lower - upper <= ROUNDING * np.abs(upper)), upper, lower)
