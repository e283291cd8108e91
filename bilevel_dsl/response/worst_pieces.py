"""The answer to report, where a helper in the leader's objective is a pessimistic follower's worst value.

Such a helper t has rows t >= a_i(y) for all optimal y (lowering/adversary.py). The objective holds t and not y, so any
optimal answer passes as the worst. The user's own objective has its value only at the answer that is worst for the
piece which sets t. That answer is the worst one for the objective with this piece in the place of t.
"""

from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Floats, Ints, as_row, entries
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.response.adversary import Worst, adversaries_of, worst_case
from bilevel_dsl.response.care import Care
from bilevel_dsl.response.completion import snapped
from bilevel_dsl.response.followers import Followers
from bilevel_dsl.response.pessimistic import ROW_TARGETS, targets
from bilevel_dsl.solvers.selection import Solvers


def _helpers(structure: Structure) -> list[Ints]:
    """The columns of each of the leader's helpers, with the outer ones first."""
    families = (family for family in reversed(structure.problem.column_names.families) if family.is_helper)
    columns = (np.arange(family.start, family.start + family.size) for family in families)
    return [each for each in columns if structure.leader_columns[each].all()]


def has_worst_pieces(structure: Structure) -> bool:
    return bool(structure.pessimistic_blocks.any()) and any(
        structure.problem.cost[each].any() for each in _helpers(structure)
    )


class WorstPieces:
    def __init__(self, structure: Structure, solvers: Solvers) -> None:
        self._structure = structure
        self._solvers = solvers

    def attained(self, point: Floats) -> Floats:
        """The point with that answer; or as it is, if the answer cannot be found."""
        structure, problem = self._structure, self._structure.problem
        worst = self._worst(structure, point)
        if worst is None:
            return point
        row, column, value = entries(as_row(self._cost_of_pieces(point, worst)))
        objective = Expressions(
            problem.width, problem.objective.constant, row, column, value, problem.objective.products
        )
        attaining = self._worst(Structure(replace(problem, objective=objective)), point)
        return point if attaining is None else snapped(structure, attaining.point)

    def _worst(self, structure: Structure, point: Floats) -> Worst | None:
        care = Care.by_ranges(structure)
        adversaries = adversaries_of(structure, Followers(structure, self._solvers, care), self._solvers, care)
        worst = worst_case(adversaries, point, lenient=True)
        return worst if isinstance(worst, Worst) else None

    def _cost_of_pieces(self, point: Floats, worst: Worst) -> Floats:
        """The objective, with each helper replaced by the piece that leaves it the least room."""
        structure, problem = self._structure, self._structure.problem
        sides = structure.fact(targets)
        at_worst = sides.evaluate(point) + worst.shares - sides.share_matrix(structure, point) @ point
        activity = problem.rows.evaluate(point)
        room = np.minimum(problem.row_upper - activity, activity - problem.row_lower)
        np.minimum.at(room, sides.rows, (sides.limit - at_worst)[ROW_TARGETS])

        cost, by_column = problem.cost.copy(), problem.matrix.tocsc()
        for column in np.concatenate(_helpers(structure)).tolist():
            own = slice(by_column.indptr[column], by_column.indptr[column + 1])
            rows, values = by_column.indices[own], by_column.data[own]
            holding = np.isfinite(np.where(cost[column] * values > 0, problem.row_lower[rows], problem.row_upper[rows]))
            if cost[column] and holding.any():
                tightest = np.argmin(np.where(holding, room[rows] / np.abs(values), np.inf))
                cost -= cost[column] / values[tightest] * problem.matrix[[rows[tightest]]].toarray()[0]
        return cost
