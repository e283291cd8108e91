"""An MPS file and its aux file as a ground problem. This is the input format of the MibS solver.

The MPS file holds all columns and rows, and the leader's objective. The aux file lists the columns and rows of the
one follower, and its costs.

An aux file with a budget describes interdiction. The MPS file then holds only the follower's problem, with upper
bounds u on its columns y. The leader is added here. It optimises the negative of the MPS file's objective, over

    sum_j cost_j x_j <= budget,   x binary        the leader's row
    y_j + u_j x_j <= u_j                          for each j, so that x_j = 1 forces y_j <= 0
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bilevel_dsl.data.aux_file import Aux, Word
from bilevel_dsl.data.mps_file import Mps, MpsColumn, MpsRow
from bilevel_dsl.ground.bounds import rounded_inwards, unreachable, with_infinities
from bilevel_dsl.ground.labels import SUGGESTION_POOL
from bilevel_dsl.problem.arrays import Floats, Ints, mask_of
from bilevel_dsl.problem.bilevel import LEADER, Problem
from bilevel_dsl.problem.errors import ModelError, Span, suggest
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.limits import LARGEST_COEFFICIENT
from bilevel_dsl.problem.names import Catalog, Family, NamePool

_FOLLOWER = 0  # the owner number of the only follower
_OBJECTIVE_ROW = -1  # the key of the objective among an `MpsColumn`'s entries
_BUDGET_ROW = 0
_LONGEST_INDEX = 11  # digits; a longer word of digits is taken for a name
_QUOTED_WIDTH = 40  # the characters of an unknown word that an error shows


def mibs_problem(mps: Mps, aux: Aux) -> Problem:
    """Return the bilevel problem that the two files describe."""
    columns, rows = mps.columns, mps.rows
    objective_sign = mps.sense
    if aux.budget is not None:
        columns, rows = _with_interdiction(mps, aux, aux.budget)
        objective_sign = -objective_sign

    follower_columns = _positions(aux.columns, columns, "column", aux)
    follower_rows = _positions(aux.rows, rows, "row", aux)
    column_owner = np.where(mask_of(follower_columns, len(columns)), _FOLLOWER, LEADER)
    row_owner = np.where(mask_of(follower_rows, len(rows)), _FOLLOWER, LEADER)

    integer = np.array([column.integer for column in columns], bool)
    lower, upper = _sides([column.bounds for column in columns], columns)
    whole_lower, whole_upper = rounded_inwards(lower, upper)
    row_lower, row_upper = _sides([row.sides for row in rows], rows)

    goal = mps.objective or MpsRow("objective", Span(mps.source), "N")
    if not abs(goal.rhs) < LARGEST_COEFFICIENT:
        raise ModelError("the objective's constant is infinite", goal.span, "Correct its entry under RHS.")
    # In MPS, the right-hand side of the objective's row is the negative of its constant.
    row_bodies, objective = _expressions(columns, len(rows), objective_constant=-goal.rhs)
    follower_objective = Expressions(
        width=len(columns),
        constant=np.zeros(1),
        row=np.zeros_like(follower_columns),
        column=follower_columns,
        value=aux.sense * np.array(aux.costs),
    )
    objective_names = (
        Family(goal.name, LEADER, player="upper", span=goal.span),
        Family("objective", _FOLLOWER, player="lower"),
    )
    return Problem(
        lower=np.where(integer, whole_lower, lower),
        upper=np.where(integer, whole_upper, upper),
        integer=integer,
        column_owner=column_owner,
        rows=row_bodies,
        row_lower=row_lower,
        row_upper=row_upper,
        row_owner=row_owner,
        objective=objective.scaled(np.array([objective_sign])),
        sense=mps.sense,
        follower_objectives=follower_objective,
        follower_sense=np.array([aux.sense]),
        pessimistic=np.zeros(1, bool),
        column_names=_catalog(columns, column_owner),
        row_names=_catalog(rows, row_owner),
        follower_names=Catalog((Family("lower", _FOLLOWER, player="lower", span=Span(aux.source)),)),
        objective_names=Catalog(objective_names),
    )


def _expressions(columns: list[MpsColumn], height: int, objective_constant: float) -> tuple[Expressions, Expressions]:
    """Return the bodies of the rows, and the objective as the file has it."""
    triples = [(row, k, value) for k, column in enumerate(columns) for row, value in column.entries.items()]
    table = np.array(triples).reshape(-1, 3)
    row = table[:, 0].astype(np.int64)
    column = table[:, 1].astype(np.int64)
    value = table[:, 2]
    is_cost = row == _OBJECTIVE_ROW
    rows = Expressions(
        width=len(columns), constant=np.zeros(height), row=row[~is_cost], column=column[~is_cost], value=value[~is_cost]
    )
    objective = Expressions(
        width=len(columns),
        constant=np.array([objective_constant]),
        row=np.zeros_like(row[is_cost]),
        column=column[is_cost],
        value=value[is_cost],
    )
    return rows, objective


def _sides(pairs: list[tuple[float, float]], items: Sequence[MpsColumn | MpsRow]) -> tuple[Floats, Floats]:
    """Return the lower and the upper limits of rows or columns as two arrays, and refuse those that nothing meets."""
    lower, upper = with_infinities(np.array(pairs, float).reshape(-1, 2).T)
    bad = unreachable(lower, upper)
    if bad.any():
        item = items[int(np.argmax(bad))]
        raise ModelError(f"'{item.name}' would have to be infinite", item.span, "Correct its bound or side.")
    return lower, upper


def _catalog(items: Sequence[MpsColumn | MpsRow], owner: Ints) -> Catalog:
    """Return the names of rows or columns, each as a family of one."""
    players = np.where(owner == LEADER, "upper", "lower").tolist()
    return Catalog(tuple(Family(item.name, k, player=players[k], span=item.span) for k, item in enumerate(items)))


def _positions(words: list[Word], items: Sequence[MpsColumn | MpsRow], what: str, aux: Aux) -> Ints:
    """Return the positions of the rows or columns that the aux file lists, either all by index or all by name."""
    by_index = not aux.by_name and all(_is_index(word) for word, _ in words)
    named = {" ".join(item.name.split()): k for k, item in enumerate(items)}
    # MibS drops every N row as it reads, so an index skips them.
    counted = [k for k, item in enumerate(items) if not (isinstance(item, MpsRow) and item.kind == "N")]
    indexed = dict(enumerate(counted))

    found: dict[int, None] = {}  # a set that keeps its order
    for word, span in words:
        position = indexed.get(int(word)) if by_index else named.get(word)
        if position is None:
            if by_index:
                skipping = ", and skip the N rows" if what == "row" else ""
                mend = f"Indices run from 0 to {len(indexed) - 1}{skipping}."
            else:
                mend = suggest(word, list(named)[:SUGGESTION_POOL], "Use its name there.")
            raise ModelError(f"the MPS file has no {what} '{word[:_QUOTED_WIDTH]}'", span, mend)
        if position in found:
            raise ModelError(f"the {what} '{word}' is listed twice", span, "Keep one of the two.")
        found[position] = None
    return np.array(list(found), np.int64)


def _is_index(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) <= _LONGEST_INDEX


def _with_interdiction(mps: Mps, aux: Aux, budget: float) -> tuple[list[MpsColumn], list[MpsRow]]:
    """Return the columns and rows with the interdicting leader added, in the order that the aux file's indices assume.

    The columns are x and then y. The rows are the budget, the file's rows, and then y_j + u_j x_j <= u_j for each j.
    """
    place = Span(aux.source, 1)
    if len(aux.interdiction_costs) != len(mps.columns):
        message = f"there are {len(aux.interdiction_costs)} IC lines for {len(mps.columns)} columns"
        raise ModelError(message, place, "Give one for each column of the MPS file.")
    column_names = NamePool([column.name for column in mps.columns])
    row_names = NamePool([row.name for row in mps.rows])
    rows = [MpsRow(row_names.fresh("budget"), place, "L", budget), *mps.rows]
    leader_columns = []
    follower_columns = []
    for column, cost in zip(mps.columns, aux.interdiction_costs):
        lower, upper = column.bounds
        if not abs(upper) < LARGEST_COEFFICIENT:
            message = f"'{column.name}' cannot be interdicted without an upper bound"
            raise ModelError(message, column.span, "Give it one.")
        linking_row = len(rows)
        rows.append(MpsRow(row_names.fresh(f"stopped_{column.name}"), column.span, "L", upper))

        # The budget has moved each of the file's rows down by one.
        entries = {(row if row == _OBJECTIVE_ROW else row + 1): value for row, value in column.entries.items()}
        entries[linking_row] = 1.0
        follower_columns.append(replace(column, lower=lower, upper=upper, entries=entries))

        name = column_names.fresh(f"stop_{column.name}")
        entries = {_BUDGET_ROW: cost, linking_row: upper}
        leader_columns.append(MpsColumn(name, column.span, integer=True, lower=0, upper=1, entries=entries))
    return [*leader_columns, *follower_columns], rows
