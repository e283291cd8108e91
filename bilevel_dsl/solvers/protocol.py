"""What every solver offers, and the statuses that they all report in the same way."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, ClassVar

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints
from bilevel_dsl.problem.clauses import Clauses
from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.problem.program import Program, Rows
from bilevel_dsl.solvers.factors import unbounded_factors
from bilevel_dsl.solvers.log import SOLVER_LOG, LogLines
from bilevel_dsl.solvers.settings.catalogue import Catalogue, Effect, Setting

# The box and the nodes of a search for points alone. They affect which points are found, and no bound.
_TRIAL_RANGE = 1e3
_TRIAL_NODES = 50
_FEASIBILITY = 1e-7  # the solvers' usual tolerance on a row
_LOOSE = 1e-5  # a relative violation that no solver's default tolerances allow
# HiGHS's presolve loses optima of a MIP in which a range is no wider than the coefficients that it drops, yet no point.
_NARROWEST = 1e-10


class Feature(Enum):
    SOS1 = "SOS1 sets"
    INDICATORS = "indicator constraints"
    PRODUCTS = "products of variables"
    FUNCTIONS = "nonlinear functions"
    LAZY = "lazy constraints"
    CLAUSES = "branching on disjunctions"
    DUALS = "duals and Farkas rays"


class Status(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"  # with a cutoff: nothing is better than the cutoff
    UNBOUNDED = "unbounded"  # feasible too
    STOPPED = "stopped"  # by a limit or by numerical trouble; the point and the bound still hold
    AMBIGUOUS = "infeasible or unbounded"  # never leaves `Solver.solve`


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a solve found. Every program minimises, so `bound` is a lower bound.

    `duals` is the change in the optimum for each unit added to a row's sides.
    `ray` is a Farkas ray, which proves an LP infeasible: it weighs lower sides positively and upper sides negatively.
    Only the certified solver gives `reduced_costs`, an estimate of each value's `error`, and the `direction` of an
    unbounded ray from `point`.
    """

    status: Status
    point: Floats | None = None
    bound: float = -math.inf
    duals: Floats | None = None
    ray: Floats | None = None
    reduced_costs: Floats | None = None
    error: Floats | None = None
    direction: Floats | None = None

    def on_first(self, width: int) -> "Outcome":
        """This outcome with the point and the direction cut to the first columns."""
        point = None if self.point is None else self.point[:width]
        direction = None if self.direction is None else self.direction[:width]
        return replace(self, point=point, direction=direction)


@dataclass(frozen=True, eq=False)
class Request:
    """What is wanted of one solve."""

    gap: float = 0.0
    absolute_gap: float = 1e-9
    start: Floats | None = None
    # Asked now and then during a tree search, for a better point that was found elsewhere; None if there is none.
    new_start: Callable[[], Floats | None] | None = None
    cutoff: float = math.inf  # only points below it are wanted
    node_limit: int | None = None
    heuristics: bool = True  # not worth their time under a cutoff that is probably the optimum
    integer_cuts: bool = True  # SCIP's; on a program of disjunctions they take ten times as long as the tree
    want_ray: bool = False  # a Farkas ray, should an LP be infeasible
    on_point: Callable[[Floats], object] | None = None  # called with each new incumbent of the solver
    on_bound: Callable[[float], object] | None = None  # called with the lower bound as the search goes
    # SCIP calls it after each node, with a function that gives the point of that node's LP.
    on_node: Callable[[Callable[[], Floats]], object] | None = None
    # Valid rows that an integer point breaks; none if the point is acceptable. Needs Feature.LAZY, and a
    # relaxation that is bounded.
    separate: Callable[[Floats], Rows] | None = None
    # `separate` may add a broken clause here in place of a row. Needs Feature.CLAUSES.
    clauses: Clauses | None = None
    # With `separate`: the cutoff as it improves during the solve.
    moving_cutoff: Callable[[], float] | None = None
    # Optional valid rows for a fractional point.
    tighten: Callable[[Floats], Rows] | None = None
    # For the warm tree: a cost that is the same at every feasible point, and whose LP is the better one to branch by.
    guide: Floats | None = None
    # How near the argument of a logarithm or a negative power comes to zero. A solver must tell that from zero.
    pole_distance: float = math.inf
    # Of columns, for the certified solver: higher ones are branched on first.
    priority: Floats | None = None

    def allowed_gap(self, value: float) -> float:
        """How far the bound may lie below a point of this value for the point to count as optimal."""
        return max(self.absolute_gap, self.gap * abs(value))


@dataclass(frozen=True)
class Caution:
    """How a solver departs from its defaults. A wrong proof seldom survives a change of these settings."""

    presolve: bool = True
    tight: bool = False  # the smallest tolerances at which the solver still works well
    # SCIP's own treatment of quadratic terms. In SCIP 10 it has cut off feasible points, so it is only for a run that
    # another one checks.
    quadratic_rules: bool = False


CAUTIONS = (Caution(presolve=False, tight=True), Caution(presolve=True, tight=True))


