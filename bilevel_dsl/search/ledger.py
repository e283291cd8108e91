"""What every search keeps, whatever its kind of problem: the incumbent, the bound, the clock and the notes."""

import logging
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bilevel_dsl.analysis.ranges import Ranges
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.clock import Clock, running_on
from bilevel_dsl.problem.errors import PLEASE_REPORT
from bilevel_dsl.problem.options import Options
from bilevel_dsl.problem.processes import usable_cores
from bilevel_dsl.problem.result import Result
from bilevel_dsl.response.feasibility import Allowance
from bilevel_dsl.search.as_written import AsWritten
from bilevel_dsl.search.gap import Gap
from bilevel_dsl.search.history import Figures, History
from bilevel_dsl.search.proof import WIDE_RANGE, Proof
from bilevel_dsl.search.strict import falling_back
from bilevel_dsl.solvers.protocol import Feature, Listener, Request, Solver
from bilevel_dsl.solvers.selection import Solvers

_log = logging.getLogger(__name__)

# The gap that the user allows is shared out, so that these losses together stay within it.
_SOLVERS_SHARE = 1 / 2  # a solver may stop this far from its own optimum
_CUTOFF_SHARE = 1 / 4  # a node is discarded if it cannot gain this much


@dataclass(frozen=True, eq=False)
class Incumbent:
    value: float = math.inf
    point: Floats | None = None
    marginals: Floats | None = None


