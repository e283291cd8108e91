"""The followers' answers to any costs, and what each answer says of a block's value at every price.

The followers' rows do not depend on the prices x. So an answer y' is feasible at all of them, and gives the *plane*

    the optimal value of block b at x  <=  c'y' + x'P y'  =  base + usage @ x.
"""

from dataclasses import dataclass

import numpy as np

from bilevel_dsl.analysis.bounds.linking import linking_box
from bilevel_dsl.analysis.graph import Graph
from bilevel_dsl.analysis.patterns.journeys import journeys
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import (
    Floats,
    Ints,
    Mask,
    Sparse,
    activity_range,
    entries,
    group_sum,
    sparse,
    stack,
)
from bilevel_dsl.problem.program import Rows
from bilevel_dsl.search.state import Search
from bilevel_dsl.solvers.protocol import Status

_ARCS_PER_WORK = 15_000  # in one round of shortest paths
_ROUND_WORK = 0.3
_DEAR = 100  # times the sum of a block's other costs: at such a price it uses nothing that it can avoid


@dataclass(frozen=True, eq=False)
class Planes:
    """`usage` is over the leader's columns."""

    block: Ints
    base: Floats
    usage: Sparse

    def __len__(self) -> int:
        return len(self.block)

    @staticmethod
    def join(parts: "list[Planes]") -> "Planes":
        usage = stack([part.usage for part in parts], parts[0].usage.shape[1])
        return Planes(np.concatenate([part.block for part in parts]), np.concatenate([p.base for p in parts]), usage)

    def select(self, keep: Mask | Ints) -> "Planes":
        return Planes(self.block[keep], self.base[keep], self.usage[keep])

    def at(self, decision: Floats) -> Floats:
        return self.base + self.usage @ decision

    def rows(self, leaders: Ints, values: Ints, width: int) -> Rows:
        """`v_b - usage @ x <= base`, in a program that has the leader's columns and each v_b at these places."""
        plane, column, value = entries(self.usage)
        matrix = sparse(
            rows=np.r_[plane, np.arange(len(self))],
            columns=np.r_[leaders[column], values[self.block]],
            values=np.r_[-value, np.ones(len(self))],
            shape=(len(self), width),
        )
        return Rows(matrix, np.full(len(self), -np.inf), self.base)


class Answers:
    """For one thread. A decision is a vector over the leader's columns, and an answer one over all columns."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._structure = structure = search.structure
        self.leaders = np.flatnonzero(structure.leader_columns)
        self.slopes = structure.cross[:, self.leaders]
        self._entries = entries(self.slopes)
        self._journeys = found = journeys(structure)
        self._graph = Graph(found.tail, found.head, found.node_count) if found else None

    def best(self, costs: Floats) -> Floats | None:
        """An optimal answer of every block at these costs; None if one has none."""
        found, clock = self._journeys, self._search.clock
        clock.check()
        if found is None or self._graph is None or (costs[found.columns] < 0).any():
            answer = self._search.response.followers.solve_for(costs)
            return answer.point if answer.status is Status.OPTIMAL else None
        clock.spend(_ROUND_WORK + len(found.columns) / _ARCS_PER_WORK)
        arcs = self._graph.paths(costs[found.columns], found.origin, found.destination)
        if arcs is None:
            return None
        point, used = np.zeros(len(costs)), found.columns[arcs]
        point[used] = found.amount[self._structure.column_block[used]]
        return point

    def are_impossible(self) -> bool:
        """Whether some block has no feasible answer, which is then so at every price."""
        no_costs = np.zeros(self._structure.problem.width)
        return self._search.response.followers.solve_for(no_costs).status is Status.INFEASIBLE

    def costs_at(self, decision: Floats) -> Floats:
        return self._structure.cost + self.slopes @ decision

    def values(self, answer: Floats, costs: Floats) -> Floats:
        """Of each block."""
        used = np.flatnonzero(answer)
        return group_sum(self._structure.column_block[used], answer[used] * costs[used], self._structure.block_count)

    def planes(self, answer: Floats) -> Planes:
        """One for each block."""
        structure, (column, price, slope) = self._structure, self._entries
        used = np.flatnonzero(answer[column])
        column, shape = column[used], (structure.block_count, len(self.leaders))
        usage = sparse(structure.column_block[column], price[used], slope[used] * answer[column], shape)
        return Planes(np.arange(structure.block_count), self.values(answer, structure.cost), usage)

    def unpriced(self) -> Floats | None:
        """The answer that avoids the dear end of each price's range as far as it can. It has the lowest plane there."""
        _, dearest = activity_range(self._structure.cross, *heuristic_box(self._structure))
        return self.best(self._structure.cost + dearest)

    def ceilings(self, planes: Planes) -> Floats:
        """The most that each plane reaches within the proved bounds of the prices."""
        lower, upper = self._structure.fact(linking_box)
        return planes.base + activity_range(planes.usage, lower[self.leaders], upper[self.leaders])[1]


def heuristic_box(structure: Structure) -> tuple[Floats, Floats]:
    """The proved bounds, with a guess for each open end of a price. It only chooses which answers are looked at."""
    lower, upper = structure.fact(linking_box)
    other_costs = structure.by_block(np.abs(structure.cost)).max(initial=0.0) + 1
    finite = np.abs(np.r_[lower, upper])[np.tile(structure.linking, 2)]
    dear = max(_DEAR * other_costs / np.abs(structure.cross.data).min(), _DEAR * finite[finite < np.inf].max(initial=0))
    is_price = structure.linking
    return np.where(is_price & np.isinf(lower), -dear, lower), np.where(is_price & np.isinf(upper), dear, upper)
