"""Small MIPs that come again and again: branching on a warm LP, which is often done before HiGHS's MIP starts up."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints
from bilevel_dsl.problem.program import Program
from bilevel_dsl.solvers.highs import QUICK_MIP, Highs
from bilevel_dsl.solvers.protocol import Outcome, Request, Status, start_work

_NODES = 120  # a larger tree is left to HiGHS's MIP, which has cuts and presolve
_GUIDED_NODES = 1000  # a guided tree is as large as the follower's own, where HiGHS's MIP would be far slower
_GIVE_UP = 4  # once failures outnumber successes by this many, the warm tree is no longer tried
_MOST_CREDIT = 20  # successes that count against later failures, so that a long good run cannot excuse them all
_WHOLE = 1e-9  # a value this near a whole number is not branched on
_IMPROVES = 1e-9  # a node must promise to beat the cutoff by this much
_NODES_PER_START = 5  # a node is cheaper than a solve, since nothing is loaded or read back


class _Node(NamedTuple):
    """The bounds of the integer columns, and the value of the parent's LP."""

    lower: Floats
    upper: Floats
    bound: float
    guided: bool = False  # it is branched on by the guide's LP, until that is whole

    def children(self, column: int, value: float, bound: float) -> "list[_Node]":
        """The two branches on a fractional value. The nearer one comes last, and so is searched first."""
        rounded_down = self.upper.copy()
        rounded_down[column] = math.floor(value)
        rounded_up = self.lower.copy()
        rounded_up[column] = math.ceil(value)
        down = _Node(self.lower, rounded_down, bound, self.guided)
        up = _Node(rounded_up, self.upper, bound, self.guided)
        return [down, up] if value % 1 > 0.5 else [up, down]


@dataclass(eq=False)
class HighsTree(Highs):
    _mip: Highs | None = field(default=None, init=False)
    _failures: list[int] = field(default_factory=lambda: [0, 0], init=False)  # less the successes: plain, and guided
    _has_left_root: bool = field(default=False, init=False)  # HiGHS holds some other node's bounds
    _cost: Floats | None = field(default=None, init=False)  # that HiGHS holds

    def _solve(self, program: Program, request: Request) -> Outcome:
        if not program.integer.any():
            return super()._solve(program, request)
        for kind, guide in enumerate([None] if request.guide is None else [None, request.guide]):
            if self._failures[kind] < _GIVE_UP:
                outcome = self._branch(program, request.cutoff, guide)
                if outcome is not None:
                    self._failures[kind] = max(self._failures[kind] - 1, -_MOST_CREDIT)
                    return outcome
                self._failures[kind] += 1
        if self._mip is None:
            self._mip = Highs(
                clock=self.clock,
                threads=self.threads,
                seed=self.seed,
                tuning=QUICK_MIP,
                caution=self.caution,
                listener=self.listener,
            )
        return self._mip.solve(program, request)

    def _branch(self, program: Program, cutoff: float, guide: Floats | None) -> Outcome | None:
        """Solve by branch and bound. None if the tree grows too large, or an LP gives no clear answer."""
        integers = np.flatnonzero(program.integer).astype(np.int32)
        self._load(replace(program, integer=np.zeros(program.width, bool)))
        highs = self._highs
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("objective_bound", math.inf)
        highs.setOptionValue("time_limit", self.clock.remaining + highs.getRunTime())
        root = _Node(program.lower[integers], program.upper[integers], -math.inf, guided=guide is not None)
        self._has_left_root, self._cost = False, program.cost
        outcome = self._depth_first(program, root, integers, cutoff, guide)
        if self._has_left_root:
            highs.changeColsBounds(len(integers), integers, root.lower, root.upper)
        self._use_cost(program.cost)
        return outcome

    def _use_cost(self, cost: Floats | None) -> None:
        if cost is not None and cost is not self._cost:
            self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
            self._cost = cost

    def _depth_first(
        self, program: Program, root: _Node, integers: Ints, cutoff: float, guide: Floats | None
    ) -> Outcome | None:
        highs = self._highs
        node_work = start_work(program.relaxed()) / _NODES_PER_START
        nodes = [root]
        incumbent = None
        solves_left = _NODES if guide is None else _GUIDED_NODES
        while nodes and solves_left:
            node = nodes.pop()
            if node.bound >= cutoff - _IMPROVES:
                continue
            if node is not root:
                highs.changeColsBounds(len(integers), integers, node.lower, node.upper)
                self._has_left_root = True
            self._use_cost(guide if node.guided else program.cost)
            status = self._start()
            self.clock.spend(node_work)
            solves_left -= 1
            if status == "kInfeasible":
                continue
            if status != "kOptimal":
                return None
            bound = -math.inf if node.guided else highs.getObjectiveValue()
            if bound >= cutoff - _IMPROVES:
                continue
            point = np.array(highs.getSolution().col_value)
            values = np.clip(point[integers], node.lower, node.upper)
            fractions = np.abs(values - np.round(values))
            column = int(fractions.argmax())
            if fractions[column] > _WHOLE:
                nodes += node.children(column, values[column], bound)
            elif node.guided:
                nodes.append(node._replace(guided=False))
            else:
                incumbent = point
                cutoff = bound
        if nodes:
            return None
        return Outcome(Status.INFEASIBLE) if incumbent is None else Outcome(Status.OPTIMAL, incumbent, cutoff)
