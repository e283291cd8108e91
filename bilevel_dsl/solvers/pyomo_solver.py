"""`pyomo:NAME`: any solver that Pyomo can drive."""

import io
import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverStatus

from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.errors import ModelError, SolverError
from bilevel_dsl.problem.program import Program
from bilevel_dsl.solvers.highs import Highs
from bilevel_dsl.solvers.protocol import Feature, Outcome, Request, Solver, Status, start_work
from bilevel_dsl.solvers.pyomo_model import pyomo_model
from bilevel_dsl.solvers.settings.catalogue import overridden
from bilevel_dsl.solvers.settings.pyomo import PyomoCatalogue


class _OptionNames(NamedTuple):
    """A solver's own names for what we set; None where it has no such option."""

    gap: str | None = None
    absolute_gap: str | None = None
    threads: str | None = None
    seed: str | None = None
    node_limit: str | None = None
    time_limit: str | None = None  # only where the direct interface ignores Pyomo's own time limit


_OPTION_NAMES = {
    "highs": _OptionNames(
        gap="mip_rel_gap", absolute_gap="mip_abs_gap", seed="random_seed", node_limit="mip_max_nodes"
    ),
    "gurobi": _OptionNames(
        gap="MIPGap",
        absolute_gap="MIPGapAbs",
        threads="Threads",
        seed="Seed",
        node_limit="NodeLimit",
        time_limit="TimeLimit",
    ),
    "cplex": _OptionNames(
        gap="mip_tolerances_mipgap",
        absolute_gap="mip_tolerances_absmipgap",
        threads="threads",
        seed="randomseed",
        node_limit="mip_limits_nodes",
        time_limit="timelimit",
    ),
    "scip": _OptionNames(
        gap="limits/gap",
        absolute_gap="limits/absgap",
        seed="randomization/randomseedshift",
        node_limit="limits/totalnodes",
    ),
    "cbc": _OptionNames(
        gap="ratioGap", absolute_gap="allowableGap", threads="threads", seed="randomCbcSeed", node_limit="maxNodes"
    ),
    "glpk": _OptionNames(gap="mipgap", seed="seed"),
}
_STATUSES = {
    "optimal": Status.OPTIMAL,
    "globallyOptimal": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "infeasibleOrUnbounded": Status.AMBIGUOUS,
}
_FAILURES = ("error", "solverFailure", "internalSolverError")
_WITH_SOS1 = ("gurobi", "cplex", "scip")
_GLOBAL = ("gurobi", "scip", "baron")  # a local solver's "optimal" proves nothing about a nonconvex program
_WITH_ENVIRONMENT = ("gurobi_direct", "gurobi_persistent")
_CBC_DIGITS = 1e-7  # it prints eight
_PYOMO_WORK = 50  # building a model in Pyomo, as a multiple of loading it directly
_POLL = 0.05  # seconds between looks at the clock while another thread's solve runs
# Pyomo keeps its temporary files, its logging and the capture of solvers' output in the process, not in a model.
_ONE_AT_A_TIME = threading.Lock()


@cache
def pyomo_solver(target: str) -> type[Solver]:
    """The class for the solver that Pyomo knows as `target`. Raises a ModelError if it does not work."""
    with _ONE_AT_A_TIME, _opened(target):
        pass
    family = next((known for known in (*_OPTION_NAMES, *_GLOBAL) if known in target), "")
    option_names = _OPTION_NAMES.get(family, _OptionNames())
    features = set()
    if family in _WITH_SOS1:
        features.add(Feature.SOS1)
    if family in _GLOBAL:
        features |= {Feature.PRODUCTS, Feature.FUNCTIONS}
    attributes = {
        "name": f"pyomo:{target}",
        "features": frozenset(features),
        "catalogue": PyomoCatalogue(family, option_names.node_limit, partial(_try_option, target)),
        "target": target,
        "family": family,
        "option_names": option_names,
    }
    return type("PyomoSolver", (_PyomoSolver,), attributes)