class Ledger:
    """Values are in the scaled, minimising problem's units. A subclass verifies points before it accepts them."""

    def __init__(
        self,
        problem: Problem,
        ranges: Ranges,
        options: Options,
        clock: Clock,
        closing: Clock,
        solvers: Solvers | None = None,
    ) -> None:
        self.problem = problem
        self.ranges = ranges
        self.options = options
        self.clock = clock
        self.closing = closing
        self.used_options: set[str] = set()  # the keys of --solver-option that some solve took
        self.stopped_by_option: set[str] = set()  # and those whose limit ended a solve early
        listener = Listener(
            on_failure=self._solver_failed,
            on_doubt=self.distrust,
            on_option_used=self.used_options.add,
            on_option_limit=self.stopped_by_option.add,
        )
        self.solvers = solvers or Solvers(
            name=options.solver,
            clock=clock,
            threads=options.threads,
            seed=options.seed,
            listener=listener,
            options=options.solver_options,
        )

        self.written: AsWritten | None = None  # the judge of each point, where the problem is a rewriting
        self.method = options.method  # the step under way
        self.settings: dict[str, Any] = {}  # and its options
        self.solver_name = "highs" if options.solver == "auto" else options.solver
        self.incumbent = Incumbent()
        self.proof = Proof(runs_can_agree=not ranges.extreme)
        self.proved_unbounded = False
        self.restricted = False  # a guessed constant may have cut off better points
        self.cause: str | None = None  # of infeasibility
        self.notes: dict[str, None] = {}  # in order, and each once
        self.history = History(clock)
        self.on_improvement: Callable[[], object] | None = None
        self.watchers: list[Callable[[Incumbent], object]] = []  # each is given every new incumbent
        self.on_report: Callable[[], object] | None = None  # called whenever the method reports a bound

        self._gap = Gap(self.problem, options.gap)
        self._lock = threading.RLock()
        if ranges.wide:
            self.proof.doubts[WIDE_RANGE] = None

    # The upper and the lower bound

    @property
    def value(self) -> float:
        """The upper bound: the incumbent's objective."""
        return self.incumbent.value

    @property
    def bound(self) -> float:
        """The lower bound that the method works with, which may not have been audited yet."""
        return max(self.proof.claim, self.proof.certain)

    @property
    def audited_bound(self) -> float:
        return self.proof.bound(self.refutes)

    def tolerance(self, value: float | None = None) -> float:
        """The gap that is allowed below the incumbent, or below this value."""
        return self._gap.tolerance(self.value if value is None else value)

    def closes(self, bound: float) -> bool:
        """Whether nothing at or above this bound is worth finding."""
        return bound >= self.value - self.tolerance()

    def refutes(self, bound: float) -> bool:
        """Whether the incumbent shows this bound to be wrong."""
        return self._gap.refutes(self.value, bound)

    def is_refuted_by(self, other: Result) -> bool:
        """Whether another search's verified point or ray shows the bound that may be reported to be wrong."""
        if other.status == "unbounded":
            return self.audited_bound > -math.inf
        if other.objective is None:
            return False
        value = self.problem.sense * self.problem.objective_scale * other.objective
        return self._gap.refutes(value, self.audited_bound)

    @property
    def cutoff(self) -> float:
        return self.cutoff_for(self.value)

    def cutoff_for(self, value: float) -> float:
        """With a point of this value at hand, what cannot get below the cutoff is not worth searching."""
        return value - _CUTOFF_SHARE * self.tolerance(value)

    # What a method works with

    def begin_step(self, method: str) -> None:
        self.method = method

    @property
    def threads(self) -> int:
        return self.options.threads or usable_cores()

    @property
    def is_second_run(self) -> bool:
        return bool(self.proof.earlier_claims)

    def request(self, **details: Any) -> Request:
        """A solver's request, with its share of the gap."""
        absolute_gap = _SOLVERS_SHARE * self.tolerance(0.0)
        return Request(gap=_SOLVERS_SHARE * self.options.gap, absolute_gap=absolute_gap, **details)

    def open_solver(self, features: set[Feature]) -> Solver:
        """The solver for a method's main program, which the result names."""
        solver = self.solvers.open_main(features)
        self.name_solver(solver.name)
        return solver

    def name_solver(self, name: str) -> None:
        if not self.is_second_run:
            self.solver_name = name

    # Points

    def _value_as_written(self, point: Floats, allowance: Callable[[Floats], Allowance]) -> float | None:
        """The value of a point that the problem's own verifier has passed, or None if the user's model rejects it."""
        value = self.problem.value(point)
        if self.written is None:
            return value
        solvers = Solvers(clock=self.closing, threads=1)
        with running_on(self.closing):  # a method's last point comes when its own clock has ended
            ruling = self.written.ruling(*self._users_point(point), allowance(point), solvers)
        if ruling.refutes_rewriting:
            falling_back(f"the model as it is written rejects a verified point: {ruling.faults[0]}")
            self.proof.is_withdrawn = True
            self.doubt(f"the lowered model admits a point at which {ruling.faults[0]}. {PLEASE_REPORT}")
        if ruling.faults:
            return None
        if ruling.remark:
            falling_back(ruling.remark)
            self.note(ruling.remark)
        if ruling.objective is None:
            return value
        as_written = self.problem.sense * self.problem.objective_scale * ruling.objective
        # A pessimistic follower's worst answer may be worse than the one in the point.
        return max(value, as_written) if self.problem.pessimistic.any() else as_written

    def _users_point(self, point: Floats) -> tuple[Problem, Floats]:
        """A problem that has the user's variables in the user's units, and the point in it."""
        return self.problem, point

    def _accept(self, incumbent: Incumbent, by: str | None = None) -> None:
        self._take(incumbent)
        self.history.add_point(by or self.method, self.figures(self.value, self.bound))
        if self.on_improvement:
            self.on_improvement()

    def _take(self, incumbent: Incumbent) -> None:
        self.incumbent = incumbent
        for watcher in self.watchers:
            watcher(incumbent)

    def _improves(self, point: Floats, or_equals: bool) -> bool:
        return self._gap.improves(self.problem.value(point), self.value, or_equals=or_equals)

    # Lower bounds

    def raise_bound(self, bound: float, by: str | None = None) -> None:
        """Claim a bound on the whole problem; inf says that it is infeasible."""
        if bound > self.proof.claim:
            with self._lock:
                self.proof.claim = max(self.proof.claim, bound)
                self.proof.claimed_by = by or self.method
                self._record_bound()
        if self.on_report:
            self.on_report()

    def confirm(self, bound: float) -> None:
        """A bound that rests on no solver's tolerance."""
        if bound > self.proof.certain:
            with self._lock:
                self.proof.certain = max(self.proof.certain, bound)
                self._record_bound()

    def doubt(self, reason: str) -> None:
        """From here on the status is at best `feasible`."""
        self.restricted = True
        self.note(f"not proved optimal: {reason}")

    def distrust(self, reason: str) -> None:
        """From here on a bound is reported only once the audit has confirmed it."""
        self.proof.doubts[reason] = None

    # What the user is told

    def note(self, text: str) -> None:
        if text not in self.notes:
            _log.info("note: %s", text)
        self.notes[text] = None

    def _solver_failed(self, message: str) -> None:
        falling_back(f"a solve broke off: {message}")
        self.note(f"a solve broke off, and its bound was not used: {message}")

    def end_iteration(self) -> None:
        with self._lock:
            self.history.add_iteration(self.method, self.figures(self.value, self.bound))

    def _record_bound(self) -> None:
        if self.history.bound_is_due:
            self.history.add_bound(self.method, self.figures(self.value, self.bound))

    def figures(self, value: float, bound: float) -> Figures:
        bound = -math.inf if self.refutes(bound) else float(min(bound, value))
        shown = self.problem.user_value(value), self.problem.user_value(bound), self._gap.relative(value, bound)
        return Figures(*(float(figure) if np.isfinite(figure) else None for figure in shown))

    def in_users_terms(self, result: Result) -> Result:
        """Return a result of `problem` as one of the problem that the user wrote, if that is another."""
        return result
