"""What every solver offers, and the statuses that they all report in the same way."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import ClassVar

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints
from bilevel_dsl.problem.clauses import Clauses
from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.problem.program import Program, Rows
from bilevel_dsl.solvers.factors import unbounded_factors

_TRIAL_RANGE = 1e3  # these two only affect which points are found
_TRIAL_NODES = 50


class Feature(Enum):
    SOS1 = "SOS1 sets"
    INDICATORS = "indicator constraints"
    PRODUCTS = "products of variables"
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
    """`duals` is the change in the optimum for each unit added to a row's sides.

    `ray` proves an LP infeasible: it weighs lower sides positively and upper sides negatively.
    Only the certified solver gives `reduced_costs`, an estimate of each value's `error`, and the `direction` in
    which an unbounded program falls from `point`.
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
        """With the point and the direction cut to the first columns."""
        point, direction = (part if part is None else part[:width] for part in (self.point, self.direction))
        return replace(self, point=point, direction=direction)


@dataclass(frozen=True, eq=False)
class Request:
    gap: float = 0.0
    absolute_gap: float = 1e-9
    start: Floats | None = None
    cutoff: float = math.inf
    node_limit: int | None = None
    heuristics: bool = True  # not worth their time under a cutoff that is probably the optimum
    want_ray: bool = False
    on_point: Callable[[Floats], object] | None = None
    on_bound: Callable[[float], object] | None = None
    # Valid rows that an integer point breaks; none if the point is acceptable. Needs Feature.LAZY, and a
    # relaxation that is bounded.
    separate: Callable[[Floats], Rows] | None = None
    # `separate` may add a broken clause here in place of a row. Needs Feature.CLAUSES.
    clauses: Clauses | None = None
    # With `separate`: the cutoff as it improves during the solve.
    moving_cutoff: Callable[[], float] | None = None
    # Optional valid rows for a fractional point.
    tighten: Callable[[Floats], Rows] | None = None
    # Of columns, for the certified solver: higher ones are branched on first.
    priority: Floats | None = None


@dataclass(frozen=True)
class Caution:
    """How a solver departs from its defaults. A wrong proof seldom survives a change of either setting."""

    presolve: bool = True
    tight: bool = False  # the smallest tolerances at which the solver still works well


CAUTIONS = (Caution(presolve=False, tight=True), Caution(presolve=True, tight=True))


@dataclass(frozen=True)
class Listener:
    """Who is told what a solver's outcome does not show."""

    on_failure: Callable[[str], object] = lambda _: None  # the solver broke off with this error
    on_doubt: Callable[[str], object] = lambda _: None  # its bound needs an audit, for this reason


def start_work(program: Program) -> float:
    """The work of a solve before its first iteration. These rates were fitted to HiGHS, and need only be rough."""
    return (0.3 + program.matrix.nnz / 10_000) * (1 if program.is_continuous else 20)


def iteration_work(program: Program) -> float:
    """In a tree an iteration comes with cuts, heuristics and propagation."""
    return (0.01 + program.matrix.nnz / 200_000) * (1 if program.is_continuous else 5)


def needs(program: Program) -> set[Feature]:
    used = {Feature.SOS1: len(program.sos1), Feature.INDICATORS: len(program.indicators)}
    return {feature for feature, count in {**used, Feature.PRODUCTS: program.has_products}.items() if count}


@dataclass(eq=False)
class Solver(ABC):
    """One live solver instance. It stays warm while successive programs share their matrix."""

    name: ClassVar[str]
    features: ClassVar[frozenset[Feature]]

    clock: Clock = field(default_factory=Clock)
    threads: int | None = None
    seed: int = 0
    caution: Caution = field(default=Caution(), kw_only=True)
    listener: Listener = field(default=Listener(), kw_only=True)
    _failure: BaseException | None = field(default=None, init=False)

    def solve(self, program: Program, request: Request | None = None) -> Outcome:
        request = request or Request()
        if self.clock.expired:
            return Outcome(Status.STOPPED)
        if program.has_crossed_bounds:
            return Outcome(Status.INFEASIBLE, bound=math.inf)
        if not program.width:
            return _solve_empty(program)
        self._failure = None
        unbounded = unbounded_factors(program)
        if len(unbounded.nonconvex):
            return self._explore(program, request, unbounded.nonconvex)
        if unbounded.doubtful:
            self.listener.on_doubt("a variable in a product has no bound")
        outcome = self._checked_solve(program, request)
        if request.separate and outcome.status is Status.AMBIGUOUS:
            outcome = Outcome(Status.INFEASIBLE)
        # Presolve has called unbounded programs infeasible, so that answer is checked where it could be.
        may_fall = program.box_bound == -math.inf or len(program.cost_products) > 0
        doubtful = outcome.status is Status.INFEASIBLE and may_fall and outcome.ray is None
        doubtful &= request.separate is None  # a second solve would not have the lazy rows
        if outcome.status in (Status.AMBIGUOUS, Status.UNBOUNDED) or (doubtful and request.cutoff == math.inf):
            outcome = self._settle(program, request) if may_fall else Outcome(Status.INFEASIBLE)
        return replace(outcome, bound=request.cutoff) if outcome.status is Status.INFEASIBLE else outcome

    def _checked_solve(self, program: Program, request: Request) -> Outcome:
        outcome = self._solve(program, request)
        if self._failure is not None:
            raise self._failure
        return outcome

    def _explore(self, program: Program, request: Request, factors: Ints) -> Outcome:
        """Spatial branching gives no valid bound while a factor is unbounded, so only points are sought, in a box."""
        centre = np.clip(0.0, program.lower, program.upper)[factors]
        boxed = program.with_bounds(factors, centre - _TRIAL_RANGE, centre + _TRIAL_RANGE)
        brief = replace(request, on_bound=None, node_limit=_TRIAL_NODES)
        return Outcome(Status.STOPPED, self._checked_solve(boxed, brief).point)

    def _settle(self, program: Program, request: Request) -> Outcome:
        """Tell infeasible from unbounded by asking for any point."""
        outcome = self._solve(program.with_cost(0.0), Request(want_ray=request.want_ray))
        if outcome.status is Status.OPTIMAL:
            return Outcome(Status.UNBOUNDED, outcome.point)
        if outcome.status in (Status.INFEASIBLE, Status.AMBIGUOUS):
            return replace(outcome, status=Status.INFEASIBLE)
        return Outcome(Status.STOPPED)

    def guarded(self, action: Callable[[], object]) -> bool:
        """Run a callback's work. An exception cannot cross the solver's C code, so it waits for `solve`."""
        if self._failure is None:
            try:
                action()
            except BaseException as failure:
                self._failure = failure
        return self._failure is None

    @abstractmethod
    def _solve(self, program: Program, request: Request) -> Outcome: ...


def _solve_empty(program: Program) -> Outcome:
    broken = (program.row_lower > 1e-7).astype(float) - (program.row_upper < -1e-7)
    if broken.any():
        return Outcome(Status.INFEASIBLE, bound=math.inf, ray=broken)
    return Outcome(Status.OPTIMAL, np.zeros(0), program.constant, np.zeros(program.height))
