"""Local search over integer linking variables, with the general follower solve."""

import math
from collections.abc import Iterator

import numpy as np

from bilevel_dsl.methods.search import Search
from bilevel_dsl.problem.arrays import Floats, touches
from bilevel_dsl.problem.program import Rows
from bilevel_dsl.solvers.protocol import Status


class DecisionValues:
    """The worth of linking decisions, each worked out once and offered to the search."""

    def __init__(self, search: Search) -> None:
        problem, linking = search.problem, search.structure.linking
        self.search, self.columns = search, np.flatnonzero(linking)
        self.lower, self.upper = problem.lower[linking], problem.upper[linking]
        own = np.flatnonzero(
            ~touches(problem.matrix, ~linking) & ~np.isin(np.arange(problem.height), problem.rows.products.row)
        )
        self.rows = Rows(problem.matrix[own][:, self.columns], problem.row_lower[own], problem.row_upper[own])
        self._dense = self.rows.matrix.toarray() if len(own) * len(self.columns) < 1e6 else self.rows.matrix
        self._known: dict[bytes, float] = {}

    def __len__(self) -> int:
        return len(self._known)

    def violation(self, decision: Floats) -> float:
        """Of the rows that hold linking variables alone."""
        activity = self._dense @ decision
        return float(np.maximum(np.maximum(self.rows.lower - activity, activity - self.rows.upper) - 1e-9, 0.0).sum())

    def __call__(self, decision: Floats) -> float:
        if self.violation(decision):
            return math.inf
        key = (decision + 0.0).tobytes()
        if key not in self._known:
            self.search.clock.check()
            point = np.zeros(self.search.problem.width)
            point[self.columns] = decision
            outcome = self.search.offer_decision(point)
            self._known[key] = outcome.bound if outcome.status is Status.OPTIMAL else math.inf
        return self._known[key]


def _neighbours(values: DecisionValues, decision: Floats, random: np.random.Generator) -> Iterator[Floats]:
    ups, downs = (
        random.permutation(np.flatnonzero(room)) for room in (decision < values.upper, decision > values.lower)
    )
    moves = [*(([], [k]) for k in downs), *(([k], []) for k in ups)]
    swaps = random.permutation(len(ups) * len(downs))[:5000]
    for raised, lowered in [*moves, *(([ups[k // len(downs)]], [downs[k % len(downs)]]) for k in swaps)]:
        neighbour = decision.copy()
        neighbour[raised] += 1
        neighbour[lowered] -= 1
        yield neighbour


def descend(values: DecisionValues, decision: Floats, evaluations: int, random: np.random.Generator) -> Floats:
    """Take the first better step up, down or swap, until there is none or the evaluations are used up."""
    last, current = len(values) + evaluations, values(decision)
    while not values.search.finished:
        for neighbour in _neighbours(values, decision, random):
            if len(values) >= last:
                return decision
            if (value := values(neighbour)) < current - 1e-9:
                decision, current = neighbour, value
                break
        else:
            break
    return decision
