"""An MPS file and its aux file as a ground problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bilevel_dsl.data.aux_file import Aux, Word
from bilevel_dsl.data.mps_file import Mps, MpsColumn, MpsRow
from bilevel_dsl.ground.grounder import with_infinities
from bilevel_dsl.problem.arrays import Floats, Ints, mask_of
from bilevel_dsl.problem.bilevel import LEADER, Expressions, Problem
from bilevel_dsl.problem.errors import Diagnostic, ModelError, Span, suggest
from bilevel_dsl.problem.limits import LARGEST_COEFFICIENT
from bilevel_dsl.problem.names import Catalog, Family, NamePool


@dataclass(frozen=True)
class FlatInstance:
    """A problem that has no algebra."""

    problem: Problem
    warnings: list[Diagnostic] = field(default_factory=list)

    def check(self) -> Problem:
        return self.problem


def mibs_problem(mps: Mps, aux: Aux) -> Problem:
    goal = mps.objective or MpsRow("objective", Span(mps.source), "N")
    flip = 1 if aux.budget is None else -1
    columns, rows = (mps.columns, mps.rows) if aux.budget is None else _with_interdiction(mps, aux, aux.budget)
    own_columns, own_rows = _positions(aux.columns, columns, "column", aux), _positions(aux.rows, rows, "row", aux)
    column_owner = np.where(mask_of(own_columns, len(columns)), 0, LEADER)
    row_owner = np.where(mask_of(own_rows, len(rows)), 0, LEADER)
    table = np.array([(r, c, v) for c, column in enumerate(columns) for r, v in column.entries.items()]).reshape(-1, 3)
    row, column, value = table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2]
    integer = np.array([each.integer for each in columns], bool)
    lower, upper = _sides([each.bounds for each in columns], columns)
    row_lower, row_upper = _sides([each.sides for each in rows], rows)
    if not abs(goal.rhs) < LARGEST_COEFFICIENT:
        raise ModelError("the objective's constant is infinite", goal.span, "Correct its entry under RHS.")
    in_rows, sign, width = row >= 0, flip * mps.sense, len(columns)
    return Problem(
        lower=np.where(integer, np.ceil(lower - 1e-9) + 0.0, lower),
        upper=np.where(integer, np.floor(upper + 1e-9), upper),
        integer=integer,
        column_owner=column_owner,
        rows=Expressions(width, np.zeros(len(rows)), row[in_rows], column[in_rows], value[in_rows]),
        row_lower=row_lower,
        row_upper=row_upper,
        row_owner=row_owner,
        objective=Expressions(
            width, np.array([-sign * goal.rhs]), row[~in_rows] + 1, column[~in_rows], sign * value[~in_rows]
        ),
        sense=mps.sense,
        follower_objectives=Expressions(
            width, np.zeros(1), 0 * own_columns, own_columns, aux.sense * np.array(aux.costs)
        ),
        follower_sense=np.array([aux.sense]),
        pessimistic=np.zeros(1, bool),
        column_names=_catalog(columns, column_owner),
        row_names=_catalog(rows, row_owner),
        follower_names=Catalog((Family("lower", 0, player="lower", span=Span(aux.source)),)),
        objective_names=Catalog(
            (Family(goal.name, LEADER, player="upper", span=goal.span), Family("objective", 0, player="lower"))
        ),
    )


def _sides(pairs: list[tuple[float, float]], lines: Sequence[MpsColumn | MpsRow]) -> tuple[Floats, Floats]:
    lower, upper = with_infinities(np.array(pairs, float).reshape(-1, 2).T)
    for at in np.flatnonzero(~((lower < math.inf) & (upper > -math.inf))).tolist():
        raise ModelError(f"'{lines[at].name}' would have to be infinite", lines[at].span, "Correct its bound or side.")
    return lower, upper


def _catalog(lines: Sequence[MpsColumn | MpsRow], owner: Ints) -> Catalog:
    players = np.where(owner == LEADER, "upper", "lower").tolist()
    return Catalog(tuple(Family(line.name, k, player=players[k], span=line.span) for k, line in enumerate(lines)))


def _positions(words: list[Word], lines: Sequence[MpsColumn | MpsRow], what: str, aux: Aux) -> Ints:
    named = {" ".join(line.name.split()): k for k, line in enumerate(lines)}
    by_index = not aux.by_name and all(word.isascii() and word.isdigit() and len(word) < 12 for word, _ in words)
    # MibS drops every N row as it reads, so an index skips them.
    indexed = dict(enumerate(k for k, line in enumerate(lines) if not (isinstance(line, MpsRow) and line.kind == "N")))
    found: dict[int, None] = {}
    for word, span in words:
        position = indexed.get(int(word)) if by_index else named.get(word)
        if position is None:
            mend = (
                f"Indices run from 0 to {len(indexed) - 1}{', and skip the N rows' * (what == 'row')}."
                if by_index
                else suggest(word, list(named)[:2000], "Use its name there.")
            )
            raise ModelError(f"the MPS file has no {what} '{word[:40]}'", span, mend)
        if position in found:
            raise ModelError(f"the {what} '{word}' is listed twice", span, "Keep one of the two.")
        found[position] = None
    return np.array(list(found), np.int64)


def _with_interdiction(mps: Mps, aux: Aux, budget: float) -> tuple[list[MpsColumn], list[MpsRow]]:
    """The leader's binaries come first and its budget is row 0; each binary switches one column off."""
    place = Span(aux.source, 1)
    if len(aux.interdiction_costs) != len(mps.columns):
        message = f"there are {len(aux.interdiction_costs)} IC lines for {len(mps.columns)} columns"
        raise ModelError(message, place, "Give one for each column of the MPS file.")
    column_names, row_names = NamePool([c.name for c in mps.columns]), NamePool([r.name for r in mps.rows])
    rows, switches, items = [MpsRow(row_names.fresh("budget"), place, "L", budget), *mps.rows], [], []
    for column, cost in zip(mps.columns, aux.interdiction_costs):
        lower, upper = column.bounds
        if not abs(upper) < LARGEST_COEFFICIENT:
            raise ModelError(
                f"'{column.name}' cannot be interdicted without an upper bound", column.span, "Give it one."
            )
        moved = {row + (row >= 0): value for row, value in column.entries.items()}
        items.append(MpsColumn(column.name, column.span, column.integer, lower, upper, moved | {len(rows): 1.0}))
        switches.append(
            MpsColumn(column_names.fresh(f"stop_{column.name}"), column.span, True, 0, 1, {0: cost, len(rows): upper})
        )
        rows.append(MpsRow(row_names.fresh(f"stopped_{column.name}"), column.span, "L", upper))
    return [*switches, *items], rows
