"""A continuous variable that only names an expression is replaced by it.

The variable t has a row `a t + e(z) = b` of its own player, so `t = (b - e(z)) / a`. Its bounds must follow from those
of the other variables, so that nothing is lost with the row. It must be in no product. Beyond that:

- The leader's t must be in no follower's row. Its row must hold no pessimistic follower's variable: the leader chooses
  t before the follower breaks its ties, so there the row is a real condition on them.
- A follower's t must be in no other row of any follower.

To a follower who does not choose t, a term in t is a constant, and is dropped from its objective. Put in its place,
e(z) could hold that follower's own variables, and would change its answer.

A lifted objective counts too: `min c t` with c > 0, and with `t >= e(z)` as the only row on t, has that row tight at
every optimum. A row with products defines only a variable of the leader that is in no other row.
"""

from dataclasses import replace

import numpy as np

from bilevel_dsl.presolve.reduction import (
    Reduction,
    editable_rows,
    factor_columns,
    linear_rows,
    substituted,
    with_rows,
)
from bilevel_dsl.problem.arrays import (
    Floats,
    Ints,
    Mask,
    activity_range,
    entries,
    keep_columns,
    looked_up,
    mask_of,
    scale_rows,
    sparse,
    touches,
)
from bilevel_dsl.problem.bilevel import DUAL, LEADER, Problem
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.products import Products

_MOST_OTHER_ROWS = 3  # each gets a copy of the definition, so with more the matrix would grow


def substitute_defined_columns(problem: Problem) -> Reduction | None:
    rows, columns, pivots, sides = _definitions(problem)
    if not len(rows):
        return None
    # t = constants + linear @ z + products(z)
    constants = sides / pivots
    linear = scale_rows(keep_columns(problem.matrix[rows], ~mask_of(columns, problem.width)), -1 / pivots)
    products = problem.rows.products.select(np.isin(problem.rows.products.row, rows))
    products = products.moved(np.searchsorted(rows, products.row))
    products = products.scaled(-1 / pivots[products.row])

    in_objective = products.scaled(problem.cost[columns][products.row]).moved(np.zeros_like(products.row))
    objective = replace(problem.objective, products=Products.join([problem.objective.products, in_objective]).merged())
    changed = replace(problem, objective=objective, follower_objectives=_without_constant_terms(problem, columns))
    without_rows = with_rows(changed, np.flatnonzero(~mask_of(rows, problem.height)))
    return Reduction(
        substituted(without_rows, columns, linear, constants),
        did="replaced by the expression that defines them",
        names=problem.column_names.family_names(columns),
        count=len(columns),
        removed=columns,
        removed_values=lambda point: constants + linear @ point + products.evaluate(point, len(rows)),
    )


def _without_constant_terms(problem: Problem, columns: Ints) -> Expressions:
    """The followers' objectives, each without its terms in those of the columns that another player chooses."""
    objectives = problem.follower_objectives
    follower, column, value = entries(objectives.matrix)
    kept = ~mask_of(columns, problem.width)[column] | (problem.column_owner[column] == follower)
    return replace(objectives, row=follower[kept], column=column[kept], value=value[kept])


def _definitions(problem: Problem) -> tuple[Ints, Ints, Floats, Floats]:
    """The rows in rising order, and the t, a and b of each. No such row holds another one's t."""
    row, column, value = entries(problem.matrix)
    row_count = np.bincount(column, minlength=problem.width)
    candidate = _replaceable_columns(problem, row, column)[column] & _defining_rows(problem)[row]
    candidate &= problem.column_owner[column] == problem.row_owner[row]
    row, column, value = row[candidate], column[candidate], value[candidate]

    is_equality = problem.row_lower[row] == problem.row_upper[row]
    leaders_only_row = (row_count[column] == 1) & (problem.column_owner[column] == LEADER)
    # The objective pushes t, and with it the row, towards one side.
    push = -problem.cost[column] * value
    side = np.where(push > 0, problem.row_upper[row], problem.row_lower[row])
    is_lifted = leaders_only_row & (push != 0) & np.isfinite(side)
    defines = (is_equality | is_lifted) & (linear_rows(problem)[row] | leaders_only_row)
    defines &= row_count[column] <= _MOST_OTHER_ROWS + 1
    row, column, value, side = row[defines], column[defines], value[defines], side[defines]

    free = np.flatnonzero(_has_implied_bounds(problem, row, column, value, side))
    chosen = free[np.unique(row[free], return_index=True)[1]]  # one variable for each row
    chosen = np.sort(chosen[np.unique(column[chosen], return_index=True)[1]])  # and one row for each variable
    chosen = chosen[_independent(problem, row[chosen], column[chosen])]
    return row[chosen], column[chosen], value[chosen], side[chosen]


def _replaceable_columns(problem: Problem, row: Ints, column: Ints) -> Mask:
    owner, width = problem.column_owner, problem.width
    follower_rows = np.bincount(column[problem.row_owner[row] != LEADER], minlength=width)
    unseen = follower_rows == np.where(owner == LEADER, 0, 1)
    in_untouchable_row = mask_of(column[~editable_rows(problem)[row]], width)
    return unseen & (owner != DUAL) & ~problem.integer & ~factor_columns(problem) & ~in_untouchable_row


def _defining_rows(problem: Problem) -> Mask:
    """All but the leader's rows on a pessimistic follower's variables."""
    pessimistic = looked_up(problem.pessimistic, np.maximum(problem.column_owner, LEADER), False)
    products = problem.rows.products
    in_product = mask_of(products.row[pessimistic[products.left] | pessimistic[products.right]], problem.height)
    is_condition = (problem.row_owner == LEADER) & (touches(problem.matrix, pessimistic) | in_product)
    return editable_rows(problem) & ~is_condition


def _has_implied_bounds(problem: Problem, row: Ints, column: Ints, value: Floats, side: Floats) -> Mask:
    """For each entry, whether `(b - e(z)) / a` lies within the bounds of t for all z within theirs."""
    lower, upper = problem.lower[column], problem.upper[column]
    implied = np.isinf(lower) & np.isinf(upper)
    # Checking every variable of a long row would take the square of its length, and a helper is its row's only one.
    bounded = np.flatnonzero(~implied & linear_rows(problem)[row] & (np.bincount(row)[row] == 1)) if len(row) else row
    own_entries = sparse(np.arange(len(bounded)), column[bounded], value[bounded], (len(bounded), problem.width))
    rest = problem.matrix[row[bounded]] - own_entries
    rest.eliminate_zeros()
    ends = (side[bounded] - np.array(activity_range(rest, problem.lower, problem.upper))) / value[bounded]
    implied[bounded] = (ends.min(axis=0) >= lower[bounded]) & (ends.max(axis=0) <= upper[bounded])
    return implied


def _independent(problem: Problem, rows: Ints, columns: Ints) -> Mask:
    """Of two definitions of which one uses the other, the later waits for the next round."""
    user, used, _ = entries(problem.matrix[rows][:, columns])
    return ~mask_of(np.maximum(user, used)[user != used], len(rows))
