"""Small MIPs that come again and again: branching on a warm LP, which is often done before HiGHS's MIP starts up."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.program import Program
from bilevel_dsl.solvers.highs import QUICK_MIP, Highs
from bilevel_dsl.solvers.protocol import Outcome, Request, Status, start_work

_NODES = 120
_GIVE_UP = 4  # failures more than successes
_WHOLE = 1e-9


@dataclass(eq=False)
class HighsTree(Highs):
    _mip: Highs | None = field(default=None, init=False)
    _failures: int = field(default=0, init=False)

    def _solve(self, program: Program, request: Request) -> Outcome:
        if not program.integer.any():
            return super()._solve(program, request)
        if self._failures < _GIVE_UP:
            outcome = self._branch(program, request.cutoff)
            self._failures = self._failures + 1 if outcome is None else max(self._failures - 1, -20)
            if outcome is not None:
                return outcome
        self._mip = self._mip or Highs(
            self.clock, self.threads, self.seed, QUICK_MIP, caution=self.caution, listener=self.listener
        )
        return self._mip.solve(program, request)

    def _branch(self, program: Program, cutoff: float) -> Outcome | None:
        """None if the tree grows too large, or an LP gives no clear answer."""
        whole = np.flatnonzero(program.integer).astype(np.int32)
        self._load(replace(program, integer=np.zeros(program.width, bool)))
        highs, root = self._highs, (program.lower[whole], program.upper[whole])
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("objective_bound", math.inf)
        highs.setOptionValue("time_limit", self.clock.remaining + highs.getRunTime())
        nodes: list[tuple[Floats, Floats, float]] = [(*root, -math.inf)]
        node_work = start_work(program.relaxed()) / 5  # nothing is loaded or read back
        best, budget, moved = None, _NODES, False
        while nodes and budget:
            lower, upper, bound = nodes.pop()
            if bound >= cutoff - 1e-9:
                continue
            if moved := budget < _NODES:
                highs.changeColsBounds(len(whole), whole, lower, upper)
            highs.run()
            self.clock.spend(node_work)
            status, bound, budget = highs.getModelStatus().name, highs.getObjectiveValue(), budget - 1
            if status == "kInfeasible" or (status == "kOptimal" and bound >= cutoff - 1e-9):
                continue
            if status != "kOptimal":
                budget, nodes = 0, [(lower, upper, bound)]
                break
            point = np.array(highs.getSolution().col_value)
            values = np.clip(point[whole], lower, upper)
            apart = np.abs(values - np.round(values))
            k = int(apart.argmax())
            if apart[k] <= _WHOLE:
                best, cutoff = point, bound
                continue
            below, above = upper.copy(), lower.copy()
            below[k], above[k] = math.floor(values[k]), math.ceil(values[k])
            children = [(lower, below, bound), (above, upper, bound)]
            nodes += children if values[k] % 1 > 0.5 else children[::-1]
        if moved:
            highs.changeColsBounds(len(whole), whole, *root)
        if nodes:
            return None
        return Outcome(Status.INFEASIBLE) if best is None else Outcome(Status.OPTIMAL, best, cutoff)
