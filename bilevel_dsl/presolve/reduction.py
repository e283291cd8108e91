"""What a rule returns, and the edits from which rules are made.

Each rule keeps this promise. Every bilevel feasible point of the new problem maps back to one of the old with the same
objective, and some optimum of the old one is among them. Rows and columns keep their names.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from bilevel_dsl.problem.arrays import (
    NO_INTS,
    ROUNDING,
    Floats,
    Ints,
    Mask,
    Sparse,
    entries,
    group_max,
    group_min,
    mask_of,
    sparse,
)
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.products import Products

_CLEARLY_FRACTIONAL = 1e-5  # ten times the tolerance of an integer


@dataclass(frozen=True, eq=False)
class Reduction:
    problem: Problem
    did: str  # what was done, for `explain`
    names: list[str]  # the families of rows or columns that it was done to
    count: int  # and how many of their members
    removed: Ints = field(default_factory=NO_INTS.copy)  # the old problem's columns that the new one lacks
    # Their values, given a point of the old width in which they are still zero.
    removed_values: Callable[[Floats], Floats] = lambda _: np.zeros(0)

    def map_back(self, point: Floats) -> Floats:
        if not len(self.removed):
            return point
        old = np.zeros(len(point) + len(self.removed))
        old[~mask_of(self.removed, len(old))] = point
        old[self.removed] = self.removed_values(old)
        return old


def priced_followers(problem: Problem) -> Ints:
    """Those whose `dual(...)` the leader uses. Equal rows can have other duals, so theirs stay as they are."""
    return np.unique(problem.row_owner[problem.dual_rows])


def editable_rows(problem: Problem) -> Mask:
    """The rows that matter only for the points that they allow: not a priced follower's, and in no `complements`."""
    paired = mask_of(problem.complements.ravel(), problem.height)
    return ~paired & ~np.isin(problem.row_owner, priced_followers(problem))


def linear_rows(problem: Problem) -> Mask:
    return ~mask_of(problem.rows.products.row, problem.height)


def factor_columns(problem: Problem) -> Mask:
    """The columns that are in some product, of any player."""
    parts = problem.rows, problem.objective, problem.follower_objectives
    return mask_of(np.concatenate([part.products.factors for part in parts]), problem.width)


def expressions(matrix: Sparse, constant: Floats, products: Products) -> Expressions:
    return Expressions(matrix.shape[1], constant, *entries(matrix), products)


def with_rows(problem: Problem, rows: Ints) -> Problem:
    """Only these rows, in rising order. A linear row may be listed more than once."""
    new_place = np.full(problem.height, -1)
    new_place[rows] = np.arange(len(rows))
    products = problem.rows.products
    products = products.moved(new_place[products.row]).select(new_place[products.row] >= 0)
    return replace(
        problem,
        rows=expressions(problem.matrix[rows], np.zeros(len(rows)), products),
        row_lower=problem.row_lower[rows],
        row_upper=problem.row_upper[rows],
        row_owner=problem.row_owner[rows],
        row_names=problem.row_names.selected(rows),
        complements=new_place[problem.complements],
        dual_rows=new_place[problem.dual_rows],
    )


def rounded_down(values: Floats) -> Floats:
    """With NaN for a value so near below a whole number that it may or may not be that number.

    Neither guess would be safe, since a follower with a looser row answers differently too. What is only rounding is
    clear: 0.3 / 0.1 is 3.
    """
    with np.errstate(invalid="ignore"):
        shortfall = np.ceil(values) - values
        is_whole = np.isinf(values) | (shortfall <= ROUNDING * np.maximum(1.0, np.abs(values)))
    return np.select([is_whole, shortfall >= _CLEARLY_FRACTIONAL], [np.ceil(values), np.floor(values)], np.nan)


def with_narrower_bounds(
    problem: Problem, columns: Ints, slopes: Floats, least: Floats, most: Floats
) -> Problem | None:
    """With `least <= slope * column <= most` for each entry. None if some bounds would cross, or cannot be rounded.

    Whether a conflict is real is for the solver's tolerances and the audit to say.
    """
    from_least, from_most = least / slopes, most / slopes
    lower = group_max(columns, np.where(slopes > 0, from_least, from_most), problem.width)
    upper = group_min(columns, np.where(slopes > 0, from_most, from_least), problem.width)
    lower = np.maximum(problem.lower, np.where(problem.integer, -rounded_down(-lower), lower)) + 0.0
    upper = np.minimum(problem.upper, np.where(problem.integer, rounded_down(upper), upper)) + 0.0
    return replace(problem, lower=lower, upper=upper) if (lower <= upper).all() else None


def substituted(problem: Problem, columns: Ints, definitions: Sparse, constants: Floats) -> Problem:
    """The problem without these columns, each replaced by `definitions @ z + constants`.

    The definitions hold none of the columns themselves. A column that is in a product must be a constant.
    """
    width, removed = problem.width, mask_of(columns, problem.width)
    kept = np.flatnonzero(~removed)
    new_place = np.cumsum(~removed) - 1
    # z = change @ z' + shift
    row, column, value = entries(definitions)
    change = sparse(
        rows=np.r_[kept, columns[row]],
        columns=new_place[np.r_[kept, column]],
        values=np.r_[np.ones(len(kept)), value],
        shape=(width, len(kept)),
    )
    shift = np.zeros(width)
    shift[columns] = constants

    def changed(old: Expressions) -> Expressions:
        now_linear, products = old.products.substitute(removed, shift, len(old.constant))
        matrix = (old.matrix + now_linear) @ change
        # What rounding leaves of terms that cancel would pass for a coefficient.
        sizes = (abs(old.matrix) + abs(now_linear)) @ abs(change)
        matrix = matrix.multiply(abs(matrix) > ROUNDING * sizes).tocsr()
        matrix.eliminate_zeros()
        products = replace(products, left=new_place[products.left], right=new_place[products.right])
        return expressions(matrix, old.constant + (old.matrix + now_linear) @ shift, products)

    rows = changed(problem.rows)
    return replace(
        problem,
        lower=problem.lower[kept],
        upper=problem.upper[kept],
        integer=problem.integer[kept],
        column_owner=problem.column_owner[kept],
        column_names=problem.column_names.selected(kept),
        rows=replace(rows, constant=np.zeros(problem.height)),
        row_lower=_difference(problem.row_lower, rows.constant),
        row_upper=_difference(problem.row_upper, rows.constant),
        objective=changed(problem.objective),
        follower_objectives=changed(problem.follower_objectives),
    )


def _difference(sides: Floats, constants: Floats) -> Floats:
    """With zero where the two differ only by rounding."""
    difference = sides - constants
    return np.where(np.abs(difference) <= ROUNDING * np.abs(constants), 0.0, difference)
