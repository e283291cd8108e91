"""The sizes of the coefficients of rows and objectives, in the user's units. `ranges.py` judges them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints, Mask, entries, group_max, group_min, mask_of
from bilevel_dsl.problem.bilevel import DUAL, Problem
from bilevel_dsl.problem.expressions import Expressions

# A factor with no bound is given the size that suits its expression, but none beyond this or its inverse. A variable
# that has to lie further out makes a model wide by itself.
_LARGEST_ASSUMED = 1e3


def variable_name(problem: Problem, column: int) -> str:
    """Return a column's name as the user writes it, which is `dual(row)` for a dual."""
    name = problem.column_names.name(column)
    return f"dual({name})" if problem.column_owner[column] == DUAL else name


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The terms of `count` expressions. A product is a term of its follower's factor, if it has one."""

    expression: Ints
    column: Ints
    size: Floats
    effective_size: Floats  # for a product, the size times the largest value of its other factor
    in_product: Mask
    count: int

    def select(self, keep: Mask) -> "Coefficients":
        if keep.all():
            return self
        return Coefficients(
            expression=self.expression[keep],
            column=self.column[keep],
            size=self.size[keep],
            effective_size=self.effective_size[keep],
            in_product=self.in_product[keep],
            count=self.count,
        )

    def of_expressions(self, keep: Mask) -> "Coefficients":
        return self.select(keep[self.expression])

    @property
    def largest(self) -> Floats:
        return group_max(self.expression, self.size, self.count, 0.0)

    @cached_property
    def spread(self) -> Floats:
        """For each expression, its largest effective size over its smallest."""
        largest = group_max(self.expression, self.effective_size, self.count, 0.0)
        return largest / group_min(self.expression, self.effective_size, self.count)

    @property
    def whole(self) -> Mask:
        """Which expressions have whole coefficients only."""
        return ~mask_of(self.expression[self.size != np.round(self.size)], self.count)


def coefficients_of(problem: Problem, expressions: Expressions, factors: Floats, *, merged: bool) -> Coefficients:
    """Measure expressions that scaling multiplied by `factors`. With `merged`, repeated terms are added up first."""
    if merged:
        row, column, value = entries(expressions.matrix)
    else:
        row, column, value = expressions.row, expressions.column, expressions.value
    products = expressions.products
    owner = problem.column_owner
    held_by_left = owner[products.left] > owner[products.right]  # followers have the highest numbers
    holder = np.where(held_by_left, products.left, products.right)
    other = np.where(held_by_left, products.right, products.left)
    other_extent = np.maximum(np.abs(problem.lower[other]), np.abs(problem.upper[other]))

    # From here on, the linear terms come first and the products follow.
    linear_count = len(row)
    expression = np.r_[row, products.row]
    value = np.r_[value, products.value]
    size = np.abs(value) / factors[expression]
    extent = np.r_[np.ones(linear_count), np.where(np.isfinite(other_extent) & (other_extent > 0), other_extent, 1.0)]
    uncapped = np.r_[np.zeros(linear_count, bool), np.isinf(other_extent) & (owner[holder] != owner[other])]
    if uncapped.any():
        # Another player's variable with no bound, such as a price, takes the size at which its term matters.
        largest = group_max(expression[~uncapped], (size * extent)[~uncapped], len(factors), 0.0)[expression]
        uncapped &= (largest > 0) & (size > 0)
        extent[uncapped] = np.clip(largest[uncapped] / size[uncapped], 1 / _LARGEST_ASSUMED, _LARGEST_ASSUMED)
    found = Coefficients(
        expression=expression,
        column=np.r_[column, holder],
        size=size,
        effective_size=size * extent,
        in_product=np.arange(len(size)) >= linear_count,
        count=len(factors),
    )
    return found.select(value != 0)


def follower_costs(problem: Problem, *, merged: bool) -> Coefficients:
    """Return the terms of each follower's objective that hold a variable of its own. The others are constants to it."""
    terms = coefficients_of(problem, problem.follower_objectives, np.ones(problem.follower_count), merged=merged)
    owner = problem.column_owner[terms.column]
    return terms.select((owner == terms.expression) | (terms.in_product & (owner >= 0)))