@dataclass(frozen=True)
class Listener:
    """Who is told what a solver's outcome does not show."""

    on_failure: Callable[[str], object] = lambda _: None  # the solver broke off with this error
    on_doubt: Callable[[str], object] = lambda _: None  # its bound needs an audit, for this reason
    on_option_used: Callable[[str], object] = lambda _: None  # it runs with this key of --solver-option
    on_option_limit: Callable[[str], object] = lambda _: None  # it stopped early, under the limit of this key


def start_work(program: Program) -> float:
    """The work of a solve before its first iteration. These rates were fitted to HiGHS, and need only be rough."""
    return (0.3 + program.matrix.nnz / 10_000) * (1 if program.is_continuous else 20)


def iteration_work(program: Program) -> float:
    """The work of one simplex iteration. In a tree an iteration comes with cuts, heuristics and propagation."""
    return (0.01 + program.matrix.nnz / 200_000) * (1 if program.is_continuous else 5)


def needs(program: Program) -> set[Feature]:
    """The features that a solver must have to take this program."""
    features = set()
    if len(program.sos1):
        features.add(Feature.SOS1)
    if len(program.indicators):
        features.add(Feature.INDICATORS)
    if program.has_products:
        features.add(Feature.PRODUCTS)
    if program.atoms:
        features.add(Feature.FUNCTIONS)
    return features


@dataclass(eq=False)
class Solver(ABC):
    """One live solver instance. It stays warm while successive programs share their matrix.

    Only the solver of a method's main program has `is_main` set. It alone shows its log and has the user's `settings`.
    """

    name: ClassVar[str]
    features: ClassVar[frozenset[Feature]]
    catalogue: ClassVar[Catalogue]  # of the solvers that `--solver` can name

    clock: Clock = field(default_factory=Clock)
    threads: int | None = None
    seed: int = 0
    caution: Caution = field(default=Caution(), kw_only=True)
    listener: Listener = field(default=Listener(), kw_only=True)
    is_main: bool = field(default=False, kw_only=True)
    settings: tuple[Setting, ...] = field(default=(), kw_only=True)
    _failure: BaseException | None = field(default=None, init=False)
    log: LogLines | None = field(default=None, init=False)  # takes the log of the solve under way, if it is shown
    _has_logged: bool = field(default=False, init=False)

    def solve(self, program: Program, request: Request | None = None) -> Outcome:
        request = request or Request()
        if self.clock.expired:
            return Outcome(Status.STOPPED)
        if program.has_crossed_bounds:
            return Outcome(Status.INFEASIBLE, bound=math.inf)
        if not program.width:
            return _solve_empty(program)
        if program.integer.any():
            program = _without_slivers(program)
        self._failure = None
        self.log = self._open_log(program)
        unbounded = unbounded_factors(program)
        if len(unbounded.nonconvex):
            return self._points_in_a_box(program, request, unbounded.nonconvex)
        if unbounded.doubtful:
            self.listener.on_doubt("a variable in a product has no bound")
        outcome = self._with_clear_status(program, request, self._checked_solve(program, request))
        if outcome.status is Status.INFEASIBLE:
            return replace(outcome, bound=request.cutoff)
        if self.settings:
            return self._judged_by_our_tolerances(program, request, outcome)
        return outcome

    def guarded(self, action: Callable[[], object]) -> bool:
        """Run a callback's work, and say whether the solve may go on.

        An exception cannot cross the solver's C code, so it is kept and raised by `solve`.
        """
        if self._failure is None:
            try:
                action()
            except BaseException as failure:
                self._failure = failure
        return self._failure is None

    @abstractmethod
    def _solve(self, program: Program, request: Request) -> Outcome: ...

    def _checked_solve(self, program: Program, request: Request) -> Outcome:
        outcome = self._solve(program, request)
        if self.log:
            self.log.finish()
        if self._failure is not None:
            raise self._failure
        return outcome

    def _open_log(self, program: Program) -> LogLines | None:
        """Of the continuous programs that one instance solves, perhaps thousands, only the first shows its log."""
        if not self.is_main or not SOLVER_LOG.isEnabledFor(logging.DEBUG):
            return None
        if program.is_continuous and self._has_logged:
            return None
        self._has_logged = True
        return LogLines(self.name)

    def _take_settings(self, withheld: Collection[str] = ()) -> dict[str, Any]:
        """The user's settings by name, for a solve that is about to start. The listener is told of each."""
        taken = {}
        for setting in self.settings:
            if setting.name in withheld:
                continue
            self.listener.on_option_used(setting.key)
            if setting.effect is Effect.UNSAFE:
                self.listener.on_doubt(f"--solver-option {setting.key} can change what the solver proves")
            taken[setting.name] = setting.value
        return taken

    def _judged_by_our_tolerances(self, program: Program, request: Request, outcome: Outcome) -> Outcome:
        """Under a user's settings, a solver's "feasible" and "optimal" may mean less than the caller relies on."""
        if outcome.point is not None and outcome.status is not Status.UNBOUNDED:
            is_unsafe = any(setting.effect is Effect.UNSAFE for setting in self.settings)
            if is_unsafe and _is_far_from_feasible(program, outcome.point):
                # A cut loop would be given this point again and again, since no cut removes it.
                return Outcome(Status.STOPPED, bound=outcome.bound)
        limits = [setting.key for setting in self.settings if setting.effect is Effect.LIMIT]
        if limits and outcome.status is Status.OPTIMAL and outcome.point is not None:
            value = program.value(outcome.point)
            if value - outcome.bound > request.allowed_gap(value) + _FEASIBILITY * max(1.0, abs(value)):
                outcome = replace(outcome, status=Status.STOPPED)
        may_be_our_limit = self.clock.expired or request.node_limit is not None
        if outcome.status is Status.STOPPED and not may_be_our_limit:
            for key in limits:
                self.listener.on_option_limit(key)
        return outcome

    def _points_in_a_box(self, program: Program, request: Request, factors: Ints) -> Outcome:
        """Spatial branching gives no valid bound while a factor is unbounded, so only points are sought, in a box."""
        centre = np.clip(0.0, program.lower, program.upper)[factors]
        boxed = program.with_bounds(factors, centre - _TRIAL_RANGE, centre + _TRIAL_RANGE)
        brief = replace(request, on_bound=None, node_limit=_TRIAL_NODES)
        return Outcome(Status.STOPPED, self._checked_solve(boxed, brief).point)

    def _with_clear_status(self, program: Program, request: Request, outcome: Outcome) -> Outcome:
        """Decide between infeasible and unbounded, wherever the solver has not or may have confused them."""
        if outcome.status in (Status.OPTIMAL, Status.STOPPED):
            return outcome
        if request.separate and outcome.status is Status.AMBIGUOUS:
            return Outcome(Status.INFEASIBLE)  # lazy rows come only with a bounded relaxation
        may_be_unbounded = program.box_bound == -math.inf or len(program.cost_products) > 0
        if outcome.status is Status.INFEASIBLE:
            # Presolve has called unbounded programs infeasible, so that answer is checked where it could be so.
            # A second solve would have neither the lazy rows nor the cutoff.
            can_be_checked = request.separate is None and request.cutoff == math.inf
            if not (may_be_unbounded and outcome.ray is None and can_be_checked):
                return outcome
        if not may_be_unbounded:
            return Outcome(Status.INFEASIBLE)
        return self._infeasible_or_unbounded(program, request)

    def _infeasible_or_unbounded(self, program: Program, request: Request) -> Outcome:
        """A program with no optimum is unbounded if it has any point at all. It is not if its LP has an optimum."""
        is_milp = program.integer.any() and not needs(program)
        if is_milp and self._solve(program.relaxed(), Request()).status is Status.OPTIMAL:
            return Outcome(Status.INFEASIBLE)
        outcome = self._solve(program.with_cost(0.0), Request(want_ray=request.want_ray))
        if outcome.status is Status.OPTIMAL:
            return Outcome(Status.UNBOUNDED, outcome.point)
        if outcome.status in (Status.INFEASIBLE, Status.AMBIGUOUS):
            return replace(outcome, status=Status.INFEASIBLE)
        return Outcome(Status.STOPPED)