@dataclass(eq=False)
class _PyomoSolver(Solver):
    target: ClassVar[str]  # Pyomo's name, such as "gurobi_direct"
    family: ClassVar[str]  # the solver behind it, such as "gurobi"; empty if we do not know it
    option_names: ClassVar[_OptionNames]

    def _solve(self, program: Program, request: Request) -> Outcome:
        while not _ONE_AT_A_TIME.acquire(timeout=_POLL):
            if self.clock.expired:
                return Outcome(Status.STOPPED)
        # Pyomo redirects standard error during a solve, so the log is passed on only afterwards.
        printed = io.StringIO()
        try:
            with redirect_stdout(printed) if self.log else nullcontext(), _opened(self.target) as solver:
                outcome = self._run(solver, program, request)
        except _solver_errors() as error:
            raise SolverError(f"{self.name} failed: {error}", mend="Use --solver highs or --solver scip.") from None
        finally:
            if self.log:
                self.log.write(printed.getvalue())
            _ONE_AT_A_TIME.release()
        self.clock.spend(_PYOMO_WORK * start_work(program))
        return _with_all_digits(program, outcome) if self.family == "cbc" else outcome

    def _options(self, request: Request) -> dict[str, Any]:
        names = self.option_names
        seconds = self.clock.remaining
        wanted = [
            (names.gap, request.gap),
            (names.absolute_gap, request.absolute_gap),
            (names.threads, self.threads),
            (names.seed, self.seed or None),
            (names.node_limit, request.node_limit),
            (names.time_limit, seconds if math.isfinite(seconds) else None),
        ]
        ours: dict[str, Any] = {name: value for name, value in wanted if name and value is not None}
        if self.family == "highs":
            ours["parallel"] = "off"
        ceilings = [name for name in (names.node_limit, names.time_limit) if name]
        return overridden(ours, self._take_settings(), ceilings)

    def _run(self, solver: Any, program: Program, request: Request) -> Outcome:
        for option, value in self._options(request).items():
            solver.options[option] = value
        model = pyomo_model(program)
        arguments: dict[str, Any] = {"load_solutions": False, "tee": self.log is not None}
        if math.isfinite(self.clock.remaining):
            arguments["timelimit"] = max(math.ceil(self.clock.remaining), 1)
        if request.start is not None and getattr(solver, "warm_start_capable", lambda: False)():
            arguments["warmstart"] = True
            for variable, value in zip(model.z.values(), request.start.tolist()):
                variable.set_value(value, skip_validation=True)
        with _pyomo_silenced():
            results = solver.solve(model, **arguments)
            status = self._status(results)
            if status not in (Status.OPTIMAL, Status.STOPPED):
                return Outcome(status)
            if not len(results.solution):
                return Outcome(Status.STOPPED)
            model.solutions.load_from(results)
        # A column that no row or objective uses comes back without a value.
        point = np.clip([variable.value or 0.0 for variable in model.z.values()], program.lower, program.upper)
        return Outcome(status, point, _bound(solver, results, program, request, status, point))

    def _status(self, results: Any) -> Status:
        ending = results.solver.termination_condition.name
        if ending in _FAILURES:
            self.listener.on_failure(f"{self.name} ended with '{ending}'")
            results.solver.status = SolverStatus.warning  # or Pyomo would refuse to load the last point
        # Where GLPK's presolver finds no primal or no dual point, it leaves the solution "undefined".
        if self.family == "glpk" and ending == "other" and not self.clock.expired:
            return Status.AMBIGUOUS
        return _STATUSES.get(ending, Status.STOPPED)


@contextmanager
def _pyomo_silenced() -> Iterator[None]:
    """Mute the loggers of Pyomo and of gurobipy, and leave the user's and our own alone."""
    with (
        LoggingIntercept(module="pyomo", level=logging.CRITICAL),
        LoggingIntercept(module="gurobipy", level=logging.CRITICAL),
    ):
        yield


@contextmanager
def _opened(name: str) -> Iterator[Any]:
    """Pyomo's interface to a solver. One that can have a Gurobi environment of its own does, and disposes of it."""
    has_environment = name in _WITH_ENVIRONMENT
    with _pyomo_silenced():
        arguments = {"manage_env": True} if has_environment else {}
        solver = pyo.SolverFactory(name, **arguments) if name in pyo.SolverFactory else None
        if solver is None or not solver.available(exception_flag=False):
            mend = "Install it so that Pyomo finds it (`pyomo help --solvers`), or use --solver highs."
            raise ModelError(f"Pyomo has no working solver '{name}'", mend=mend)
    try:
        yield solver
    finally:
        if has_environment:
            solver.close()


def _try_option(target: str, option: str, value: Any) -> tuple[bool, str]:
    """Solve a program of one variable with the option set. Gives whether the solver ran, and its log."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=pyo.Integers, bounds=(0, 2))
    model.goal = pyo.Objective(expr=model.x)
    model.row = pyo.Constraint(expr=model.x >= 1)
    printed = io.StringIO()
    with _ONE_AT_A_TIME, redirect_stdout(printed), _pyomo_silenced(), _opened(target) as solver:
        solver.options[option] = value
        try:
            solver.solve(model, load_solutions=False, tee=True)
        except Exception:  # each interface has its own way to refuse an option
            return False, printed.getvalue()
    return True, printed.getvalue()


def _bound(solver: Any, results: Any, program: Program, request: Request, status: Status, point: Floats) -> float:
    """A lower bound that can be trusted.

    Where no variable is integer, Pyomo gives the objective as the bound, even for SOS1 sets at a time limit.
    """
    value = program.value(point)
    native_model = getattr(solver, "_solver_model", None)
    if hasattr(native_model, "IsMIP"):
        from bilevel_dsl.solvers.gurobi import proved_bound

        return min(proved_bound(native_model, program), value)
    reported = results.problem.lower_bound
    if program.integer.any() and isinstance(reported, int | float) and reported < value:
        return reported
    if status is not Status.OPTIMAL:
        return -math.inf
    return value if program.is_lp else value - request.allowed_gap(value)


def _with_all_digits(program: Program, outcome: Outcome) -> Outcome:
    """The outcome with the best point among those that print as the solver's does."""
    point = outcome.point
    if point is None:
        return outcome
    room = _CBC_DIGITS * np.abs(point)
    near = program.with_choices_of(point).with_bounds(np.arange(program.width), point - room, point + room)
    polished = Highs().solve(near).point
    if polished is None:
        return outcome
    value = program.value(polished)
    is_lp_optimum = program.is_lp and outcome.status is Status.OPTIMAL
    return Outcome(outcome.status, polished, value if is_lp_optimum else min(outcome.bound, value))


def _solver_errors() -> tuple[type[Exception], ...]:
    """What a solver raises through Pyomo when it cannot run, a refused licence included."""
    errors = (ApplicationError, PyomoException, RuntimeError, ValueError)
    try:
        from gurobipy import GurobiError
    except ImportError:
        return errors
    return (*errors, GurobiError)
