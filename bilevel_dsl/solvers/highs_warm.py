"""One LP that is solved thousands of times with other bounds, at the least cost that highspy allows for each."""

import math
from dataclasses import dataclass, field

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints
from bilevel_dsl.problem.program import Program, Rows
from bilevel_dsl.solvers.highs import Highs
from bilevel_dsl.solvers.protocol import Request, iteration_work

_ITERATIONS = 10  # that a warm solve is charged, since asking for the count would take a tenth of its time


@dataclass(eq=False)
class WarmLp(Highs):
    _work: float = field(default=0.0, init=False)

    def start(self, program: Program) -> None:
        """Without presolve, which would lose the basis."""
        self._pass_whole(program)
        options = self._options(program, Request(), is_mip=False, presolve=False)
        for option, value in options.items():
            self._highs.setOptionValue(option, value)
        self._work = _ITERATIONS * iteration_work(program)

    def bound_columns(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def bound_rows(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._highs.changeRowsBounds(len(rows), rows, lower, upper)

    def add_rows(self, rows: Rows) -> None:
        matrix = rows.matrix
        self._highs.addRows(
            len(rows), rows.lower, rows.upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self._highs.changeColsCost(len(columns), columns, costs)

    def value(self) -> float:
        """Solve. The value is inf for an infeasible LP, and -inf for one that is unbounded or gives no clear answer."""
        highs = self._highs
        self.clock.spend(self._work)
        for _ in range(2):
            status = self._start()
            if status == "kOptimal":
                return float(highs.getObjectiveValue())
            if status == "kInfeasible":
                return math.inf
            if status == "kUnbounded" or self.clock.expired:
                break
            highs.clearSolver()  # a stale basis can fail on numerics where a cold solve does not
        return -math.inf

    def point(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)
