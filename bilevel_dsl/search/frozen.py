"""The search on the KKT conditions of followers whose rows have variables as coefficients (lowering/coefficients.py).

The conditions give the bound. A point is not judged by them, since a large dual would magnify their tolerance: it is
verified on the bilevel problem itself, with the coefficients frozen at its own values.
"""

from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.analyse import analyse
from bilevel_dsl.analysis.frozen import frozen
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Floats, Ints
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.problem.options import Options
from bilevel_dsl.problem.result import Result
from bilevel_dsl.response.completion import Response, leader_choices, snapped
from bilevel_dsl.response.feasibility import Allowance
from bilevel_dsl.response.verify import Verifier
from bilevel_dsl.search.state import Search
from bilevel_dsl.solvers.selection import Solvers


class _FrozenVerifier:
    def __init__(self, bilevel: Problem, columns: Ints, solvers: Solvers) -> None:
        self._bilevel = bilevel
        self._columns = columns
        self._solvers = solvers

    def faults(self, point: Floats) -> list[str]:
        own = point[self._columns]
        self._last = Verifier(analyse(frozen(self._bilevel, own)), self._solvers)
        return self._last.faults(own)

    def allowance(self, point: Floats) -> Allowance:
        return self._last.allowance(point[self._columns])

    def marginals(self) -> Floats:
        return self._last.marginals()


class FrozenSearch(Search):
    def __init__(self, bilevel: Problem, structure: Structure, options: Options, clock: Clock, closing: Clock) -> None:
        """`structure` is that of the bilevel problem's conditions."""
        super().__init__(structure, options, clock, closing)
        assert bilevel.conditions is not None
        self._bilevel = bilevel
        self._columns = bilevel.conditions.columns
        self._verifier = _FrozenVerifier(bilevel, self._columns, self.solvers.on(closing))
        self._rebuilder = None
        self.distrust("the followers' optimality is stated by rows with products")

    def offer(self, point: Floats, *, replace_equal: bool = False, exact: bool = False, by: str | None = None) -> bool:
        """The followers' own answer to the point's decision comes first, as it rests on no solver's tolerance."""
        point = snapped(self.structure, point)
        if not self._improves(point, replace_equal):
            return False
        answered = self._answered(point)
        taken = answered is not None and super().offer(answered, replace_equal=replace_equal, by=by)
        if self.closes(self.problem.value(point)):
            return taken
        return super().offer(point, replace_equal=replace_equal, by=by) or taken

    def offer_start(self, start: Floats) -> None:
        """`start` is a point of the bilevel problem."""
        point = np.zeros(self.problem.width)
        point[self._columns] = np.nan_to_num(start)
        if (answered := self._answered(point)) is not None:
            super().offer(answered)

    def _answered(self, point: Floats) -> Floats | None:
        own = point[self._columns]
        structure = analyse(frozen(self._bilevel, own))
        response = Response(structure, self.solvers.on(self.closing))
        completed = response.complete(snapped(structure, own), structure.fact(leader_choices)).point
        if completed is None:
            return None
        answered = point.copy()
        answered[self._columns] = completed
        return answered

    def _users_point(self, point: Floats) -> tuple[Problem, Floats]:
        return self._bilevel, point[self._columns]

    def in_users_terms(self, result: Result) -> Result:
        return replace(
            result, _problem=self._bilevel, _point=None if result._point is None else result._point[self._columns]
        )
