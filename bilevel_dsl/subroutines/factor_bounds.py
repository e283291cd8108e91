"""Proved bounds on the unbounded factors of products, without which spatial branching proves nothing.

Three rules are tried in turn.

1. The greatest and least value of the factor over the program's LP relaxation.
2. The same over the followers' KKT conditions, branching on complementarity until each branch's LP is bounded. This
   bounds a quantity that only its follower's optimality holds back, as in Cournot's model.
3. A price that can take any value is cut at a point B, and the certified solver searches the tail beyond B. That is
   easy where B is past every threshold, since the followers' answers no longer change. Any B is valid: the optimum is
   the better of the tail's and that of the program up to B.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bilevel_dsl.analysis.bounds.propagation import greatest_values, rounded_inwards
from bilevel_dsl.analysis.bounds.usable import with_proved_bounds
from bilevel_dsl.analysis.sides import follower_sides
from bilevel_dsl.problem.arrays import Floats, Ints, selector, stack
from bilevel_dsl.problem.names import display
from bilevel_dsl.problem.program import Program
from bilevel_dsl.reformulate.interface import SingleLevel
from bilevel_dsl.reformulate.kkt import kkt_without_constants
from bilevel_dsl.search.state import Search
from bilevel_dsl.solvers.certified.solver import Certified
from bilevel_dsl.solvers.certified.tree import Tree
from bilevel_dsl.solvers.certified.work import Work, units
from bilevel_dsl.solvers.factors import unbounded_factors
from bilevel_dsl.solvers.protocol import Request, Status

_NODES = 100  # for one end of one factor
_MOST_FAILURES = 3  # with more factors that stay unbounded, the rest are not worth trying
_ANY_FINITE = -1e30  # as a cutoff, it closes each node whose LP is bounded
_TAIL_NODES = 100  # with the next, enough to settle the pairs one after another
_TAIL_NODES_PER_PAIR = 6
_MOST_TAIL_WORK = 60_000  # as much as the longest audit
_TAIL_STARTS = (2, 100)  # as multiples of the largest value that the data suggests
_MARGIN = 1e-9  # relative, for rounding


class Narrowed(NamedTuple):
    program: Program
    left_out: float = math.inf  # a lower bound on the points that the program no longer holds


class _Tail(NamedTuple):
    start: float
    bound: float


def with_bounded_factors(search: Search, reformulated: SingleLevel) -> Narrowed:
    """What stays unbounded is left to the audit."""
    program = _bounded_by_lp(search, reformulated.program)
    narrowed = Narrowed(program)
    if reformulated.side_duals is not None:
        narrowed = _without_tails(search, _bounded_by_complementarity(search, program))
    factors = unbounded_factors(narrowed.program).nonconvex
    if len(factors) and not search.unbounded:
        name = display(program.column_members()[factors[0]])
        search.hand_to_tree(f"{name} is in a product and has no bound, so the solver could only look for points")
    return narrowed


def _needing_bounds(program: Program) -> Ints:
    """All unbounded factors, if any of them troubles a solver. Those of a convex objective do not."""
    unbounded = unbounded_factors(program)
    if not len(unbounded.nonconvex) and not unbounded.doubtful:
        return unbounded.nonconvex
    return program.factors[np.isinf(program.upper - program.lower)[program.factors]]


def _bounded_by_lp(search: Search, program: Program) -> Program:
    factors = _needing_bounds(program)
    if not len(factors):
        return program
    both_signs = stack([selector(factors, program.width, -1.0), selector(factors, program.width)], program.width)
    negated_lower, upper = greatest_values(program, both_signs, search.solvers, certified=True).reshape(2, -1)
    return with_proved_bounds(program, factors, -negated_lower, upper)


def _bounded_by_complementarity(search: Search, program: Program) -> Program:
    """The program's first columns are the problem's and the duals, as those of the KKT conditions are."""
    factors = _needing_bounds(program)
    if not len(factors):
        return program
    factors = factors[factors < search.problem.width + len(search.structure.fact(follower_sides))]
    conditions = search.structure.fact(kkt_without_constants).program
    lower, upper = program.lower[factors], program.upper[factors]
    failures = 0
    for ends, sign in ((lower, 1.0), (upper, -1.0)):
        for place in np.flatnonzero(np.isinf(ends)).tolist():
            if failures >= _MOST_FAILURES:
                break
            least = _least(search, conditions, factors[place], sign, _ANY_FINITE)
            ends[place] = sign * (least - _MARGIN * abs(least))
            if math.isinf(least):
                failures += 1
    return with_proved_bounds(program, factors, lower, upper)


def _least(search: Search, conditions: Program, column: int, sign: float, cutoff: float = math.inf) -> float:
    """A bound on `sign * column` over the KKT conditions. A follower's variable gets only its own block's pairs."""
    structure, first_dual = search.structure, search.problem.width
    cost = np.zeros(conditions.width)
    cost[column] = sign
    extreme = conditions.without_products().with_cost(cost)
    if column < first_dual and structure.follower_columns[column]:
        own_duals = first_dual + np.flatnonzero(structure.fact(follower_sides).block == structure.column_block[column])
        extreme = replace(extreme, sos1=extreme.sos1[np.isin(extreme.sos1[:, 1], own_duals)])
    least = Tree(extreme, Request(cutoff=cutoff), Work(search.clock, _NODES * units(extreme))).run().bound
    search.clock.check()
    return least if math.isfinite(least) else -math.inf


def _without_tails(search: Search, program: Program) -> Narrowed:
    factors = unbounded_factors(program).nonconvex
    if factors.max(initial=0) >= search.problem.width:  # a dual has no thresholds to be past
        return Narrowed(program)
    left_out = math.inf
    for factor in factors.tolist():
        for sign, end in ((1.0, program.upper[factor]), (-1.0, program.lower[factor])):
            if math.isfinite(end):
                continue
            tail = _search_tail(search, program, factor, sign)
            if tail is None:
                return Narrowed(program, left_out)
            program = _at_least(program, factor, -sign, -tail.start)
            left_out = min(left_out, tail.bound)
    return Narrowed(program, left_out)


def _at_least(program: Program, column: int, sign: float, value: float) -> Program:
    """With `sign * column >= value`."""
    if sign > 0:
        return program.with_bounds(np.array([column]), value, math.inf)
    return program.with_bounds(np.array([column]), -math.inf, -value)


def _search_tail(search: Search, program: Program, factor: int, sign: float) -> _Tail | None:
    """A start B, and a bound on all points with `sign * factor >= B`. None if there is a ray, or no proof."""
    width = search.problem.width
    conditions = search.structure.fact(kkt_without_constants).program
    conditions = conditions.with_bounds(np.arange(width), program.lower[:width], program.upper[:width])
    nodes = _TAIL_NODES + _TAIL_NODES_PER_PAIR * len(conditions.sos1)
    for multiple in _TAIL_STARTS:
        start = math.ceil(multiple * _suggested_size(conditions, factor))
        tail = _with_settled_answers(search, _at_least(conditions, factor, sign, start))
        work = Work(search.clock, min(nodes * units(tail), _MOST_TAIL_WORK))
        outcome = search.solvers.make(Certified, shared=work).solve(tail, search.request(cutoff=search.cutoff))
        search.offer_certified(outcome)
        search.clock.check()
        if outcome.status is Status.UNBOUNDED:
            return None
        if outcome.status is not Status.STOPPED:
            return _Tail(start, outcome.bound)
    return None


def _suggested_size(conditions: Program, factor: int) -> float:
    """The largest side over the factor's smallest coefficient: a guess at its last threshold."""
    sides = np.r_[conditions.row_lower, conditions.row_upper, conditions.lower[factor], conditions.upper[factor]]
    coefficients = abs(conditions.matrix[:, [factor]]).data
    return float(np.abs(sides[np.isfinite(sides)]).max(initial=1.0) / coefficients.min(initial=1.0))


def _with_settled_answers(search: Search, tail: Program) -> Program:
    """The followers' factors get their range in the tail, block by block, which spares a tree over all their pairs."""
    factors = tail.factors[np.isin(tail.factors, np.flatnonzero(search.structure.follower_columns))]
    lower: Floats = np.array([_least(search, tail, factor, 1.0) for factor in factors])
    upper: Floats = np.array([-_least(search, tail, factor, -1.0) for factor in factors])
    ends = rounded_inwards(np.minimum(lower, upper), np.maximum(lower, upper), tail.integer[factors])
    return tail.with_bounds(factors, *ends)
