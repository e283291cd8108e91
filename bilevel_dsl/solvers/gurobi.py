"""Gurobi, through gurobipy's matrix calls."""

import math
import threading
from dataclasses import dataclass, field
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from bilevel_dsl.problem.arrays import Floats, Ints, group_members, group_sum
from bilevel_dsl.problem.errors import SolverError
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Program, Rows
from bilevel_dsl.solvers.protocol import Feature, Outcome, Request, Solver, Status

_STATUSES = {
    GRB.OPTIMAL: Status.OPTIMAL,
    GRB.INFEASIBLE: Status.INFEASIBLE,
    GRB.CUTOFF: Status.INFEASIBLE,
    GRB.UNBOUNDED: Status.UNBOUNDED,
    GRB.INF_OR_UNBD: Status.AMBIGUOUS,
}
_LIMITS = (GRB.TIME_LIMIT, GRB.INTERRUPTED, GRB.NODE_LIMIT)
_WORK_UNIT = 1000  # Gurobi's own is about a second
_per_thread = threading.local()  # an environment must not be shared between threads


def _environment() -> Any:
    if not hasattr(_per_thread, "environment"):
        _per_thread.environment = gurobipy.Env(params={"OutputFlag": 0})
    return _per_thread.environment


def _one_sided(lower: Floats, upper: Floats) -> tuple[Ints, np.ndarray, Floats]:
    """Gurobi has no ranged rows: the row, sense and right-hand side of each finite side."""
    equal = lower == upper
    parts = [np.flatnonzero(kept) for kept in (equal, np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal)]
    senses = np.repeat(["=", ">", "<"], [len(part) for part in parts])
    rows = np.concatenate(parts)
    return rows, senses, np.where(senses == "<", upper[rows], lower[rows])


@dataclass(eq=False)
class Gurobi(Solver):
    name = "gurobi"
    features = frozenset(Feature) - {Feature.CLAUSES}

    _model: Any = field(default=None, init=False)
    _loaded: Program | None = field(default=None, init=False)

    def _solve(self, program: Program, request: Request) -> Outcome:
        try:
            rows = self._load(program)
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
        old, self._loaded = self._loaded, program
        rows, senses, sides = _one_sided(program.row_lower, program.row_upper)
        if old is not None and old.matrix is program.matrix and old.is_lp and program.is_lp:
            old_rows, old_senses, _ = _one_sided(old.row_lower, old.row_upper)
            if np.array_equal(rows, old_rows) and np.array_equal(senses, old_senses):
                columns = self._model.getVars()
                for attribute, values in (("Obj", program.cost), ("LB", program.lower), ("UB", program.upper)):
                    self._model.setAttr(attribute, columns, values.tolist())
                self._model.setAttr("RHS", self._model.getConstrs(), sides.tolist())
                self._model.ObjCon = program.constant
                return rows
        model = self._model = gurobipy.Model(env=_environment())
        vector = model.addMVar(program.width, program.lower, program.upper, vtype=np.where(program.integer, "I", "C"))
        columns = vector.tolist()
        curved = np.isin(rows, program.row_products.row)
        model.addMConstr(program.matrix[rows[~curved]], vector, senses[~curved], sides[~curved])
        by_row = group_members(program.row_products.row, program.height) if curved.any() else []
        for row, sense, side in zip(rows[curved], senses[curved], sides[curved]):
            quadratic = _quadratic(program.row_products.select(by_row[row]), columns)
            model.addQConstr(quadratic + _linear(program.matrix, row, columns), sense, side)
        linear = gurobipy.LinExpr(program.cost.tolist(), columns) + program.constant
        model.setObjective(linear + _quadratic(program.cost_products, columns) if program.cost_products else linear)
        for first, second in program.sos1.tolist():
            model.addSOS(GRB.SOS_TYPE1, [columns[first], columns[second]])
        for switch, value, target in program.indicators.tolist():
            model.addGenConstrIndicator(columns[switch], bool(value), columns[target] <= 0)
        model.update()
        return rows

    def _optimize(self, program: Program, request: Request) -> None:
        model, columns = self._model, self._model.getVars()
        tight = self.caution.tight
        parameters = {
            "TimeLimit": min(self.clock.remaining, GRB.INFINITY),
            "MIPGap": request.gap,
            "MIPGapAbs": request.absolute_gap,
            "Cutoff": min(request.cutoff, GRB.INFINITY),
            "NodeLimit": request.node_limit or GRB.INFINITY,
            "Threads": self.threads or 0,
            "Seed": self.seed,
            "InfUnbdInfo": int(request.want_ray),
            "LazyConstraints": int(request.separate is not None),
            "IntFeasTol": 1e-9 if tight else 1e-6,
            "FeasibilityTol": 1e-9 if tight else 1e-8 if program.has_products else 1e-7,
            "OptimalityTol": 1e-9 if tight else 1e-6,
            "NumericFocus": 2 if tight else 0,
            "Presolve": -1 if self.caution.presolve else 0,
            "NonConvex": 2,
            "Heuristics": 0.05 * request.heuristics,
        }
        for parameter, value in parameters.items():
            model.setParam(parameter, value)
        if request.start is not None and not program.is_lp:
            model.setAttr("Start", columns, request.start.tolist())

        cutoff, counted = request.cutoff, 0.0

        def callback(model: Any, where: int) -> None:
            nonlocal cutoff, counted
            if where == GRB.Callback.MIP:
                done = _WORK_UNIT * model.cbGet(GRB.Callback.WORK)
                self.clock.spend(done - counted)
                counted = done
            if not self.guarded(lambda: _respond(model, where, columns, request)) or self.clock.expired:
                model.terminate()
            elif where == GRB.Callback.MIPSOL and request.moving_cutoff and request.moving_cutoff() < cutoff:
                # The parameter cannot change during a solve, but a row can say the same.
                cutoff = request.moving_cutoff()
                if not program.cost_products:
                    model.cbLazy(gurobipy.LinExpr(program.cost.tolist(), columns) <= cutoff - program.constant)

        with self.clock.interruptible(model.terminate):
            model.optimize(None if program.is_lp else callback)

    def _outcome(self, program: Program, request: Request, rows: Ints) -> Outcome:
        model = self._model
        status = _STATUSES.get(model.Status, Status.STOPPED)
        point = np.array(model.getAttr("X", model.getVars())) if model.SolCount else None

        def by_row(attribute: str) -> Floats:
            return group_sum(rows, np.array(model.getAttr(attribute, model.getConstrs())), program.height)

        if program.is_lp and status is Status.OPTIMAL:
            return Outcome(status, point, model.ObjVal, by_row("Pi"))
        if program.is_lp and model.Status == GRB.INFEASIBLE and request.want_ray:
            return Outcome(status, ray=-by_row("FarkasDual"))  # Gurobi weighs upper sides positively
        if model.Status not in (*_STATUSES, *_LIMITS):
            self.listener.on_failure(f"Gurobi ended with the status code {model.Status}")
        return Outcome(status, point, min(proved_bound(model, program), request.cutoff))


