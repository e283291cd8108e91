"""`pyomo:NAME`: any solver that Pyomo can drive."""

import logging
import math
import threading
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverStatus

from bilevel_dsl.problem.errors import ModelError, SolverError
from bilevel_dsl.problem.program import Program
from bilevel_dsl.solvers.highs import Highs
from bilevel_dsl.solvers.protocol import Feature, Outcome, Request, Solver, Status, start_work
from bilevel_dsl.solvers.pyomo_model import pyomo_model

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "globallyOptimal": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "infeasibleOrUnbounded": Status.AMBIGUOUS,
}
_FAILURES = ("error", "solverFailure", "internalSolverError")
# Each solver's own name for: relative gap, absolute gap, threads, seed, node limit.
_OPTIONS = {
    "highs": ("mip_rel_gap", "mip_abs_gap", None, "random_seed", "mip_max_nodes"),
    "gurobi": ("MIPGap", "MIPGapAbs", "Threads", "Seed", "NodeLimit"),
    "cplex": ("mip_tolerances_mipgap", "mip_tolerances_absmipgap", "threads", "randomseed", "mip_limits_nodes"),
    "scip": ("limits/gap", "limits/absgap", None, "randomization/randomseedshift", "limits/totalnodes"),
    "cbc": ("ratioGap", "allowableGap", "threads", "randomCbcSeed", "maxNodes"),
    "glpk": ("mipgap", None, None, "seed", None),
}
_OWN_TIME_LIMIT = {"gurobi": "TimeLimit", "cplex": "timelimit"}  # their direct interfaces ignore Pyomo's
_GLOBAL = ("gurobi", "scip", "baron")  # a local solver's "optimal" proves nothing about a nonconvex program
_CBC_DIGITS = 1e-7  # it prints eight
_PYOMO_WORK = 50  # building a model in Pyomo, as a multiple of loading it directly
_POLL = 0.05
# Pyomo keeps its temporary files, its logging and the capture of solvers' output in the process, not in a model.
_ONE_AT_A_TIME = threading.Lock()


def _factory(name: str) -> Any:
    with LoggingIntercept(level=logging.CRITICAL):
        solver = pyo.SolverFactory(name) if name in pyo.SolverFactory else None
        if solver is None or not solver.available(exception_flag=False):
            mend = "Install it so that Pyomo finds it (`pyomo help --solvers`), or use --solver highs."
            raise ModelError(f"Pyomo has no working solver '{name}'", mend=mend)
    return solver


@cache
def pyomo_solver(target: str) -> type[Solver]:
    with _ONE_AT_A_TIME:
        _factory(target)
    family = next((known for known in (*_OPTIONS, *_GLOBAL) if known in target), "")
    offers = {Feature.SOS1: family in ("gurobi", "cplex", "scip"), Feature.PRODUCTS: family in _GLOBAL}

    @dataclass(eq=False)
    class PyomoSolver(Solver):
        name = f"pyomo:{target}"
        features = frozenset(feature for feature, offered in offers.items() if offered)

        def _solve(self, program: Program, request: Request) -> Outcome:
            while not _ONE_AT_A_TIME.acquire(timeout=_POLL):
                if self.clock.expired:
                    return Outcome(Status.STOPPED)
            try:
                outcome = self._run(self._configured(request), program, request)
            except (ApplicationError, PyomoException, RuntimeError, ValueError, *_licence_errors()) as error:
                raise SolverError(f"{self.name} failed: {error}", mend="Use --solver highs or --solver scip.") from None
            finally:
                _ONE_AT_A_TIME.release()
            self.clock.spend(_PYOMO_WORK * start_work(program))
            return _with_all_digits(program, outcome) if family == "cbc" else outcome

        def _configured(self, request: Request) -> Any:
            solver = _factory(target)
            values = request.gap, request.absolute_gap, self.threads, self.seed or None, request.node_limit
            for option, value in zip(_OPTIONS.get(family, ()), values):
                if option and value is not None:
                    solver.options[option] = value
            if family in _OWN_TIME_LIMIT and math.isfinite(self.clock.remaining):
                solver.options[_OWN_TIME_LIMIT[family]] = self.clock.remaining
            return solver

        def _run(self, solver: Any, program: Program, request: Request) -> Outcome:
            model, seconds = pyomo_model(program), self.clock.remaining
            arguments: dict[str, Any] = {"timelimit": max(math.ceil(seconds), 1)} if math.isfinite(seconds) else {}
            if request.start is not None and getattr(solver, "warm_start_capable", lambda: False)():
                arguments["warmstart"] = True
                for variable, value in zip(model.z.values(), request.start.tolist()):
                    variable.set_value(value, skip_validation=True)
            with LoggingIntercept(level=logging.CRITICAL):
                results = solver.solve(model, load_solutions=False, **arguments)
                ending = results.solver.termination_condition.name
                # Where GLPK's presolver finds no primal or no dual point, it leaves the solution "undefined".
                undefined = family == "glpk" and ending == "other" and not self.clock.expired
                status = Status.AMBIGUOUS if undefined else _STATUSES.get(ending, Status.STOPPED)
                if ending in _FAILURES:
                    self.listener.on_failure(f"{self.name} ended with '{ending}'")
                if status not in (Status.OPTIMAL, Status.STOPPED) or not len(results.solution):
                    return Outcome(Status.STOPPED if status is Status.OPTIMAL else status)
                results.solver.status = SolverStatus.warning if ending in _FAILURES else results.solver.status
                model.solutions.load_from(results)
            # A column that no row or objective uses comes back without a value.
            point = np.clip([variable.value or 0.0 for variable in model.z.values()], program.lower, program.upper)
            return Outcome(status, point, _bound(solver, results, program, request, Outcome(status, point)))

    return PyomoSolver


def _bound(solver: Any, results: Any, program: Program, request: Request, found: Outcome) -> float:
    """Where no variable is integer, Pyomo gives the objective as the bound, even for SOS1 sets at a time limit."""
    assert found.point is not None
    value, reported = program.value(found.point), results.problem.lower_bound
    if hasattr(native := getattr(solver, "_solver_model", None), "IsMIP"):
        from bilevel_dsl.solvers.gurobi import proved_bound

        return min(proved_bound(native, program), value)
    if program.integer.any() and isinstance(reported, int | float) and reported < value:
        return reported
    if found.status is not Status.OPTIMAL:
        return -math.inf
    return value if program.is_lp else value - max(request.gap * abs(value), request.absolute_gap)


def _with_all_digits(program: Program, outcome: Outcome) -> Outcome:
    """The best point among those that print as the solver's does."""
    if (point := outcome.point) is None:
        return outcome
    room = _CBC_DIGITS * np.abs(point)
    near = program.with_choices_of(point).with_bounds(np.arange(program.width), point - room, point + room)
    polished = Highs().solve(near).point
    if polished is None:
        return outcome
    is_lp_optimum = program.is_lp and outcome.status is Status.OPTIMAL
    return Outcome(
        outcome.status,
        polished,
        program.value(polished) if is_lp_optimum else min(outcome.bound, program.value(polished)),
    )


def _licence_errors() -> tuple[type[Exception], ...]:
    try:
        from gurobipy import GurobiError
    except ImportError:
        return ()
    return (GurobiError,)
