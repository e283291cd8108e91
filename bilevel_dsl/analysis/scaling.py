"""Row and objective scaling, so that tolerances do not depend on the user's units.

Factors are powers of two, which change no digit of the data.
"""

from dataclasses import replace

import numpy as np

from bilevel_dsl.problem.arrays import ROUNDING, Floats, Ints, entries, group_max, group_min, group_sum
from bilevel_dsl.problem.bilevel import Expressions, Problem

_WIDEST_SPREAD = 1e-8  # a coefficient smaller than this share of its row's largest does not pull the scale
_LEAST_TYPICAL = 2.0**-4  # of a block's costs, by their geometric mean
_LARGEST_COST = 1e12


def balancing_factors(group: Ints, values: Floats, count: int) -> Floats:
    """For each group, the factor that centres its magnitudes on 1; NaN for an empty group."""
    sizes = np.abs(values)
    largest = group_max(group, sizes, count, 0.0)
    smallest = np.maximum(group_min(group, sizes, count), largest * _WIDEST_SPREAD)
    with np.errstate(all="ignore"):
        return np.where(largest > 0, 2.0 ** -np.round((np.log2(largest) + np.log2(smallest)) / 2), np.nan)


def cost_weights(block: Ints, costs: Floats, count: int) -> Floats:
    """As `balancing_factors`, but a few penalties do not push the ordinary costs down among the solvers' tolerances."""
    sizes, factors = np.abs(costs), balancing_factors(block, costs, count)
    with np.errstate(all="ignore"):
        typical = 2.0 ** np.round(group_sum(block, np.log2(sizes), count) / np.bincount(block, minlength=count))
        room = 2.0 ** np.floor(np.log2(_LARGEST_COST / group_max(block, sizes, count, 0.0)))
    return np.fmax(np.nan_to_num(factors, nan=1.0), np.minimum(_LEAST_TYPICAL / typical, room))


def _factors(expressions: Expressions, integer: np.ndarray) -> Floats:
    """Continuous columns set the scale; in an all-integer row the smallest step becomes about 1."""
    count, products = len(expressions.constant), expressions.products
    row, column, value = entries(expressions.matrix)
    continuous = np.r_[~integer[column], ~(integer[products.left] & integer[products.right])]
    row, value = np.r_[row, products.row], np.abs(np.r_[value, products.value])
    factors = balancing_factors(row[continuous], value[continuous], count)
    smallest = np.maximum(group_min(row, value, count), group_max(row, value, count, 0.0) * 1e-6)
    steps = 2.0 ** -np.floor(np.log2(np.where(np.isfinite(smallest), smallest, 1.0)))
    return np.where(np.isnan(factors), steps, factors)


def _uncrossed(lower: Floats, upper: Floats) -> Floats:
    """`0.1 + 0.2 <= x <= 0.3` is an equality, not a conflict."""
    with np.errstate(invalid="ignore"):
        return np.where((lower > upper) & (lower - upper <= ROUNDING * np.abs(upper)), upper, lower)


def scaled(problem: Problem) -> Problem:
    factors = _factors(problem.rows, problem.integer)
    weight = _factors(problem.objective, np.zeros(problem.width, bool))
    return replace(
        problem,
        rows=problem.rows.scaled(factors),
        lower=_uncrossed(problem.lower, problem.upper),
        row_lower=_uncrossed(problem.row_lower, problem.row_upper) * factors,
        row_upper=problem.row_upper * factors,
        row_scale=factors,
        objective=problem.objective.scaled(weight),
        objective_scale=float(weight[0]),
    )