def proved_bound(model: Any, program: Program) -> float:
    """`IsMIP` is 0 for a nonconvex continuous program, though Gurobi branches on it and has an `ObjBound`."""
    branches = model.IsMIP or len(program.row_products) or not program.cost_products.is_convex
    if branches and model.Status in (GRB.OPTIMAL, *_LIMITS) and hasattr(model, "ObjBound"):
        return _bound(model.ObjBound)
    return model.ObjVal if model.Status == GRB.OPTIMAL else -math.inf


def _bound(value: float) -> float:
    return value if abs(value) < GRB.INFINITY else math.copysign(math.inf, value)


def _linear(matrix: Any, row: int, columns: list[Any]) -> Any:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return gurobipy.LinExpr(matrix.data[span].tolist(), [columns[column] for column in matrix.indices[span]])


def _quadratic(products: Products, columns: list[Any]) -> Any:
    expression = gurobipy.QuadExpr()
    expression.addTerms(
        products.value.tolist(), [columns[k] for k in products.left], [columns[k] for k in products.right]
    )
    return expression


def _respond(model: Any, where: int, columns: list[Any], request: Request) -> None:
    cuts: Rows | None = None
    if where == GRB.Callback.MIP and request.on_bound:
        request.on_bound(min(_bound(model.cbGet(GRB.Callback.MIP_OBJBND)), request.cutoff))
    elif where == GRB.Callback.MIPSOL:
        point = np.array(model.cbGetSolution(columns))
        cuts = request.separate(point) if request.separate else None
        if not cuts and request.on_point:
            request.on_point(point)
    elif where == GRB.Callback.MIPNODE and request.tighten and model.cbGet(GRB.Callback.MIPNODE_STATUS) == GRB.OPTIMAL:
        cuts = request.tighten(np.array(model.cbGetNodeRel(columns)))
    if cuts:
        for row, sense, side in zip(*_one_sided(cuts.lower, cuts.upper)):
            model.cbLazy(_linear(cuts.matrix, row, columns), sense, side)
