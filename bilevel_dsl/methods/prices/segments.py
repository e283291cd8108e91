"""`--method segments`: prices over linear demand curves (analysis/patterns/demands.py).

The kinks cut each price's range into segments `[l_s, u_s]`. On each, the leader's objective is a convex quadratic
`q_s(p)`. A binary z_s picks the segment, and `p_s = z_s p`:

    p = sum_s p_s,      l_s z_s <= p_s <= u_s z_s,      sum_s z_s = 1,
    cost_s >= q_s(t) z_s + q_s'(t) (p_s - t z_s)        for each point t of a list.

These are perspective cuts (Frangioni and Gentile). The tangents lie below q_s, so the MILP is a relaxation. With
all of them it is the convex hull for each price. The segments that it picks are solved exactly, as a convex QP. With
the tangents at that optimum the MILP gives these segments their true value, so it never picks them again in error.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from bilevel_dsl.analysis.bounds.linking import linking_box
from bilevel_dsl.analysis.bounds.propagation import rounded_inwards
from bilevel_dsl.analysis.patterns.demands import Demands, recognise_demands
from bilevel_dsl.problem.arrays import Floats, Ints, Mask, group_members, selector, sparse
from bilevel_dsl.problem.builder import Builder
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Program, Rows
from bilevel_dsl.search.state import Search
from bilevel_dsl.solvers.certified.solver import Certified
from bilevel_dsl.solvers.protocol import Status, needs
from bilevel_dsl.subroutines.prices.inverse import leaders_part

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Segments:
    """On each, the leader's terms in the quantities of its price are `(square p + linear) p + constant`."""

    price: Ints  # its column
    lower: Floats
    upper: Floats
    square: Floats
    linear: Floats
    constant: Floats

    @staticmethod
    def of(demands: Demands, lowest: Floats, integer: Mask) -> "Segments":
        """`lowest` is each column's lower bound. An integer price's segments end at whole numbers."""
        prices, group = np.unique(demands.price, return_inverse=True)
        parts = []
        for price, own in zip(prices.tolist(), group_members(group, len(prices))):
            one = Demands(*(values[own] for values in vars(demands).values()))
            ends = np.unique(np.r_[lowest[price], one.kinks.clip(lowest[price], one.highest).ravel(), one.highest[0]])
            lower, upper = (ends[:-1], ends[1:]) if len(ends) > 1 else (ends, ends)
            # y = a + b p within each segment
            middle = one.at((lower + upper)[:, None] / 2)
            is_free = (one.lower < middle) & (middle < one.upper)
            a, b = np.where(is_free, one.intercept, middle), np.where(is_free, one.slope, 0.0)
            square = b @ one.per_price + b**2 @ one.square
            linear = b @ one.cost + a @ one.per_price + 2 * (a * b) @ one.square
            parts.append((np.full(len(lower), price), lower, upper, square, linear, a @ one.cost + a**2 @ one.square))
        columns, lower, upper, *terms = map(np.concatenate, zip(*parts))
        lower, upper = rounded_inwards(lower, upper, integer[columns])
        return Segments(*(values[lower <= upper] for values in (columns, lower, upper, *terms)))


def run(search: Search) -> None:
    demands = search.structure.fact(recognise_demands)
    assert isinstance(demands, Demands)
    segments = Segments.of(demands, search.structure.fact(linking_box)[0], search.problem.integer)
    _log.info("%d segments", len(segments.price))
    master = _Master(search, segments)
    every = np.arange(len(segments.price))
    for points in (segments.lower, (segments.lower + segments.upper) / 2, segments.upper):
        master.add_tangents(every, points)
    tried: set[bytes] = set()
    while not search.finished:
        request = search.request(on_bound=search.raise_bound)
        outcome = search.open_solver(needs(master.program)).solve(master.program, request)
        search.raise_bound(outcome.bound)
        if outcome.point is None:
            return
        picked = np.flatnonzero(outcome.point[master.picks] > 1 / 2)
        exact = master.exact_program(picked, outcome.point)
        best = search.solvers.on(search.closing).make(Certified).solve(exact)
        if best.point is None:
            return
        point = np.zeros(search.problem.width)
        point[search.structure.leader_columns] = best.point
        point[demands.columns] = demands.at(point[demands.price])
        search.offer_outcome(replace(best, point=point), exact=True)
        search.end_iteration()
        if outcome.status is not Status.OPTIMAL or best.point.tobytes() in tried:
            return
        tried.add(best.point.tobytes())
        prices = point[segments.price]
        # A price at a kink is in the next segment too.
        near = np.flatnonzero((segments.lower <= prices) & (prices <= segments.upper))
        master.add_tangents(np.union1d(near, picked), prices)


class _Master:
    def __init__(self, search: Search, segments: Segments) -> None:
        self._segments = segments
        self._leaders = leaders_part(search)
        self._place = (np.cumsum(search.structure.leader_columns) - 1)[segments.price]
        builder, count = Builder(self._leaders), len(segments.price)
        self.picks = builder.add_columns(count, 0.0, 1.0, "pick", integer=True)
        self._prices = builder.add_columns(count, segments.lower.clip(max=0), segments.upper.clip(0), "price")
        self._costs = builder.add_columns(count, -np.inf, np.inf, "cost", cost=1.0)
        places, group = np.unique(self._place, return_inverse=True)
        by_price, pick = sparse(group, np.arange(count), np.ones(count), (len(places), count)), builder.pick
        builder.add_rows(by_price @ pick(self.picks), 1.0, 1.0, "one_segment")
        builder.add_rows(by_price @ pick(self._prices) - pick(places), 0.0, 0.0, "price")
        builder.add_rows(pick(self._prices) - pick(self.picks, segments.lower), 0.0, np.inf, "floor")
        builder.add_rows(pick(self._prices) - pick(self.picks, segments.upper), -np.inf, 0.0, "cap")
        self.program = builder.build()

    def add_tangents(self, which: Ints, points: Floats) -> None:
        """`points` has an entry for every segment."""
        segments, width = self._segments, self.program.width
        slope = 2 * segments.square * points + segments.linear
        at_zero = segments.constant - segments.square * points**2
        matrix = (
            selector(self._costs, width) - selector(self._prices, width, slope) - selector(self.picks, width, at_zero)
        )
        self.program = self.program.with_rows(Rows(matrix[which], np.zeros(len(which)), np.full(len(which), np.inf)))

    def exact_program(self, picked: Ints, point: Floats) -> Program:
        """The convex QP of these segments, with the leader's integers as they are at the master's point."""
        segments, leaders, places = self._segments, self._leaders, self._place[picked]
        cost = leaders.cost.copy()
        cost[places] += segments.linear[picked]
        squares = Products(np.zeros_like(places), places, places, segments.square[picked].clip(0)).merged()
        program = replace(leaders, cost=cost, cost_products=squares)
        integers = np.flatnonzero(leaders.integer)
        program = program.with_bounds(places, segments.lower[picked], segments.upper[picked])
        return program.with_fixed(integers, np.round(point[integers]))
