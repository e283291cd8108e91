"""Gurobi, through gurobipy's matrix calls."""

import logging
import math
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakSet, finalize

import gurobipy
import numpy as np
from gurobipy import GRB

from bilevel_dsl.problem.arrays import Floats, Ints, group_sum
from bilevel_dsl.problem.errors import SolverError
from bilevel_dsl.problem.program import Program, Rows
from bilevel_dsl.solvers.gurobi_model import new_model, one_sided, row_expression, update_lp
from bilevel_dsl.solvers.protocol import Feature, Outcome, Request, Solver, Status
from bilevel_dsl.solvers.settings.catalogue import overridden
from bilevel_dsl.solvers.settings.gurobi import GurobiCatalogue

_STATUSES = {
    GRB.OPTIMAL: Status.OPTIMAL,
    GRB.INFEASIBLE: Status.INFEASIBLE,
    GRB.CUTOFF: Status.INFEASIBLE,
    GRB.UNBOUNDED: Status.UNBOUNDED,
    GRB.INF_OR_UNBD: Status.AMBIGUOUS,
}
_LIMITS = (
    GRB.TIME_LIMIT,
    GRB.INTERRUPTED,
    GRB.NODE_LIMIT,
    GRB.ITERATION_LIMIT,
    GRB.SOLUTION_LIMIT,
    GRB.WORK_LIMIT,
    GRB.MEM_LIMIT,
    GRB.USER_OBJ_LIMIT,
)
_CEILINGS = ("TimeLimit", "NodeLimit", "Cutoff")
_WORK_UNIT = 1000  # our units in one of Gurobi's, which is about a second
_HEURISTIC_EFFORT = 0.05  # Gurobi's default
_USUAL = {"IntFeasTol": 1e-6, "FeasibilityTol": 1e-7, "OptimalityTol": 1e-6, "NumericFocus": 0}
_WITH_PRODUCTS = _USUAL | {"FeasibilityTol": 1e-8}  # points with products cannot always be polished by an LP
_TIGHT = {"IntFeasTol": 1e-9, "FeasibilityTol": 1e-9, "OptimalityTol": 1e-9, "NumericFocus": 2}
_per_thread = threading.local()  # an environment must not be shared between threads


class _Session:
    """A thread's environment and its models. They are disposed of when the thread ends, which frees the licence."""

    def __init__(self) -> None:
        self.environment = gurobipy.Env(params={"OutputFlag": 0})
        self.models: WeakSet[Any] = WeakSet()
        finalize(self, _dispose, self.environment, self.models)


def _dispose(environment: Any, models: Iterable[Any]) -> None:
    for model in list(models):
        model.dispose()
    environment.dispose()


def _session() -> _Session:
    if not hasattr(_per_thread, "session"):
        _per_thread.session = _Session()
    session: _Session = _per_thread.session
    return session


