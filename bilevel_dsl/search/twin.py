"""Searches on a problem that is equivalent to the user's, which hand what they learn to the real search.

The two problems have the same optimum, so a bound carries over. A point counts only once the real search has verified
it, and the audit works on the user's own problem.
"""

from bilevel_dsl.analysis.bounds.assumed import assuming
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.presolve.rules import Presolved
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.reformulate.pessimistic import Adversaries
from bilevel_dsl.response.completion import leader_choices, snapped
from bilevel_dsl.response.pessimistic import targets
from bilevel_dsl.search.ledger import Incumbent
from bilevel_dsl.search.proof import WIDE_RANGE
from bilevel_dsl.search.state import Search


class Twin(Search):
    def __init__(self, real: Search, structure: Structure) -> None:
        super().__init__(structure, real.options, real.clock, real.closing, real.solvers)
        self._real = real
        self._to_real = real.problem.objective_scale / structure.problem.objective_scale  # a power of two
        self.method = real.method

    def begin_step(self, method: str) -> None:
        super().begin_step(method)
        self._real.begin_step(method)

    @property
    def is_second_run(self) -> bool:
        return self._real.is_second_run

    def tolerance(self, value: float | None = None) -> float:
        """The real search's, since that is the one which has to close."""
        value = self.value if value is None else value
        return self._real.tolerance(value * self._to_real) / self._to_real

    def raise_bound(self, bound: float, by: str | None = None) -> None:
        self._real.raise_bound(bound * self._to_real, by)
        super().raise_bound(bound, by)

    def confirm(self, bound: float) -> None:
        self._real.confirm(bound * self._to_real)

    def name_solver(self, name: str) -> None:
        self._real.name_solver(name)

    def end_iteration(self) -> None:
        self._real.end_iteration()

    def note(self, text: str) -> None:
        self._real.note(text)

    def doubt(self, reason: str) -> None:
        self._real.doubt(reason)

    def distrust(self, reason: str) -> None:
        self._real.distrust(reason)

    def hand_to_tree(self, reason: str) -> None:
        self._real.hand_to_tree(reason)


class OptimisticTwin(Twin):
    """On the problem with adversaries (reformulate/pessimistic.py).

    Of a point only the decision carries over, and the real search works out the worst answer to it afresh.
    """

    def __init__(self, real: Search) -> None:
        worst_cases = real.structure.fact(targets)
        self._optimistic = Adversaries(worst_cases.matrix, worst_cases.limit).apply(real.structure)
        super().__init__(real, Structure(self._optimistic.problem))

    def offer(self, point: Floats, *, replace_equal: bool = False, exact: bool = False, by: str | None = None) -> bool:
        better = super().offer(point, exact=exact)
        if better and self.incumbent.point is not None:
            decision = self._optimistic.map_back(self.incumbent.point)
            self._real.offer_decision(decision, self._real.structure.fact(leader_choices))
        return better

    def keep_ray_start(self, point: Floats) -> None:
        """With the adversaries' columns, whose active set the audit needs."""
        super().keep_ray_start(point)
        self._real.keep_ray_start(point)

    def accept_ray(self, start: Floats, direction: Floats) -> None:
        self.proved_unbounded = True
        self._real.accept_ray(self._optimistic.map_back(start), self._optimistic.map_back(direction))


class PresolvedTwin(Twin):
    """On the presolved problem. Its points are mapped back, and verified there alone."""

    def __init__(self, real: Search, presolved: Presolved, structure: Structure) -> None:
        super().__init__(real, structure)
        self._presolved = presolved
        if not structure.ranges.wide:
            real.proof.doubts.pop(WIDE_RANGE, None)  # no solver that gives a bound sees those numbers
        if real.incumbent.point is not None:
            self.offer(presolved.map_forward(real.incumbent.point), replace_equal=True)

    def offer(self, point: Floats, *, replace_equal: bool = False, exact: bool = False, by: str | None = None) -> bool:
        point = snapped(self.structure, point)
        with self._lock:
            better = self._real.offer(self._presolved.map_back(point), replace_equal=replace_equal, exact=exact, by=by)
            if better:
                self._take(Incumbent(self._real.value / self._to_real, point))
        return better

    def keep_ray_start(self, point: Floats) -> None:
        super().keep_ray_start(point)
        self._real.keep_ray_start(self._presolved.map_back(point[: self.problem.width]))

    def accept_ray(self, start: Floats, direction: Floats) -> None:
        self.proved_unbounded = True
        real_start = self._presolved.map_back(start)
        self._real.accept_ray(real_start, self._presolved.map_back(start + direction) - real_start)


class AssumingTwin(Twin):
    """On the same problem, with the user's bounds on some duals. Its own bounds hold only if those do."""

    def __init__(self, real: Search) -> None:
        super().__init__(real, assuming(real.structure, real.options.row_big_m))
        self.incumbent = real.incumbent
        real.doubt("--big-m is your assumption")

    def offer(self, point: Floats, *, replace_equal: bool = False, exact: bool = False, by: str | None = None) -> bool:
        with self._lock:
            better = self._real.offer(point, replace_equal=replace_equal, exact=exact, by=by)
            if better:
                self._take(self._real.incumbent)
        return better

    def raise_bound(self, bound: float, by: str | None = None) -> None:
        self._real.proof.assumed = max(self._real.proof.assumed, bound)
        Search.raise_bound(self, bound, by)

    def confirm(self, bound: float) -> None:
        self.raise_bound(bound)

    def keep_ray_start(self, point: Floats) -> None:
        super().keep_ray_start(point)
        self._real.keep_ray_start(point)
