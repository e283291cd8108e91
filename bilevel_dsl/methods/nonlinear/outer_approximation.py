"""`--method outer-approximation`: a tree over the leader's integers, for convex followers. It solves nothing but LPs.

A node is a box of decisions. Its bound is that of the high-point relaxation, with tangents for the convex pieces
(response/nonlinear/tangents.py). In road design that is the system optimum (LeBlanc, 1975). A single decision is worth
what its completion gives, once each follower is solved and proved optimal by its linearisation.

The node with the least bound comes first. Points come from rounding, until there is one, and from a local search
that takes turns with the tree.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from bilevel_dsl.analysis.intervals import Range
from bilevel_dsl.methods.nonlinear.moves import Moves
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.response.nonlinear.completion import Reply
from bilevel_dsl.response.nonlinear.tangents import Tangents
from bilevel_dsl.search.ledger import Incumbent
from bilevel_dsl.search.nonlinear import NonlinearSearch
from bilevel_dsl.solvers.protocol import Status

_NODE_ERROR = 1e-3  # of the tangents; the relaxation itself is off by more
_NODES_PER_MOVE = 8
_WHOLE = 1e-6


@dataclass(order=True)
class _Node:
    bound: float
    number: int
    box: Range = field(compare=False)


def run(search: NonlinearSearch) -> None:
    for _ in search.runs(by_lps=True):
        _Tree(search).run()


class _Tree:
    def __init__(self, search: NonlinearSearch) -> None:
        self._search = search
        structure, program = search.structure, search.structure.program
        self._linking = np.flatnonzero(structure.linking)
        self._tangents = Tangents(program, structure.shape.curvature, search.open_solver(set()))
        self._numbers = count()
        self._open = [_Node(-math.inf, next(self._numbers), Range(program.lower, program.upper).at(self._linking))]
        self._closed = math.inf  # the least bound of the nodes that are done with
        self._worths: dict[bytes, float] = {}
        self._moves = Moves(structure, search.solvers)
        self._centre: Incumbent | None = None
        self._neighbours: Iterator[Floats] = iter(())

    def run(self) -> None:
        search = self._search
        for number in count(1):
            if not self._open or search.closes(self._open[0].bound):
                break
            for child in self._children(heapq.heappop(self._open)):
                heapq.heappush(self._open, child)
            self._claim()
            if number % _NODES_PER_MOVE == 0:
                self._try_neighbour()

    def _try_neighbour(self) -> None:
        """One step of a local search from the incumbent."""
        incumbent = self._search.incumbent
        if incumbent is not self._centre and incumbent.point is not None:
            self._centre, self._neighbours = incumbent, self._moves.neighbours(incumbent.point[self._linking])
        decision = next((each for each in self._neighbours if _key(each) not in self._worths), None)
        if decision is not None:
            bound = self._tangents.solve(self._linking, decision, decision, _NODE_ERROR, self._search.cutoff).bound
            if not self._search.closes(bound):
                self._worth(decision)
            else:
                self._worths[_key(decision)] = bound

    def _claim(self) -> None:
        self._search.raise_bound(min(self._closed, self._open[0].bound if self._open else math.inf))

    def _children(self, node: _Node) -> list[_Node]:
        """Bound the node. Return its two parts, or none."""
        search, (low, high) = self._search, node.box
        outcome = self._tangents.solve(self._linking, low, high, _NODE_ERROR, search.cutoff)
        bound = max(node.bound, outcome.bound)
        if outcome.status is Status.INFEASIBLE or search.closes(bound):
            self._closed = min(self._closed, bound)
            return []
        if (low == high).all():
            self._closed = min(self._closed, max(bound, self._worth(low)))
            return []
        value = (low + high) / 2 if outcome.point is None else outcome.point[self._linking]
        if search.incumbent.point is None and (decision := self._moves.rounded(value)) is not None:
            self._worth(decision)
        fraction = np.abs(value - np.round(value))
        # At a whole point, a variable that has left its lower bound is the likelier to matter.
        score = np.where(fraction > _WHOLE, 2 + fraction, value > low + _WHOLE)
        column = int(np.argmax(np.where(low < high, score, -1.0)))
        edge = min(math.floor(value[column] + _WHOLE), high[column] - 1)
        down, up = node.box.copy(), node.box.copy()
        down.high[column], up.low[column] = edge, edge + 1
        return [_Node(bound, next(self._numbers), box) for box in (up, down)]

    def _worth(self, decision: Floats) -> float:
        if _key(decision) not in self._worths:
            self._worths[_key(decision)] = self._settled(decision)
        return self._worths[_key(decision)]

    def _settled(self, decision: Floats) -> float:
        """Offer the decision's points, and return a bound on them."""
        search, program = self._search, self._search.structure.program
        point = np.clip(0.0, program.lower, program.upper)
        point[self._linking] = decision
        reply = search.completion.reply(program.atoms.completed(point), has_answers=False)
        if not isinstance(reply, Reply):
            return -math.inf if reply is Status.STOPPED else math.inf
        best, bound = search.completion.best(reply, search.request())
        if best is None or not search.offer(best):
            search.offer(reply.point)
        search.end_iteration()
        return bound


def _key(decision: Floats) -> bytes:
    return (decision + 0.0).tobytes()  # adding zero turns -0.0 into 0.0
