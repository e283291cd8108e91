"""`pyomo:NAME`: any solver that Pyomo can drive."""

import logging
import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.common.log import LoggingIntercept

from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.program import Program
from bilevel_dsl.solvers.protocol import Feature, Outcome, Request, Solver, Status
from bilevel_dsl.solvers.pyomo_model import pyomo_model

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "globallyOptimal": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "infeasibleOrUnbounded": Status.AMBIGUOUS,
}
# Each solver's own name for: relative gap, absolute gap, threads, seed.
_OPTIONS = {
    "highs": ("mip_rel_gap", "mip_abs_gap", None, "random_seed"),
    "gurobi": ("MIPGap", "MIPGapAbs", "Threads", "Seed"),
    "cplex": ("mip_tolerances_mipgap", "mip_tolerances_absmipgap", "threads", "randomseed"),
    "scip": ("limits/gap", "limits/absgap", None, "randomization/randomseedshift"),
    "cbc": ("ratioGap", "allowableGap", "threads", "randomCbcSeed"),
    "glpk": ("mipgap", None, None, "seed"),
}
_OWN_TIME_LIMIT = {"gurobi": "TimeLimit", "cplex": "timelimit"}  # their direct interfaces ignore Pyomo's
_GLOBAL = ("gurobi", "scip", "baron")  # a local solver's "optimal" proves nothing about a nonconvex program


def _factory(name: str) -> Any:
    with LoggingIntercept(level=logging.CRITICAL):
        solver = pyo.SolverFactory(name) if name in pyo.SolverFactory else None
        if solver is None or not solver.available(exception_flag=False):
            mend = "Install it so that Pyomo finds it (`pyomo help --solvers`), or use --solver highs."
            raise ModelError(f"Pyomo has no working solver '{name}'", mend=mend)
    return solver


@cache
def pyomo_solver(target: str) -> type[Solver]:
    _factory(target)
    family = next((known for known in (*_OPTIONS, *_GLOBAL) if known in target), "")
    offers = {Feature.SOS1: family in ("gurobi", "cplex", "scip"), Feature.PRODUCTS: family in _GLOBAL}

    @dataclass(eq=False)
    class PyomoSolver(Solver):
        name = f"pyomo:{target}"
        features = frozenset(feature for feature, offered in offers.items() if offered)

        def _solve(self, program: Program, request: Request) -> Outcome:
            solver = _factory(target)
            values = request.gap, request.absolute_gap, self.threads, self.seed or None
            for option, value in zip(_OPTIONS.get(family, ()), values):
                if option and value is not None:
                    solver.options[option] = value
            if family in _OWN_TIME_LIMIT and math.isfinite(self.clock.remaining):
                solver.options[_OWN_TIME_LIMIT[family]] = self.clock.remaining
            return _run(solver, self.name, program, request, self.clock.remaining)

    return PyomoSolver


def _run(solver: Any, name: str, program: Program, request: Request, seconds: float) -> Outcome:
    model = pyomo_model(program)
    arguments: dict[str, Any] = {"timelimit": math.ceil(seconds)} if math.isfinite(seconds) else {}
    if request.start is not None and getattr(solver, "warm_start_capable", lambda: False)():
        arguments["warmstart"] = True
        for variable, value in zip(model.z.values(), request.start.tolist()):
            variable.set_value(value, skip_validation=True)
    with LoggingIntercept(level=logging.CRITICAL):
        try:
            results = solver.solve(model, load_solutions=False, **arguments)
            status = _STATUSES.get(results.solver.termination_condition.name, Status.STOPPED)
            if status not in (Status.OPTIMAL, Status.STOPPED) or not len(results.solution):
                return Outcome(Status.STOPPED if status is Status.OPTIMAL else status)
            model.solutions.load_from(results)
        except (ApplicationError, PyomoException, RuntimeError, ValueError, *_licence_errors()) as error:
            raise ModelError(f"{name} failed: {error}", mend="Use --solver highs or --solver scip.") from None
    # A column that no row or objective uses comes back without a value.
    point = np.clip([variable.value or 0.0 for variable in model.z.values()], program.lower, program.upper)
    if program.is_lp:
        return Outcome(status, point, program.value(point) if status is Status.OPTIMAL else -math.inf)
    bound = results.problem.lower_bound
    reported = isinstance(bound, int | float) and math.isfinite(bound)
    return Outcome(status, point, min(bound, program.value(point)) if reported else -math.inf)


def _licence_errors() -> tuple[type[Exception], ...]:
    try:
        from gurobipy import GurobiError
    except ImportError:
        return ()
    return (GurobiError,)
