"""The search state of a nonlinear problem. As in `state.py`, a point counts only through verification."""

from collections.abc import Iterator
from dataclasses import replace

from bilevel_dsl.analysis.nonlinear.programs import snapped
from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.problem.options import Options
from bilevel_dsl.problem.result import Result
from bilevel_dsl.response.nonlinear.completion import Completion, Reply
from bilevel_dsl.response.nonlinear.global_solve import RUNS
from bilevel_dsl.response.nonlinear.verify import NonlinearVerifier
from bilevel_dsl.search.ledger import Incumbent, Ledger
from bilevel_dsl.search.strict import falling_back
from bilevel_dsl.solvers.protocol import Status

_ONE_RUN = "a global solver's bound counts only if a second run reaches it"
_COMPLETION_NODES = 200  # it only looks for a better point


class NonlinearSearch(Ledger):
    def __init__(self, structure: NonlinearStructure, options: Options, clock: Clock, closing: Clock) -> None:
        super().__init__(structure.problem, structure.ranges, options, clock, closing)
        self.structure = structure
        self.solvers = replace(self.solvers, caution=RUNS[0])
        self.completion = Completion(structure, self.solvers)
        # The verifier's global solves are configured differently from those that found the answer.
        self._verifier = NonlinearVerifier(structure, replace(self.solvers.on(closing), caution=RUNS[1]))
        self._follower_tolerance = 0.0
        self.is_beside_limit = False  # whether the incumbent stands in for a limit point that is not feasible itself

    @property
    def finished(self) -> bool:
        return self.closes(self.bound)

    def offer(self, point: Floats) -> bool:
        """Whether the point is verified and better, and so the new incumbent."""
        point = snapped(self.structure.declared, point)
        if not self._improves(point, or_equals=False) or self._verifier.faults(point):
            return False
        value = self._value_as_written(point, self._verifier.allowance)
        if value is None or not self._gap.improves(value, self.value, or_equals=False):
            return False
        marginals = self._verifier.marginals(point)
        self._follower_tolerance = self._verifier.tolerance
        self.is_beside_limit = False
        self._accept(Incumbent(value, point, marginals))
        return True

    def offer_decision(self, point: Floats, *, has_answers: bool = True) -> Reply | Status:
        """Let the followers answer, and offer that point and the leader's best completion of it."""
        reply = self.completion.reply(point, has_answers=has_answers)
        if isinstance(reply, Reply):
            self.offer(reply.point)
            if not self.closes(self.problem.value(point)) or not has_answers:
                best, _ = self.completion.best(reply, self.request(cutoff=self.cutoff, node_limit=_COMPLETION_NODES))
                if best is not None:
                    self.offer(best)
        return reply

    def runs(self, *, by_lps: bool = False) -> Iterator[None]:
        """Yield once for each differently configured run of a method, until two have proved the same.

        It ends early if the first stops short of a proof. Until two agree, the status is at best `feasible`. One run
        is enough for an optimum that was proved `by_lps`, with no global solver in the followers' answers either.
        """
        solvers, self.restricted = self.solvers, True
        for number, caution in enumerate(RUNS):
            if number:
                self.proof.start_another_run()
                name = "auto" if solvers.name.startswith("pyomo:") else solvers.name
                self.solvers = replace(solvers, name=name, caution=caution, seed=solvers.seed + number, options={})
            yield
            if self.refutes(max(self.proof.claims)):
                falling_back(f"a verified point contradicts a bound of {self.method}")
            if number:
                self.distrust(_ONE_RUN)
            is_confirmed = number or (by_lps and not self.completion.used_global_solver)
            if is_confirmed and self.closes(self.audited_bound):
                self.restricted = False
                break
            if not number and not self.finished:
                break
        self.solvers = solvers

    def _users_point(self, point: Floats) -> tuple[Problem, Floats]:
        original = self.structure.original
        return original, original.atoms.completed(point * self.structure.units)

    def in_users_terms(self, result: Result) -> Result:
        structure, point = self.structure, result._point
        if point is None:
            return replace(result, _problem=structure.original)
        notes = list(result.notes)
        if self.is_beside_limit:
            notes.append(
                "the optimum may not be attained: the best value is approached at a decision where a better answer "
                "just becomes feasible for a follower, and this point lies beside that decision"
            )
        elif structure.may_be_open:
            notes.append(
                "the optimum may not be attained, since the leader's continuous variables move a follower's rows"
            )
        return replace(
            result,
            _problem=structure.original,
            _point=self._users_point(point)[1],
            notes=tuple(notes),
            follower_tolerance=self._follower_tolerance if structure.blocks else None,
        )
