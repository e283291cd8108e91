"""A program as a SCIP model."""

import math
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, Term

from bilevel_dsl.problem.arrays import Floats, Mask, as_row, group_members, mask_of, touches
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Program, Rows
from bilevel_dsl.solvers.protocol import iteration_work
from bilevel_dsl.solvers.scip_atoms import ScipAtoms

# SCIP takes what is below these parameters for zero, and cuts off the arguments that are so near a pole.
_ZEROS = ("numerics/epsilon", "expr/log/minzerodistance", "expr/pow/minzerodistance")
_ZERO = 1e-9  # their default
_FINEST_ZERO = 1e-20  # the least that SCIP allows
_BELOW_POLE = 10  # the factor by which they stay below the nearest argument


class ScipModel:
    """A program loaded into SCIP. `variables` are in the order of the program's columns."""

    def __init__(self, program: Program, pole_distance: float = math.inf) -> None:
        self.model = model = pyscipopt.Model()
        model.hideOutput()
        if (zero := max(pole_distance / _BELOW_POLE, _FINEST_ZERO)) < _ZERO:
            model.setParams(dict.fromkeys(_ZEROS, zero))  # first, since a bound is rounded as it is added
        self._iteration_work = iteration_work(program)
        self._iterations = 0
        self._program = program
        kinds = np.select([program.binary, program.integer], ["B", "I"], "C")
        is_atom = mask_of(program.atoms.columns, program.width)  # their variables stay unused, at zero
        lower, upper, costs = np.where(is_atom, 0.0, [program.lower, program.upper, program.cost]).tolist()
        columns = zip(kinds.tolist(), lower, upper, costs)
        self.variables = [model.addVar("", kind, _finite(low), _finite(up), cost) for kind, low, up, cost in columns]
        self._terms = [Term(variable) for variable in self.variables]
        model.addObjoffset(program.constant)
        # SCIP's objective is linear, so `min q(z)` is written as `min t` with `q(z) <= t`.
        self._epigraph = None
        if program.atoms:
            self._add_with_atoms(is_atom)
        else:
            self.add_rows(Rows(program.matrix, program.row_lower, program.row_upper), program.row_products)
            if len(program.cost_products):
                self._add_epigraph(Expr(self._quadratic(program.cost_products)))
        for first, second in program.sos1.tolist():
            model.addConsSOS1([self.variables[first], self.variables[second]])
        for switch, value, target in program.indicators.tolist():
            model.addConsIndicator(self.variables[target] <= 0, self.variables[switch], activeone=bool(value))

    def _add_epigraph(self, curved_cost: Any) -> None:
        self._epigraph = self.model.addVar("", vtype="C", lb=None, ub=None, obj=1.0)
        self.model.addCons(curved_cost <= self._epigraph)

    def _add_with_atoms(self, is_atom: Mask) -> None:
        program = self._program
        atoms = ScipAtoms(self.model, program, self.variables)
        is_curved = touches(program.matrix, is_atom) | mask_of(program.row_products.row, program.height)
        linear, curved = np.flatnonzero(~is_curved), np.flatnonzero(is_curved)
        self.add_rows(Rows(program.matrix[linear], program.row_lower[linear], program.row_upper[linear]))
        for row, body in zip(curved, atoms.written(program.bodies.at(curved))):
            lower, upper = _finite(float(program.row_lower[row])), _finite(float(program.row_upper[row]))
            if lower is not None or upper is not None:
                self.model.addCons(ExprCons(body, lower, upper))
        curved_cost = Expressions.of_matrix(as_row(program.cost * is_atom), 0.0, program.cost_products)
        if len(curved_cost.terms):
            self._add_epigraph(atoms.written(curved_cost)[0])

    def _quadratic(self, products: Products) -> dict[Any, float]:
        _, left, right, value = (column.tolist() for column in products.merged().columns())
        return {Term(self.variables[a], self.variables[b]): v for a, b, v in zip(left, right, value)}

    def add_rows(self, rows: Rows, products: Products | None = None, **flags: bool) -> None:
        """Add the rows that have a finite side. `flags` are those of SCIP's constraints."""
        starts = rows.matrix.indptr.tolist()
        columns = rows.matrix.indices.tolist()
        values = rows.matrix.data.tolist()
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
        """The values of a SCIP solution, or with None those of the current node's relaxation."""
        value = self.model.getSolVal
        point = np.array([value(solution, variable) for variable in self.variables])
        return self._program.atoms.completed(point) if self._program.atoms else point

    def best_point(self) -> Floats | None:
        return self.point(self.model.getBestSol()) if self.model.getNSols() else None

    def add_start(self, start: Floats) -> None:
        # SCIP gives indicators slack variables of its own, which only a partial solution may leave open.
        solution = self.model.createPartialSol() if len(self._program.indicators) else self.model.createSol()
        self.model.addSol(self._filled(solution, start))

    def try_point(self, point: Floats) -> bool:
        """During the solve, when a partial solution is no longer taken."""
        return bool(self.model.trySol(self._filled(self.model.createOrigSol(), point), printreason=False))

    def _filled(self, solution: Any, point: Floats) -> Any:
        for variable, value in zip(self.variables, point.tolist()):
            self.model.setSolVal(solution, variable, value)
        if self._epigraph is not None:
            self.model.setSolVal(solution, self._epigraph, float(self._program.cost_products.evaluate(point)[0]))
        return solution

    def new_work(self) -> float:
        """The work of the simplex iterations since the last call."""
        counted = self._iterations
        self._iterations = self.model.getNLPIterations() if self.model.getNTotalNodes() else 0
        return (self._iterations - counted) * self._iteration_work

    @property
    def bound(self) -> float:
        bound = self.model.getDualbound()
        return bound if abs(bound) < self.model.infinity() else math.copysign(math.inf, bound)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
