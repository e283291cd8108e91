"""Parts of a problem that share nothing: no row, no product, and no term of a follower's marginal cost.

Each part is a bilevel problem of its own, under either stance. A follower's objective is a sum over the parts, so its
optimal answers and its duals are those of each part, put side by side. The leader's objective is such a sum too, and so
are its best and its worst case. The optimum is therefore the sum of the parts' optima.
"""

from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.requirements import OtherKind
from bilevel_dsl.analysis.scaling import with_scaled_objective
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.presolve.reduction import expressions
from bilevel_dsl.problem.arrays import Ints, Mask, components, entries, mask_of
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import Diagnostic
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.products import Products

MOST_GROUPS = 32  # more parts are put in groups, each of which splits again; so the work stays near linear


def part_numbers(structure: Structure) -> Ints:
    """The part of each column, and then of each row. Whatever has no linking variable is left with part 0."""
    problem = structure.problem
    width = problem.width
    row, column, _ = entries(problem.matrix)
    in_rows, in_objective = problem.rows.products, problem.objective.products
    own, other, _ = entries(structure.cross + structure.hessian)
    edges = [
        (width + row, column),
        (width + in_rows.row, in_rows.left),
        (in_rows.left, in_rows.right),
        (in_objective.left, in_objective.right),
        (own, other),
        (problem.dual_columns, width + problem.dual_rows),
        (width + problem.complements[:, 0], width + problem.complements[:, 1]),
    ]
    first, second = (np.concatenate(ends) for ends in zip(*edges))
    component = components(first, second, width + problem.height)
    is_linked = mask_of(component[:width][structure.linking], len(component))
    return np.where(is_linked, np.cumsum(is_linked) - 1, 0)[component]


def part_count(structure: Structure) -> int:
    return int(structure.fact(part_numbers).max(initial=0)) + 1


def several_parts(structure: Structure) -> Diagnostic | None:
    """The requirement of `--method parts`."""
    if part_count(structure) > 1:
        return None
    kind = "a model that falls into parts which share nothing"
    return OtherKind(f"it is for {kind}, but this one is of a piece", made_for=kind)


def groups(structure: Structure) -> list[tuple[Mask, Structure]]:
    """The columns and the problem of each part, or of each group of parts."""
    problem, count = structure.problem, part_count(structure)
    group = structure.fact(part_numbers) * min(count, MOST_GROUPS) // count
    members = [np.split(group == number, [problem.width]) for number in range(min(count, MOST_GROUPS))]
    return [
        (columns, Structure(with_scaled_objective(subproblem(problem, columns, rows)))) for columns, rows in members
    ]


def subproblem(problem: Problem, columns: Mask, rows: Mask) -> Problem:
    """Some of the parts, with their names and their scale. The objective's constant is left out."""
    kept_columns, kept_rows = np.flatnonzero(columns), np.flatnonzero(rows)
    new_column, new_row = np.cumsum(columns) - 1, np.cumsum(rows) - 1

    def restricted(old: Expressions, kept: Mask) -> Expressions:
        """A term in other columns is dropped. It can only be in an objective, and is a constant there."""
        terms = old.products
        terms = terms.select(kept[terms.row] & columns[terms.left] & columns[terms.right])
        terms = Products((np.cumsum(kept) - 1)[terms.row], new_column[terms.left], new_column[terms.right], terms.value)
        return expressions(old.matrix[np.flatnonzero(kept)][:, kept_columns], np.zeros(kept.sum()), terms)

    owner = problem.column_owner[columns]
    return replace(
        problem,
        lower=problem.lower[columns],
        upper=problem.upper[columns],
        integer=problem.integer[columns],
        column_owner=owner,
        column_names=problem.column_names.selected(kept_columns),
        rows=restricted(problem.rows, rows),
        row_lower=problem.row_lower[rows],
        row_upper=problem.row_upper[rows],
        row_owner=problem.row_owner[rows],
        row_names=problem.row_names.selected(kept_rows),
        row_scale=problem.row_factors[rows],
        objective=restricted(problem.objective, np.ones(1, bool)),
        follower_objectives=restricted(problem.follower_objectives, np.ones(problem.follower_count, bool)),
        pessimistic=problem.pessimistic & mask_of(owner[owner >= 0], problem.follower_count),
        complements=new_row[problem.complements[rows[problem.complements[:, 0]]]],
        dual_rows=new_row[problem.dual_rows[rows[problem.dual_rows]]],
    )
