"""SCIP, through pyscipopt. Plain LPs go to its LP interface, which has duals, rays and warm starts."""

import ctypes
import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, Term

from bilevel_dsl.problem.arrays import Floats, group_members
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Program, Rows
from bilevel_dsl.solvers.protocol import Feature, Outcome, Request, Solver, Status, iteration_work, start_work
from bilevel_dsl.solvers.scip_callbacks import attach_callbacks
from bilevel_dsl.solvers.scip_lp import ScipLp
from bilevel_dsl.solvers.scip_threads import on_lasting_thread

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "inforunbd": Status.AMBIGUOUS,
}

# SCIP prints errors past `hideOutput`, from a handler that pyscipopt cannot unset. They reach us as exceptions anyway.
with suppress(OSError, AttributeError):
    ctypes.CDLL(pyscipopt.scip.__file__).SCIPmessageSetErrorPrinting(None, None)


class ScipModel:
    """A program loaded into SCIP."""

    def __init__(self, program: Program) -> None:
        self.model = model = pyscipopt.Model()
        model.hideOutput()
        self._iteration_work, self._iterations = iteration_work(program), 0
        kinds = np.where(program.integer, np.where((program.lower >= 0) & (program.upper <= 1), "B", "I"), "C")
        columns = zip(kinds.tolist(), program.lower.tolist(), program.upper.tolist(), program.cost.tolist())
        self.variables = [model.addVar("", kind, _finite(low), _finite(up), cost) for kind, low, up, cost in columns]
        self._terms = [Term(variable) for variable in self.variables]
        model.addObjoffset(program.constant)
        self.add_rows(Rows(program.matrix, program.row_lower, program.row_upper), program.row_products)
        self._epigraph = None
        if len(program.cost_products):
            self._epigraph = model.addVar("", "C", None, None, 1.0)
            model.addCons(Expr(self._quadratic(program.cost_products)) <= self._epigraph)
        for first, second in program.sos1.tolist():
            model.addConsSOS1([self.variables[first], self.variables[second]])
        for switch, value, target in program.indicators.tolist():
            model.addConsIndicator(self.variables[target] <= 0, self.variables[switch], activeone=bool(value))

    def _quadratic(self, products: Products) -> dict[Any, float]:
        _, left, right, value = (column.tolist() for column in products.merged().columns())
        return {Term(self.variables[a], self.variables[b]): v for a, b, v in zip(left, right, value)}

    def add_rows(self, rows: Rows, products: Products | None = None, **flags: bool) -> None:
        starts, columns, values = (
            part.tolist() for part in (rows.matrix.indptr, rows.matrix.indices, rows.matrix.data)
        )
        by_row = group_members(products.row, len(rows)) if products else None
        for row, (lower, upper) in enumerate(zip(rows.lower.tolist(), rows.upper.tolist())):
            if lower == -math.inf and upper == math.inf:
                continue
            span = slice(starts[row], starts[row + 1])
            terms = {self._terms[column]: value for column, value in zip(columns[span], values[span])}
            if products and by_row and len(by_row[row]):
                terms |= self._quadratic(products.select(by_row[row]))
            self.model.addCons(ExprCons(Expr(terms), _finite(lower), _finite(upper)), **flags)

    def point(self, solution: Any) -> Floats:
        value = self.model.getSolVal
        return np.array([value(solution, variable) for variable in self.variables])

    def add_start(self, program: Program, start: Floats) -> None:
        # SCIP gives indicators slack variables of its own, which only a partial solution may leave open.
        solution = self.model.createPartialSol() if len(program.indicators) else self.model.createSol()
        for variable, value in zip(self.variables, start.tolist()):
            self.model.setSolVal(solution, variable, value)
        if self._epigraph is not None:
            self.model.setSolVal(solution, self._epigraph, float(program.cost_products.evaluate(start)[0]))
        self.model.addSol(solution)

    def new_work(self) -> float:
        """Since the last call."""
        counted = self._iterations
        self._iterations = self.model.getNLPIterations() if self.model.getNTotalNodes() else 0
        return (self._iterations - counted) * self._iteration_work

    @property
    def bound(self) -> float:
        bound = self.model.getDualbound()
        return bound if abs(bound) < self.model.infinity() else math.copysign(math.inf, bound)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


@dataclass(eq=False)
class Scip(Solver):
    name = "scip"
    features = frozenset(Feature)

    _lp: ScipLp = field(default_factory=ScipLp, init=False)

    def _solve(self, program: Program, request: Request) -> Outcome:
        if program.is_lp and request.separate is None and (outcome := self._lp.solve(program, self.clock)):
            return outcome
        if program.has_products:
            return on_lasting_thread(lambda: self._optimize(program, request))
        return self._optimize(program, request)

    def _optimize(self, program: Program, request: Request) -> Outcome:
        loaded = ScipModel(program)
        model = loaded.model
        if not self.caution.presolve:
            model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setParams(self._parameters(program, request))
        if not request.heuristics:
            model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        if request.cutoff < math.inf:
            model.setObjlimit(request.cutoff)
        if request.start is not None:
            loaded.add_start(program, request.start)
        attach_callbacks(loaded, self, request)
        try:
            with self.clock.interruptible(model.interruptSolve):
                model.optimizeNogil()
        except Exception as error:  # pyscipopt raises a bare Exception when an LP fails on numerics
            self.listener.on_failure(str(error).rstrip("!"))
            return Outcome(Status.STOPPED, loaded.point(model.getBestSol()) if model.getNSols() else None)
        self.clock.spend(start_work(program) + loaded.new_work())
        status = _STATUSES.get(model.getStatus(), Status.STOPPED)
        point = loaded.point(model.getBestSol()) if model.getNSols() and status is not Status.INFEASIBLE else None
        outcome = Outcome(status, point, min(loaded.bound, request.cutoff))
        model.freeProb()
        return outcome

    def _parameters(self, program: Program, request: Request) -> dict[str, Any]:
        parameters: dict[str, Any] = {
            "limits/time": min(self.clock.remaining, 1e20),
            "limits/gap": request.gap,
            "limits/absgap": request.absolute_gap,
            "limits/totalnodes": request.node_limit or -1,
            "randomization/randomseedshift": self.seed,
            "misc/catchctrlc": False,
            "heuristics/completesol/maxunknownrate": 1.0,
        }
        if program.has_products or self.caution.tight:
            # Points with products cannot always be polished by an LP. On trouble SCIP asks SoPlex for a thousandth of
            # this, and below 1e-10 SoPlex floods the terminal with warnings.
            parameters["numerics/feastol"] = parameters["propagating/obbt/dualfeastol"] = 1.001e-7
            parameters["constraints/nonlinear/tightenlpfeastol"] = False
        return parameters