@contextmanager
def _gurobipy_logger_muted() -> Iterator[None]:
    """gurobipy sends its log to a logger of its own too. For this thread that would show each line twice."""
    thread = threading.get_ident()

    def is_of_another_thread(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logger = logging.getLogger("gurobipy")
    logger.addFilter(is_of_another_thread)
    try:
        yield
    finally:
        logger.removeFilter(is_of_another_thread)


@dataclass(eq=False)
class Gurobi(Solver):
    name = "gurobi"
    features = frozenset(Feature) - {Feature.CLAUSES}
    catalogue = GurobiCatalogue()

    _model: Any = field(default=None, init=False)
    _loaded: Program | None = field(default=None, init=False)

    def _solve(self, program: Program, request: Request) -> Outcome:
        try:
            rows = self._load(program)
            with _gurobipy_logger_muted() if self.is_main else nullcontext():
                self._optimize(program, request)
            return self._outcome(program, request, rows)
        except gurobipy.GurobiError as error:
            self._loaded = None
            mend = "Use --solver highs or --solver scip, which need no licence."
            if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
                size = f"{program.width:,} columns and {program.height:,} rows"
                raise SolverError(f"your Gurobi licence is too small for {size}", mend=mend) from None
            raise SolverError(f"Gurobi cannot run: {error}", mend=mend) from None

    def _load(self, program: Program) -> Ints:
        """Load the program, and give the program's row for each of Gurobi's constraints."""
        old = self._loaded
        self._loaded = program
        session = _session()
        is_of_this_thread = self._model in session.models
        constraints = one_sided(program.row_lower, program.row_upper)
        is_warm = (
            old is not None
            and is_of_this_thread
            and old.matrix is program.matrix
            and old.is_lp
            and program.is_lp
            and constraints.has_shape_of(one_sided(old.row_lower, old.row_upper))
        )
        if is_warm:
            update_lp(self._model, program, constraints)
        else:
            if is_of_this_thread:
                self._model.dispose()
            self._model = new_model(program, constraints, session.environment)
            session.models.add(self._model)
        return constraints.rows

    def _optimize(self, program: Program, request: Request) -> None:
        model = self._model
        if self.is_main:
            model.setParam("OutputFlag", 0)  # or Gurobi would log each parameter that follows
        parameters = overridden(self._parameters(program, request), self._take_settings(), _CEILINGS)
        for parameter, value in parameters.items():
            model.setParam(parameter, value)
        if self.log or "LogFile" in parameters:
            model.setParam("LogToConsole", 0)
            model.setParam("OutputFlag", 1)
        columns = model.getVars()[: program.width]
        if request.start is not None and not program.is_lp:
            model.setAttr("Start", columns, request.start.tolist())
        needs_callback = not program.is_lp or self.log is not None
        with self.clock.interruptible(model.terminate):
            model.optimize(_Callback(self, program, request, columns) if needs_callback else None)

    def _parameters(self, program: Program, request: Request) -> dict[str, Any]:
        if self.caution.tight:
            tolerances = _TIGHT
        elif program.is_nonlinear:
            tolerances = _WITH_PRODUCTS
        else:
            tolerances = _USUAL
        return {
            "TimeLimit": min(self.clock.remaining, GRB.INFINITY),
            "MIPGap": request.gap,
            "MIPGapAbs": request.absolute_gap,
            "Cutoff": min(request.cutoff, GRB.INFINITY),
            "NodeLimit": request.node_limit or GRB.INFINITY,
            "Threads": self.threads or 0,
            "Seed": self.seed,
            "InfUnbdInfo": int(request.want_ray),
            "LazyConstraints": int(request.separate is not None),
            **tolerances,
            "Presolve": -1 if self.caution.presolve else 0,
            "NonConvex": 2,
            "Heuristics": _HEURISTIC_EFFORT if request.heuristics else 0.0,
        }

    def _outcome(self, program: Program, request: Request, rows: Ints) -> Outcome:
        model = self._model
        status = _STATUSES.get(model.Status, Status.STOPPED)
        point = np.array(model.getAttr("X", model.getVars()[: program.width])) if model.SolCount else None

        def by_row(attribute: str) -> Floats:
            return group_sum(rows, np.array(model.getAttr(attribute, model.getConstrs())), program.height)

        if program.is_lp and status is Status.OPTIMAL:
            return Outcome(status, point, bound=model.ObjVal, duals=by_row("Pi"))
        if program.is_lp and model.Status == GRB.INFEASIBLE and request.want_ray:
            return Outcome(status, ray=-by_row("FarkasDual"))  # Gurobi weighs upper sides positively
        if model.Status not in (*_STATUSES, *_LIMITS):
            self.listener.on_failure(f"Gurobi ended with the status code {model.Status}")
        return Outcome(status, point, min(proved_bound(model, program), request.cutoff))


def proved_bound(model: Any, program: Program) -> float:
    """The lower bound of a model that has been solved or stopped.

    `IsMIP` is 0 for a nonconvex continuous program, though Gurobi branches on it and has an `ObjBound`.
    """
    branches = model.IsMIP or len(program.row_products) or program.atoms or not program.cost_products.is_convex
    if branches and model.Status in (GRB.OPTIMAL, *_LIMITS) and hasattr(model, "ObjBound"):
        return _with_our_infinity(model.ObjBound)
    return model.ObjVal if model.Status == GRB.OPTIMAL else -math.inf


def _with_our_infinity(value: float) -> float:
    return value if abs(value) < GRB.INFINITY else math.copysign(math.inf, value)


class _Callback:
    """What Gurobi calls during one solve: to count its work, to report and to be given cuts, and to be stopped."""

    def __init__(self, solver: Gurobi, program: Program, request: Request, columns: list[Any]) -> None:
        self._solver = solver
        self._program = program
        self._request = request
        self._columns = columns
        self._cutoff = request.cutoff
        self._counted = 0.0  # the work that the clock has been charged for

    def __call__(self, model: Any, where: int) -> None:
        solver = self._solver
        if where == GRB.Callback.MIP:
            done = _WORK_UNIT * model.cbGet(GRB.Callback.WORK)
            solver.clock.spend(done - self._counted)
            self._counted = done
        if not solver.guarded(lambda: self._respond(model, where)) or solver.clock.expired:
            model.terminate()
        elif where == GRB.Callback.MIPSOL:
            self._follow_cutoff(model)

    def _respond(self, model: Any, where: int) -> None:
        request = self._request
        if where == GRB.Callback.MESSAGE and self._solver.log:
            self._solver.log.write(model.cbGet(GRB.Callback.MSG_STRING))
        elif where == GRB.Callback.MIP and request.on_bound:
            request.on_bound(min(_with_our_infinity(model.cbGet(GRB.Callback.MIP_OBJBND)), request.cutoff))
        elif where == GRB.Callback.MIPSOL:
            point = np.array(model.cbGetSolution(self._columns))
            cuts = request.separate(point) if request.separate else None
            if cuts:
                self._add_lazy(model, cuts)
            elif request.on_point:
                request.on_point(point)
        elif where == GRB.Callback.MIPNODE and request.new_start:
            if (start := request.new_start()) is not None:
                model.cbSetSolution(self._columns, start.tolist())
        elif where == GRB.Callback.MIPNODE and request.tighten:
            has_lp_optimum = model.cbGet(GRB.Callback.MIPNODE_STATUS) == GRB.OPTIMAL
            if has_lp_optimum:
                self._add_lazy(model, request.tighten(np.array(model.cbGetNodeRel(self._columns))))

    def _add_lazy(self, model: Any, cuts: Rows) -> None:
        for row, sense, right_side in zip(*one_sided(cuts.lower, cuts.upper)):
            model.cbLazy(row_expression(cuts.matrix, row, self._columns), sense, right_side)

    def _follow_cutoff(self, model: Any) -> None:
        """The parameter `Cutoff` cannot change during a solve, but a row on a linear objective can say the same."""
        moving_cutoff = self._request.moving_cutoff
        if moving_cutoff is None or moving_cutoff() >= self._cutoff:
            return
        self._cutoff = moving_cutoff()
        program = self._program
        if not program.cost_products:
            model.cbLazy(gurobipy.LinExpr(program.cost.tolist(), self._columns) <= self._cutoff - program.constant)
