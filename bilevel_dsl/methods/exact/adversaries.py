"""`--method kkt` for pessimistic linear followers: solve the equivalent optimistic problem."""

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.methods.search import Search
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.reformulate.pessimistic import with_adversaries
from bilevel_dsl.response.pessimistic import targets
from bilevel_dsl.solvers.protocol import Feature, Solver


class OptimisticTwin(Search):
    """A search on the problem with adversaries, which hands what it learns to the real one."""

    def __init__(self, real: Search) -> None:
        aims = real.structure.fact(targets)
        super().__init__(
            Structure(with_adversaries(real.structure, aims.matrix, aims.limit)), real.options, real.clock, real.clock
        )
        self._real = real

    def offer(self, point: Floats, *, replace_equal: bool = False) -> bool:
        if better := super().offer(point):
            self._real.offer_decision(point, self._real.problem.integer & self._real.structure.leader_columns)
        return better

    def prove_unbounded(self, point: Floats) -> None:
        super().prove_unbounded(point)
        self._real.unbounded = self.unbounded

    def raise_bound(self, bound: float) -> None:
        super().raise_bound(bound)
        self._real.raise_bound(bound)

    def open_solver(self, features: set[Feature]) -> Solver:
        return self._real.open_solver(features)

    def note(self, text: str) -> None:
        self._real.note(text)

    def doubt(self, reason: str) -> None:
        self._real.doubt(reason)
