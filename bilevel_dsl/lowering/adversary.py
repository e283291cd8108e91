"""Whose is a helper of the leader's that depends on a pessimistic follower's answer?

The leader chooses before the follower breaks its ties, so its rows t >= a_i(y) must hold for all optimal y: t is the
worst value of the maximum. That is exact if t is pushed in the convex direction only, and is the only term of its row
or objective that depends on that follower. A sum of two terms is not at its worst where each of them is.

Any other such helper moves into the follower's block, at no cost. Its true value is always feasible there, so the
follower's answers stay the same, and the worst of them for the leader now includes the helper. The pushes turn round.
"""

import numpy as np

from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import holds_variables
from bilevel_dsl.lowering.extrema import Extremum
from bilevel_dsl.lowering.pieces import Pieces
from bilevel_dsl.problem.arrays import Mask, Sparse, entries, looked_up, mask_of, sparse
from bilevel_dsl.problem.bilevel import LEADER, Problem
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.expressions import Expressions


class Dependence:
    """The pessimistic followers that each column depends on: its own, or for a leader's helper those of its pieces."""

    def __init__(self, problem: Problem, leaders_helpers: list[Pieces]) -> None:
        """Each helper comes after those inside it."""
        self._problem = problem
        self._helpers = leaders_helpers
        answers = np.flatnonzero(looked_up(problem.pessimistic, np.maximum(problem.column_owner, LEADER), False))
        shape = problem.width, problem.follower_count
        self._direct = sparse(answers, problem.column_owner[answers], np.ones(len(answers)), shape)
        self._through = 0 * self._direct
        for pieces in leaders_helpers:
            piece, follower, _ = entries(_pattern(pieces.expressions) @ (self._direct + self._through))
            own = sparse(pieces.columns[pieces.member[piece]], follower, np.ones(len(piece)), shape)
            self._through = self._through + own.sign()

    def followers(self, pieces: Pieces) -> Sparse:
        return self._through[pieces.columns]

    def not_alone(self, counted: Mask) -> Mask:
        """Return the helpers that share a follower with another term, or stand beside a product.

        The objective, the `counted` rows of the leader's and the helpers' pieces are searched.
        """
        problem = self._problem
        found = np.zeros(problem.width, bool)
        uses = [(problem.objective, np.ones(1, bool)), (problem.rows, counted & (problem.row_owner == LEADER))]
        uses += [(pieces.expressions, np.ones(len(pieces.member), bool)) for pieces in self._helpers]
        for expressions, rows in uses:
            pattern = _pattern(expressions)
            through = pattern @ self._through
            row, _, count = entries(through + (pattern @ self._direct).sign().multiply(through.sign()))
            crowded = mask_of(np.r_[row[count > 1], expressions.products.row], len(rows)) & rows
            found[pattern[crowded].indices] = True
        for pieces in self._helpers:
            found[pieces.columns[pieces.member[pieces.expressions.products.row]]] = True
        return found


def _pattern(expressions: Expressions) -> Sparse:
    """Return a one for each expression and each column that it holds."""
    row, column, _ = entries(expressions.matrix)
    products = expressions.products
    rows, columns = np.r_[row, products.row, products.row], np.r_[column, products.factors]
    return sparse(rows, columns, np.ones(len(rows)), expressions.matrix.shape).sign()


def adversary_of(
    extremum: Extremum, pieces: Pieces, dependence: Dependence, problem: Problem, model: ast.Model
) -> ast.Player:
    """Return the follower into whose block the helper can move, or raise a `ModelError`."""
    member, follower, _ = entries(dependence.followers(pieces))
    family = problem.follower_names.family_of(int(follower[0]))
    player = next(player for player in model.followers if player.name == family.name)
    # Each member must depend on the one follower that has its own indices, and on no other's variables.
    fits = (
        set(player.domain.names) <= set(extremum.variable.domain.names) and family.size > follower.max() - family.start
    )
    fits = fits and follower.min() >= family.start
    for index, positions in zip(family.indices, family.positions) if fits else ():
        fits = fits and (positions[follower - family.start] == pieces.frame.positions[index][member]).all()
    others = {variable.name for other in model.followers if other is not player for variable in other.variables}
    if not fits or any(holds_variables(piece.expression, others) for piece in extremum.pieces):
        message = f"the pessimistic stance cannot be used: this '{extremum.function}' is not about one follower alone"
        mend = "Apply it to one follower's variables, under that follower's own indices, or use --stance optimistic."
        raise ModelError(message, extremum.variable.span, mend)
    return player
