"""A result by player, for the terminal and the HTML page."""

from dataclasses import dataclass, replace

import numpy as np

from bilevel_dsl.problem.bilevel import LEADER, Problem
from bilevel_dsl.problem.names import Family, display
from bilevel_dsl.problem.result import Result, Values

MEANINGS = {
    "optimal": "verified, and no better point exists",
    "feasible": "verified, but not proved best",
    "infeasible": "no decision is feasible for both levels",
    "unbounded": "the leader's objective improves without end",
    "unknown": "no point and no proof",
}
_TITLES = {"dual": "dual({})", "marginal": "marginal of {}"}
_SHOWN_WITH_LEADER = ("dual", "expression")  # duals are the leader's to use, and an expression belongs to no player


@dataclass(frozen=True)
class Player:
    """The leader, a follower, or a family of followers."""

    role: str
    name: str
    sense: str
    objective: Values
    tables: list[Values]


def players(result: Result, kinds: tuple[str, ...]) -> list[Player]:
    """Each player with its objective and its tables of these kinds, the leader first; none without a point."""
    problem, point = result._problem, result._point
    if problem is None or point is None:
        return []
    follower_values = problem.follower_sense * problem.follower_objectives.evaluate(point)
    tables = [table for kind in kinds for table in result._tables(kind)]
    found = []
    for goal in problem.objective_names:
        is_leader = goal.start == LEADER
        values = np.array([result.objective]) if is_leader else follower_values[goal.slice]
        player = Player(
            role="leader" if is_leader else "follower",
            name=goal.player,
            sense="minimises" if _minimises(problem, goal) else "maximises",
            objective=Values("objective", replace(goal, start=0), values),
            tables=[table for table in tables if _goes_with(table, goal)],
        )
        found.append(player)
    return found


def title_of(table: Values) -> str:
    """Such as `y(i,j)` or `dual(supply(i))`."""
    return _TITLES.get(table.kind, "{}").format(display((table.family.name, table.family.indices)))


def _goes_with(table: Values, goal: Family) -> bool:
    if table.kind in _SHOWN_WITH_LEADER:
        return goal.start == LEADER
    return table.family.player == goal.player


def _minimises(problem: Problem, goal: Family) -> bool:
    if goal.start == LEADER:
        return problem.sense > 0
    if not goal.size:  # a family of followers with no members has no sense on record
        return True
    return problem.follower_sense[goal.start] > 0
