"""Choosers and a single price p for all sites: branch and bound over the price's range.

On a piece (low, high] of that range, the high-point relaxation becomes a tight LP:

    an alternative that is worse than abstaining all over the piece is never picked,
    and each term  v p y  of the leader's objective is at least  min(v low, v high) y.

A piece is split at a threshold, which is a price at which some alternative ties with abstaining. One with no threshold
inside goes to the MILP, whose constants are small there. The first piece holds its lower end too. So the pieces cover
the range, and the least of their bounds is valid.

For an integer price each threshold is rounded down. A whole price beyond that is beyond the threshold too.
"""

import heapq
import math
from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis import requirements as needs
from bilevel_dsl.analysis.bounds.linking import linking_box
from bilevel_dsl.analysis.bounds.usable import with_proved_bounds
from bilevel_dsl.analysis.patterns.choices import TIE, Choices, recognise_choices
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Ints, group_sum
from bilevel_dsl.problem.program import Program
from bilevel_dsl.reformulate.choice_followers import ChoiceFollowers, too_dear
from bilevel_dsl.reformulate.high_point import relaxation
from bilevel_dsl.search.state import Search
from bilevel_dsl.subroutines.single_level import solve_single_level


def only_price(structure: Structure) -> int | None:
    """The column of the one price, if every term of the leader's objective that has a product is it times a pick."""
    choices, problem = structure.fact(recognise_choices), structure.problem
    if not isinstance(choices, Choices) or not needs.meets(structure, needs.optimistic, needs.plain_leader):
        return None
    prices = np.unique(choices.price[choices.price >= 0])
    if len(prices) != 1 or len(problem.rows.products):
        return None
    products = problem.objective.products
    has_price = (products.left == prices[0]) | (products.right == prices[0])
    is_revenue = has_price & np.isin(products.left + products.right - prices[0], choices.column)
    return int(prices[0]) if is_revenue.all() else None


class PriceRange:
    def __init__(self, search: Search, price: int) -> None:
        structure = search.structure
        choices = structure.fact(recognise_choices)
        assert isinstance(choices, Choices)
        self._search = search
        self._price = price
        self._choices = choices
        self._lower, self._upper = structure.fact(linking_box)
        products = search.problem.objective.products
        self._per_unit = group_sum(products.left + products.right - price, products.value, search.problem.width)
        self._relaxation = structure.fact(relaxation).without_products().relaxed()
        self._solver = search.solvers.free.open()
        may_abstain = (choices.slope != 0) & ~choices.must_pick[choices.chooser]
        self._threshold = np.full(len(may_abstain), np.inf)  # of each alternative
        cost, slope = choices.cost[may_abstain], choices.slope[may_abstain]
        is_whole = search.problem.integer[price]
        self._threshold[may_abstain] = np.floor(-cost / slope + TIE / np.abs(slope)) if is_whole else -cost / slope

    def _never_picked(self, low: float, high: float) -> Ints:
        choices, width = self._choices, self._search.problem.width
        never = too_dear(choices, np.full(width, low), np.full(width, high))
        if low > self._lower[self._price]:
            never |= (choices.slope > 0) & (self._threshold <= low)
        return choices.column[never]

    def relaxed(self, low: float, high: float) -> Program:
        cost = self._search.problem.cost + np.minimum(self._per_unit * low, self._per_unit * high)
        program = with_proved_bounds(self._relaxation, np.array([self._price]), np.array([low]), np.array([high]))
        return replace(program.with_fixed(self._never_picked(low, high), 0.0), cost=cost)

    def run(self) -> None:
        search = self._search
        pieces = [(-math.inf, self._lower[self._price], self._upper[self._price])]  # each with its bound
        settled = math.inf
        while pieces and not search.finished:
            bound, low, high = heapq.heappop(pieces)
            inside = np.unique(self._threshold[(self._threshold > low) & (self._threshold < high)])
            if search.closes(bound):
                settled = min(settled, bound)
            elif len(inside):
                middle = inside[len(inside) // 2]
                for ends in ((low, middle), (middle, high)):
                    heapq.heappush(pieces, (max(bound, self._solver.solve(self.relaxed(*ends)).bound), *ends))
            else:
                elsewhere = min(settled, pieces[0][0] if pieces else math.inf)
                settled = min(settled, max(bound, self._solve_milp(low, high, elsewhere)))
            search.raise_bound(min(settled, pieces[0][0] if pieces else math.inf))
            search.clock.check()

    def _solve_milp(self, low: float, high: float, elsewhere: float) -> float:
        lower, upper = self._lower.copy(), self._upper.copy()
        lower[self._price], upper[self._price] = low, high
        reformulated = ChoiceFollowers().within(self._search.structure, lower, upper)
        program = reformulated.program.with_fixed(self._never_picked(low, high), 0.0)
        return solve_single_level(self._search, replace(reformulated, program=program), ceiling=elsewhere)