def _without_slivers(program: Program) -> Program:
    """The program with each range of a column or a row either a point, or at least `_NARROWEST` wide.

    Ranges are only widened, so a bound on this program holds for the given one.
    """
    upper = _widened(program.lower, program.upper)
    row_upper = _widened(program.row_lower, program.row_upper)
    if upper is program.upper and row_upper is program.row_upper:
        return program
    return replace(program, upper=upper, row_upper=row_upper)


def _widened(lower: Floats, upper: Floats) -> Floats:
    is_sliver = (lower < upper) & (upper < lower + _NARROWEST)
    return np.where(is_sliver, lower + _NARROWEST, upper) if is_sliver.any() else upper


def _is_far_from_feasible(program: Program, point: Floats) -> bool:
    """Whether the point breaks integrality or a linear row by more than any default tolerance."""
    if (np.abs(point - np.round(point))[program.integer] > _LOOSE).any():
        return True
    linear = program.without_products()
    violation = Rows(linear.matrix, linear.row_lower, linear.row_upper).violation(point)
    return bool((violation > _LOOSE * (1 + abs(linear.matrix) @ np.abs(point))).any())


def _solve_empty(program: Program) -> Outcome:
    """With no columns every row's activity is zero, and a row that excludes zero is its own Farkas ray."""
    ray = np.zeros(program.height)
    ray[program.row_lower > _FEASIBILITY] = 1.0
    ray[program.row_upper < -_FEASIBILITY] = -1.0
    if ray.any():
        return Outcome(Status.INFEASIBLE, bound=math.inf, ray=ray)
    return Outcome(Status.OPTIMAL, point=np.zeros(0), bound=program.constant, duals=np.zeros(program.height))
