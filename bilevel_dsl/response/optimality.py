"""Could a follower do better than its answer y? The test looks only at what differs between y and a fresh answer y*.

Comparing the two objective values would not do: a tolerance on a total grows with its terms, so a large term that both
answers share would hide a real gain. A block with the objective f(y) = c'y + y'Hy / 2 must pass two tests instead.

1. Continuous variables, with the integers held. As f is convex, y is optimal if and only if it is optimal for the
   *tangent LP*, whose cost is the gradient g = c + H y. For optimal duals u of that LP, and its optimum y*,

       g'(y - y*) = sum over the rows and bounds s of u_s * slack_s(y).

   No term is negative, so y is optimal if and only if every side with a non-zero dual is tight. Each side is judged
   alone, against its own tolerance.

2. Integer variables. The block is solved afresh, and

       f(y) - f(y*) = (c + H (y + y*) / 2)'(y - y*),

   in which whatever the two answers share has cancelled. It must not exceed the error of the terms that are left.

Test 1 takes a side with a little slack as tight. Where that side is nearly parallel to another, its dual is large, and
the optimum of a quadratic block may be far away. All optima of a convex QP have the same gradient, so a quadratic block
that passes only by such a slack must also have  H (y - y*) = 0  within tolerance.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import ROUNDING, Floats, Mask, group_sum, mask_of
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Program
from bilevel_dsl.response.care import Care
from bilevel_dsl.response.followers import FollowerProgram, Followers, with_integers_rounded
from bilevel_dsl.response.tolerances import ABSOLUTE, tolerances
from bilevel_dsl.solvers.protocol import Status
from bilevel_dsl.solvers.selection import Solvers

_GRADIENT_ROOM = 4  # times a cost's tolerance: the variables may each be off by a row's tolerance, beside their own


class _ContinuousTest(NamedTuple):
    """What test 1 found."""

    gains: Floats  # of each block
    polished: Floats  # the point, with the linear blocks' continuous variables at the tangent LP's optimum
    by_tolerance: Mask | bool = False  # the blocks in which a side with a dual has some slack


class Optimality:
    """Tests the followers' answers in a point that meets every row and bound within tolerance."""

    def __init__(self, structure: Structure, solvers: Solvers, followers: Followers) -> None:
        self._structure = structure
        self._followers = followers
        self._tolerances = structure.fact(tolerances)
        self._care = Care.by_ranges(structure)
        # Test 1 turns on which duals are zero, so its LP is certified however well the model is scaled.
        certified = replace(self._care, blocks=np.ones(structure.block_count, bool))
        blocks = structure.blocks_with(~structure.problem.integer)
        self.duals = np.zeros(structure.problem.height)  # of the last tangent LP, which are optimal if the answer is
        self._continuous = FollowerProgram.of_blocks(structure, blocks, solvers, certified) if blocks.any() else None

    def gains(self, point: Floats) -> Floats | Status:
        """What each block could gain, in weighted units; zero within tolerance. A status if one has no optimum."""
        structure = self._structure
        found = self._test_continuous(point)
        if isinstance(found, Status):
            return found
        gains = found.gains
        in_doubt = structure.quadratic_blocks & ((gains > 0) | found.by_tolerance)
        if not structure.integer_blocks.any() and not in_doubt.any():
            return gains
        fresh = self._followers.solve(point, lenient=True)
        if fresh.status is not Status.OPTIMAL:
            return fresh.status
        # The tangent LP overstates what a quadratic block can gain. Its verdict stands, with the true gain as figure.
        true_gains = self._difference(point, point, fresh.point)
        fails = (gains > 0) | self._other_gradient(point, fresh.point)
        gains = np.where(in_doubt & fails & (true_gains > 0), true_gains, gains)
        return np.maximum(gains, self._test_integers(point, found.polished, fresh.point))

    def _other_gradient(self, point: Floats, fresh: Floats) -> Mask:
        """The continuous blocks in which H (y - y*) is not zero."""
        structure = self._structure
        differs = np.abs(structure.hessian @ (point - fresh)) > _GRADIENT_ROOM * self._tolerances.of_costs(point)
        return structure.blocks_with(differs) & ~structure.integer_blocks

    def _test_continuous(self, point: Floats) -> _ContinuousTest | Status:
        """Test 1, on all blocks that have a continuous variable."""
        structure = self._structure
        follower = self._continuous
        if follower is None:
            return _ContinuousTest(np.zeros(structure.block_count), point)
        tangent = self._tangent_lp(follower, point)
        outcome = follower.solve(tangent)
        if outcome.status is Status.UNBOUNDED and structure.quadratic_blocks.any():
            # A quadratic block may be bounded though its tangent LP is not. The ray shows only that it can gain.
            moving = follower.columns if outcome.direction is None else follower.columns[outcome.direction != 0]
            gaining = mask_of(structure.column_block[moving], structure.block_count)
            return _ContinuousTest(np.where(gaining, 1.0, 0.0), point)
        if outcome.point is None or outcome.duals is None or outcome.reduced_costs is None:
            return outcome.status

        self.duals[follower.rows] = outcome.duals
        duals = np.r_[outcome.reduced_costs, outcome.duals]
        terms, has_slack = self._slackness_terms(follower, tangent, point, duals)
        block_of_term = np.r_[structure.column_block[follower.columns], structure.row_block[follower.rows]]
        step = np.zeros(len(point))
        step[follower.columns] = outcome.point - point[follower.columns]
        step[structure.columns_in(structure.quadratic_blocks)] = 0.0
        gains = group_sum(block_of_term, terms, structure.block_count)
        return _ContinuousTest(gains, point + step, mask_of(block_of_term[has_slack], structure.block_count))

    def _tangent_lp(self, follower: FollowerProgram, point: Floats) -> Program:
        """Minimise g'y with the integers held, over rows and bounds that are widened to admit the point's answer."""
        program = follower.at(point, lenient=True)
        answer = point[follower.columns]
        return replace(
            program.relaxed(),
            cost=program.cost + (self._structure.hessian @ point)[follower.columns],
            cost_products=Products(),
            cost_noise=program.cost_noise + self._tolerances.of_costs(point)[follower.columns],
            lower=np.where(program.integer, answer, np.minimum(program.lower, answer)),
            upper=np.where(program.integer, answer, np.maximum(program.upper, answer)),
        )

    def _slackness_terms(
        self, follower: FollowerProgram, tangent: Program, point: Floats, duals: Floats
    ) -> tuple[Floats, Mask]:
        """The terms |u_s| * slack_s(y), with a slack within tolerance taken as zero. Columns come before rows.

        The mask says which sides have a dual, and more slack than rounding.
        """
        answer = point[follower.columns]
        values = np.r_[answer, tangent.matrix @ answer]
        lower_slack = values - np.r_[tangent.lower, tangent.row_lower]
        upper_slack = np.r_[tangent.upper, tangent.row_upper] - values
        allowed = np.r_[
            self._tolerances.of_columns(point)[follower.columns], self._tolerances.of_rows(point)[follower.rows]
        ]
        slack = np.where(duals > 0, lower_slack, upper_slack)
        terms = np.abs(duals) * np.where((duals != 0) & (slack > allowed), slack, 0.0)
        has_slack = (duals != 0) & (slack > ROUNDING * np.maximum(np.abs(values), 1.0))
        if not terms.any():
            return terms, has_slack
        # The costs are known only within their tolerance, so other duals may be as good and fit the point. By Farkas'
        # lemma such duals exist if and only if no feasible direction lowers the cost.
        cone = _feasible_directions(tangent, at_lower=lower_slack <= allowed, at_upper=upper_slack <= allowed)
        no_descent = follower.solve(cone).status is Status.OPTIMAL
        return np.zeros_like(terms) if no_descent else terms, has_slack

    def _test_integers(self, point: Floats, polished: Floats, fresh: Floats) -> Floats:
        """Test 2, on the blocks in which the fresh answer has other integers.

        The point's answer enters polished, so that slack which test 1 allowed is not counted against its integers.
        """
        structure = self._structure
        integer = structure.problem.integer
        answer = with_integers_rounded(polished, integer)
        gains = self._difference(point, answer, fresh)
        other_integers = structure.blocks_with(integer & (np.abs(answer - fresh) > 0))
        significant = gains > self._difference_error(point, answer, fresh)
        return np.where(other_integers & significant, gains, 0.0)

    def _difference(self, decision: Floats, first: Floats, second: Floats) -> Floats:
        """Each block's f(first) - f(second), with the costs that the decision sets."""
        structure = self._structure
        midpoint_gradient = structure.costs_at(decision) + structure.hessian @ (first + second) / 2
        return structure.by_block(midpoint_gradient * (first - second))

    def _difference_error(self, decision: Floats, answer: Floats, fresh: Floats) -> Floats:
        """How far each block's f(answer) - f(fresh) may be off: the sum over its columns j of

            (error of g_j) * |y_j - y*_j|  +  (size of g_j) * min(|y_j - y*_j|, error of y*_j).

        A column in which the answers agree adds nothing. The second part is for continuous columns alone.
        """
        structure = self._structure
        distance = np.abs(answer - fresh)
        cost_size = np.abs(structure.cost) + (abs(structure.cross) + abs(structure.hessian)) @ np.abs(answer)
        cost_error = self._tolerances.of_costs(decision) + ROUNDING * cost_size
        certified = structure.columns_in(self._care.blocks)
        fresh_error = np.where(certified, 0.0, ABSOLUTE) + ROUNDING * np.abs(fresh)
        from_values = np.where(structure.problem.integer, 0.0, cost_size * np.minimum(distance, fresh_error))
        return structure.by_block(cost_error * distance + from_values)


def _feasible_directions(program: Program, *, at_lower: Mask, at_upper: Mask) -> Program:
    """The LP over the directions that cross no tight side. It is bounded if and only if none of them lowers the cost.

    The masks say which sides are tight, columns before rows.
    """
    lower = np.where(at_lower, 0.0, -np.inf)
    upper = np.where(at_upper, 0.0, np.inf)
    width = program.width
    cone = program.within(lower[:width], upper[:width])
    return replace(cone, row_lower=lower[width:], row_upper=upper[width:], side_noise=0.0)
