"""Solve a single-level reformulation, trusting the solver only where it can be trusted.

Two things are handled by branching outside the solver: an unbounded LP relaxation, on which solvers misjudge
SOS1 sets, and an optimum that exists only within the integrality tolerance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bilevel_dsl.methods.search import Search
from bilevel_dsl.problem.arrays import Floats, Ints
from bilevel_dsl.problem.program import Program
from bilevel_dsl.reformulate.complementarity import Fixing
from bilevel_dsl.response.face import on_active_set
from bilevel_dsl.solvers.protocol import Request, Status, needs

_START_NODES = 200


@dataclass(frozen=True, eq=False)
class _Node:
    program: Program
    bound: float = -math.inf


def solve_single_level(
    search: Search,
    program: Program,
    fixing: Fixing | None = None,
    *,
    ceiling: float = math.inf,
    watch: Callable[[], None] = lambda: None,
) -> None:
    """The program holds every point that is better than `ceiling`. `fixing` turns the incumbent into a start.

    `watch` is called as the solver goes, and may raise to end it.
    """
    start = None if fixing is None else lifted_start(search, program, fixing)
    nodes, settled = [_Node(program)], ceiling
    while nodes and not search.finished:
        node = nodes.pop()
        elsewhere = min([settled, *(other.bound for other in nodes)])
        bound, children = _solve_node(search, node, start, elsewhere, watch)
        start = None
        nodes += [_Node(child, bound) for child in children]
        settled = settled if children else min(settled, bound)
        search.raise_bound(min([settled, *(other.bound for other in nodes)]))
        search.clock.check()
    if ceiling > -math.inf and not search.finished:
        search.note("the solver's answer holds only within its tolerances, so the gap stays open")


def lifted_start(search: Search, program: Program, fixing: Fixing) -> Floats | None:
    """The incumbent with duals and binaries, or a better point with the same active set."""
    point = search.incumbent.point
    if point is None:
        return None
    held = np.flatnonzero(search.problem.integer | (search.structure.linking & program.has_products))
    columns, values = fixing(point)
    restricted = program.with_fixed(np.r_[held, columns], np.r_[point[held], values])
    start = search.solvers.free.solve(restricted, Request(node_limit=_START_NODES)).point
    if start is not None:
        search.offer(start)
    return start


def _solve_node(
    search: Search, node: _Node, start: Floats | None, elsewhere: float, watch: Callable[[], None]
) -> tuple[float, list[Program]]:
    program = node.program
    if search.closes(node.bound):
        return node.bound, []
    if (ray := falling_ray(search, program)) is not None:
        return _follow_ray(search, program, ray)

    def report(bound: float) -> None:
        search.raise_bound(min(bound, elsewhere))
        watch()

    request = search.request(
        start=start,
        cutoff=search.cutoff if start is None else math.inf,
        heuristics=start is not None or search.incumbent.point is None,
        on_point=lambda point: _polish(search, program, point),
        on_bound=report,
    )
    outcome = search.open_solver(needs(program)).solve(program, request)
    bound = max(node.bound, outcome.bound)
    if outcome.point is None:
        return bound, []
    if outcome.status is Status.UNBOUNDED:
        search.note("the solver reports no bound on the products; bound the variables in them")
    _polish(search, program, outcome.point)
    if not search.closes(bound):
        search.offer_decision(outcome.point, search.problem.integer & search.structure.leader_columns)
    if not search.closes(bound):
        search.offer(outcome.point)
    leaked = outcome.status is Status.OPTIMAL and not search.closes(bound)
    return bound, _split_leak(program, outcome.point) if leaked else []


def _polish(search: Search, program: Program, point: Floats) -> None:
    """Solve again with every discrete choice fixed, so that nothing leaks through a big-M."""
    if program.value(point) >= search.value:
        return
    whole, pairs = np.flatnonzero(program.integer), program.sos1
    smaller = np.where(point[pairs[:, 0]] <= point[pairs[:, 1]], pairs[:, 0], pairs[:, 1])
    fixed = program.with_fixed(np.r_[whole, smaller], np.r_[np.round(point[whole]), np.zeros(len(smaller))])
    if not fixed.is_lp and search.structure.block_count:
        fixed = on_active_set(search.structure, point)
    if program.is_lp:
        search.offer(point)
    elif not fixed.is_lp:
        search.offer_decision(point)
    elif (polished := search.solvers.free.solve(fixed).point) is not None:
        search.offer(polished)
    elif search.clock.expired:
        search.offer(point)


def _split_leak(program: Program, point: Floats) -> list[Program]:
    whole = program.integer & (program.lower < program.upper)
    inside = np.clip(point, program.lower, program.upper)
    leverage = abs(program.matrix).max(axis=0).toarray().ravel() + 1 if program.height else 1.0
    leaks = np.where(whole, np.abs(point - np.round(point)), 0.0) * leverage
    overlaps = np.abs(point[program.sos1]).min(axis=1)
    if overlaps.max(initial=0.0) > leaks.max():
        return _either_zero(program, program.sos1[np.argmax(overlaps)])
    switch, value, target = program.indicators.T
    np.maximum.at(leaks, switch, np.abs(point[target]) * (np.round(point[switch]) == value))
    if leaks.max() <= 0:
        return []
    column = np.argmax(leaks, keepdims=True)
    below = np.minimum(np.floor(inside[column]), program.upper[column] - 1)
    return [program.with_bounds(column, -np.inf, below), program.with_bounds(column, below + 1, np.inf)]


def _either_zero(program: Program, pair: Ints) -> list[Program]:
    return [program.with_fixed(pair[[side]], 0.0) for side in (0, 1)]


def falling_ray(search: Search, program: Program) -> Floats | None:
    """A direction in which the LP relaxation falls without end."""
    if program.has_products or program.box_bound > -math.inf:
        return None
    relaxed = program.relaxed()
    if search.solvers.free.solve(relaxed).status is not Status.UNBOUNDED:
        return None
    lower, upper = np.where(np.isinf(program.lower), -1.0, 0.0), np.where(np.isinf(program.upper), 1.0, 0.0)
    row_lower, row_upper = (np.where(np.isinf(side), side, 0.0) for side in (program.row_lower, program.row_upper))
    cone = replace(relaxed, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)
    return search.solvers.free.solve(cone).point


def _follow_ray(search: Search, program: Program, ray: Floats) -> tuple[float, list[Program]]:
    """Branch on a pair that the ray moves. If it moves none, it extends any point of this node."""
    moved = ray[program.sos1].max(axis=1, initial=0.0)
    if moved.max(initial=0.0) > 0:
        return -math.inf, _either_zero(program, program.sos1[np.argmax(moved)])
    moved = ray[program.indicators[:, 2]]
    if moved.max(initial=0.0) > 0:
        switch = program.indicators[[np.argmax(moved)], 0]
        return -math.inf, [program.with_fixed(switch, value) for value in (0.0, 1.0)]
    outcome = search.open_solver(needs(program)).solve(program.with_cost(0.0))
    if outcome.point is not None:
        search.prove_unbounded(outcome.point)
    return (math.inf if outcome.status is Status.INFEASIBLE else -math.inf), []
