"""LPs on SCIP's LP interface."""

from typing import Any

import numpy as np
import pyscipopt

from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.problem.program import Program
from bilevel_dsl.solvers.protocol import Outcome, Status


class ScipLp:
    def __init__(self) -> None:
        self._lp: Any = None
        self._loaded: Program | None = None

    def solve(self, program: Program, clock: Clock) -> Outcome | None:
        """None where the interface gives no clear answer, and SCIP proper has to."""
        lp = self._load(program)
        lp.setRealParam(pyscipopt.SCIP_LPPARAM.LPTILIM, min(max(clock.remaining, 1e-3), 1e20))
        try:
            lp.solve()
        except Exception:  # pyscipopt raises a bare Exception when an LP fails on numerics
            self._loaded = None
            return None
        if lp.isOptimal():
            point = np.array(lp.getPrimal())
            return Outcome(Status.OPTIMAL, point, program.value(point), np.array(lp.getDual()))
        ray = lp.getDualRay()
        return None if ray is None else Outcome(Status.INFEASIBLE, ray=np.array(ray))

    def _load(self, program: Program) -> Any:
        old, self._loaded = self._loaded, program
        warm = old is not None and old.matrix is program.matrix
        lp = self._lp = self._lp if warm else pyscipopt.LP()
        sides = program.lower, program.upper, program.row_lower, program.row_upper
        lower, upper, row_lower, row_upper = (np.clip(side, -lp.infinity(), lp.infinity()).tolist() for side in sides)
        if old is None or not warm:
            matrix = program.matrix
            pairs = list(zip(matrix.indices.tolist(), matrix.data.tolist()))
            lp.addCols([[] for _ in lower], program.cost.tolist(), lower, upper)
            if program.height:
                lp.addRows([pairs[a:b] for a, b in zip(matrix.indptr, matrix.indptr[1:])], row_lower, row_upper)
            return lp
        for column in np.flatnonzero(old.cost != program.cost).tolist():
            lp.chgObj(column, program.cost[column])
        for column in np.flatnonzero((old.lower != program.lower) | (old.upper != program.upper)).tolist():
            lp.chgBound(column, lower[column], upper[column])
        for row in np.flatnonzero((old.row_lower != program.row_lower) | (old.row_upper != program.row_upper)).tolist():
            lp.chgSide(row, row_lower[row], row_upper[row])
        return lp
