"""Which way would a helper's owner move it, if it were free to leave its true value?

An objective is *pushed* down, since all are minimised, and a row is pushed away from each side that it can break. An
expression that is pushed down pushes a column down wherever its slope in that column can be positive, and up wherever
it can be negative. A helper passes its pushes on to its pieces, and an atom to its argument.

Let t >= max of the a_i never be pushed up. Then lowering t to the maximum keeps every row and makes the objective no
worse, so the rows t >= a_i have the same optima in all other variables as the maximum itself. This is the convex
direction, which needs no binary.
"""

from dataclasses import dataclass

import numpy as np

from bilevel_dsl.analysis.intervals import Range, argument_range, function_range
from bilevel_dsl.lowering.boxes import Box
from bilevel_dsl.problem.arrays import Ints, Mask, entries, group_sum, mask_of
from bilevel_dsl.problem.atoms import Atoms
from bilevel_dsl.problem.bilevel import LEADER, Problem
from bilevel_dsl.problem.expressions import Expressions


@dataclass(frozen=True, eq=False)
class Pushes:
    """For each column. `box` bounds the other factor of a product, and must hold whether helpers are slack or not."""

    down: Mask
    up: Mask
    is_leaders: Mask
    box: Range
    atoms: Atoms

    @staticmethod
    def of_statements(problem: Problem, counted: Mask, declared: Box, box: Range) -> "Pushes":
        """Return the pushes of the objectives and of the `counted` rows."""
        none = np.zeros(problem.width, bool)
        pushes = Pushes(none, none.copy(), problem.column_owner == LEADER, box, problem.atoms)
        for objectives, by_leader in ((problem.objective, True), (problem.follower_objectives, False)):
            each = np.ones(len(objectives.constant), bool)
            pushes.add(objectives, each, ~each, each & by_leader)
        activity = declared.range(problem.rows)
        is_paired = mask_of(problem.complements.ravel(), problem.height)  # such a row may also have to be tight
        down = counted & (is_paired | (activity.high > problem.row_upper))
        up = counted & (is_paired | (activity.low < problem.row_lower))
        pushes.add(problem.rows, down, up, problem.row_owner == LEADER)
        return pushes

    def add(self, expressions: Expressions, down: Mask, up: Mask, by_leader: Mask) -> None:
        """Add the pushes of some expressions, of which those `by_leader` are the leader's."""
        products, width = expressions.products, expressions.width
        row, column, value = entries(expressions.matrix)
        # The product v a b has the slope v b in a, and v a in b.
        by_partner = self.box.at(np.r_[products.right, products.left]).scaled(np.tile(products.value, 2))
        keys = np.r_[row, products.row, products.row].astype(np.int64) * width + np.r_[column, products.factors]
        keys, entry = np.unique(keys, return_inverse=True)
        row, column = np.divmod(keys, max(width, 1))
        can_fall = group_sum(entry, np.r_[value, by_partner.low], len(keys)) < 0
        can_rise = group_sum(entry, np.r_[value, by_partner.high], len(keys)) > 0

        goes_down = (down[row] & can_rise) | (up[row] & can_fall)
        goes_up = (down[row] & can_fall) | (up[row] & can_rise)
        own = by_leader[row] == self.is_leaders[column]
        self.down[column[own & goes_down]] = True
        self.up[column[own & goes_up]] = True
        for is_leader in (True, False) if self.atoms else ():
            by_player = by_leader[row] == is_leader
            self._pass_on(column[by_player & goes_down], column[by_player & goes_up], is_leader)

    def _pass_on(self, pushed_down: Ints, pushed_up: Ints, is_leader: bool) -> None:
        """Pass one player's pushes on from the atoms among these columns to their arguments, by the slopes."""
        atoms = self.atoms
        down, up = np.isin(atoms.columns, pushed_down), np.isin(atoms.columns, pushed_up)
        if down.any() or up.any():
            factor, derivatives = atoms.functions.derivative()
            slope = function_range(derivatives, argument_range(atoms, self.box)).scaled(factor)
            can_rise, can_fall = slope.high > 0, slope.low < 0
            argument_down, argument_up = (down & can_rise) | (up & can_fall), (down & can_fall) | (up & can_rise)
            self.add(atoms.argument, argument_down, argument_up, np.full(len(atoms), is_leader))
