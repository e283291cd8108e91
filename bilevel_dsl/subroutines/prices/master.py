"""Solve a relaxation of a pricing problem, and let the followers answer the prices that it finds."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints, Mask
from bilevel_dsl.problem.program import Program
from bilevel_dsl.response.completion import leader_choices
from bilevel_dsl.search.state import Search
from bilevel_dsl.search.workers import stream
from bilevel_dsl.solvers.protocol import Outcome, Status, needs
from bilevel_dsl.subroutines.prices.answers import Planes
from bilevel_dsl.subroutines.prices.walk import PriceWalk, has_price_walk
from bilevel_dsl.subroutines.rays import unbounded_ray

Lift = Callable[[Floats], Floats | None]  # from a point of the problem to one of the program, if there is one


class PriceMaster:
    def __init__(self, search: Search, places: Ints) -> None:
        """`places` are those of the leader's columns in the programs."""
        self._search = search
        self._places = places
        self._walk = PriceWalk(search, stream(search, 0)) if has_price_walk(search.structure) else None

    def descend(self, count: int) -> Planes | None:
        """Offers the best point of so many descents, where there is a walk, and returns the planes that they met."""
        if self._walk is None:
            return None
        self._walk.descend(count)
        return self._walk.planes

    def solve(self, program: Program, lift: Lift, on_point: Callable[[Floats], object] = lambda _: None) -> Outcome:
        """Claims the program's bound, unless it has indicators over an unbounded relaxation, where solvers err."""
        search = self._search
        is_reliable = not len(program.indicators) or unbounded_ray(program, search.solvers) is None

        def claim(bound: float) -> None:
            if is_reliable:
                search.raise_bound(bound)

        known = np.inf  # to the solver

        def new_start() -> Floats | None:
            nonlocal known
            incumbent = search.incumbent
            if incumbent.point is None or incumbent.value >= known - search.tolerance():
                return None
            known = incumbent.value
            return lift(incumbent.point)

        def take_point(point: Floats) -> None:
            on_point(point)
            if program.value(point) < search.value - search.tolerance():
                self.offer(program, point)

        request = search.request(start=new_start(), new_start=new_start, on_point=take_point, on_bound=claim)
        request = replace(request, heuristics=self._walk is None)
        outcome = search.open_solver(needs(program)).solve(program, request)
        claim(outcome.bound)
        if outcome.status is Status.UNBOUNDED and outcome.point is not None:
            self._let_followers_answer(outcome.point, hold=False)
        elif outcome.point is not None and not search.finished:
            self.offer(program, outcome.point, in_full=outcome.status is Status.OPTIMAL)
        return outcome

    def offer(self, program: Program, point: Floats, *, in_full: bool = False) -> None:
        """The point is polished first, since a price just above a threshold would lose its buyers.

        The walk may miss a tie. `in_full` then settles the prices by the followers' optimal faces.
        """
        search, exact = self._search, program.with_choices_of(point)
        if exact.is_lp and (polished := search.solvers.free.solve(exact).point) is not None:
            point = polished
        decision = point[self._places]
        if self._walk is not None and (best := self._walk.polished(decision)) is not None:
            self._walk.offer(best)
        if self._walk is None or (in_full and not search.closes(program.value(point))):
            self._let_followers_answer(point, search.structure.fact(leader_choices))

    def _let_followers_answer(self, point: Floats, hold: Mask | bool) -> None:
        decision = np.zeros(self._search.problem.width)
        decision[self._search.structure.leader_columns] = point[self._places]
        self._search.offer_decision(decision, hold)
