"""Bounds that the rows imply, by bound propagation and by LPs over the high-point relaxation.

Propagation (activity-based bound tightening). A row `L <= sum_k a_k z_k <= U` with a_j > 0 gives

    (L - max sum_{k != j} a_k z_k) / a_j  <=  z_j  <=  (U - min sum_{k != j} a_k z_k) / a_j,

where min and max run over the present bounds; for a_j < 0 the two ends swap. An integer's bounds are then rounded
inwards. The formula only rearranges the row, so every point that satisfies the rows satisfies it.

LP ranges (optimisation-based bound tightening). For a linear expression e,

    e'z  <=  max { e'z : z satisfies the linear rows and the bounds of all players }.

That set contains every bilevel feasible point. The LP combines rows, which propagation cannot do.
"""

from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import (
    Floats,
    Ints,
    Mask,
    Sparse,
    entries,
    group_max,
    group_min,
    group_sum,
    mask_of,
    selector,
    widen,
)
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.program import Program, Rows, plain_program
from bilevel_dsl.solvers.certified.solver import Certified
from bilevel_dsl.solvers.protocol import Status
from bilevel_dsl.solvers.selection import Solvers

_ROUNDS = 20  # propagation may converge only in the limit, and the bounds of any round are valid
_QUICK_ROUNDS = 3  # for `is_consistent`, which is called inside a search
_SETTLED = 1e-3  # a round that moves no bound by this share is the last
_CROSSING = 1e-9  # bounds that differ by less are equal up to rounding
_NO_BOUND = 1e20  # solvers read this as infinity; a bound that runs off beyond it shows a conflict
_INTEGRALITY = 1e-6  # a bound this near a whole number is that number, as it is in verification
_SUM_ROUNDING = 4e-16  # about two roundings, as a share of the size of a sum's terms
_ROW_TOLERANCE = 1e-7  # `is_consistent` must accept what a solver accepts, and this is the LP solver's tolerance
_LP_MARGIN = 1e-9  # added to an LP's value, as a share of it, for the LP's rounding
_LP_WORK = 2e8  # the budget of LPs, in matrix entries times LPs; a count and not a time, so that results repeat
_LP_EFFORT = 10_000  # and in the clock's units, some seconds, since the iterations of an LP can grow with its size
_LP_OVERHEAD = 20_000  # what one LP costs however small it is, in matrix entries


def propagate(rows: Rows, lower: Floats, upper: Floats, integer: Mask | bool = False) -> tuple[Floats, Floats]:
    """Tighten the bounds by the rows, round after round.

    If the rows turn out to conflict, the last consistent bounds are returned, and a solver proves the infeasibility.
    """
    column, width = rows.matrix.indices, len(lower)
    for _ in range(_ROUNDS):
        least, most = implied_by_rows(rows, lower, upper)
        low = np.maximum(lower, group_max(column, least, width))
        high = np.minimum(upper, group_min(column, most, width))
        low, high = rounded_inwards(low, high, integer)
        if (low > high + _CROSSING).any() or (low > _NO_BOUND).any() or (high < -_NO_BOUND).any():
            break
        high = np.maximum(low, high)
        settled = _hardly_moved(low, lower) and _hardly_moved(high, upper)
        lower, upper = low, high
        if settled:
            break
    return lower, upper


def implied_by_rows(rows: Rows, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """For each entry, the least and the greatest value of its column that its row allows."""
    row, column, value = entries(rows.matrix)
    positive = value > 0
    least_terms = value * np.where(positive, lower[column], upper[column])
    greatest_terms = value * np.where(positive, upper[column], lower[column])
    by_lower_side = (rows.lower[row] - _sum_of_others(row, greatest_terms, len(rows), np.inf)) / value
    by_upper_side = (rows.upper[row] - _sum_of_others(row, least_terms, len(rows), -np.inf)) / value
    return np.where(positive, by_lower_side, by_upper_side), np.where(positive, by_upper_side, by_lower_side)


def _sum_of_others(row: Ints, terms: Floats, count: int, infinity: float) -> Floats:
    """For each entry, return the sum of the other terms of its row, rounded towards `infinity`."""
    infinite = np.isinf(terms)
    finite_terms = np.where(infinite, 0.0, terms)
    others = group_sum(row, finite_terms, count)[row] - finite_terms
    # Taking a large term out of the total leaves the total's rounding error behind. A lone term leaves none.
    several = np.bincount(row, minlength=count) > 1
    size = np.where(several, group_sum(row, np.abs(finite_terms), count), 0.0)
    others += np.copysign(_SUM_ROUNDING, infinity) * size[row]
    infinite_terms = np.bincount(row[infinite], minlength=count)[row]
    another_is_infinite = np.where(infinite, infinite_terms > 1, infinite_terms > 0)
    return np.where(another_is_infinite, infinity, others)


def rounded_inwards(lower: Floats, upper: Floats, integer: Mask | bool) -> tuple[Floats, Floats]:
    return (
        np.where(integer, np.ceil(lower - _INTEGRALITY), lower),
        np.where(integer, np.floor(upper + _INTEGRALITY), upper),
    )


def _hardly_moved(new: Floats, old: Floats) -> bool:
    return np.allclose(new, old, rtol=_SETTLED, atol=_CROSSING)


def is_consistent(terms: tuple[Ints, Ints, Floats], room: Floats, lower: Floats, upper: Floats, integer: Mask) -> bool:
    """Return False only if a few rounds of propagation show that the rows `terms <= room` have no solution.

    `terms` holds the row, column and value of each entry. This is `propagate` pared down for many small systems.
    """
    row, column, value = terms
    lower, upper = lower.copy(), upper.copy()
    positive = value > 0
    with np.errstate(invalid="ignore"):
        for _ in range(_QUICK_ROUNDS):
            best_end = np.where(positive, lower[column], upper[column])
            slack = room - np.bincount(row, value * best_end, len(room)) + _ROW_TOLERANCE
            if (slack < 0).any():
                return False
            limit = best_end + slack[row] / value  # NaN where a bound is infinite, which fmin and fmax ignore
            np.fmin.at(upper, column[positive], limit[positive])
            np.fmax.at(lower, column[~positive], limit[~positive])
            lower[integer] = np.ceil(lower[integer] - _INTEGRALITY)
            upper[integer] = np.floor(upper[integer] + _INTEGRALITY)
    return bool((lower <= upper).all())


def _linear_relaxation(problem: Problem) -> Program:
    """Return the high-point relaxation without its objective, its integrality and its rows with products."""
    rows = Rows(problem.matrix, problem.row_lower, problem.row_upper)
    program = plain_program(np.zeros(problem.width), problem.lower, problem.upper, rows)
    return replace(program, row_products=problem.rows.products).without_products()


def implied_box(structure: Structure) -> tuple[Floats, Floats]:
    """Return bounds, found by propagation, that hold at every bilevel feasible point."""
    problem = structure.problem
    relaxation = _linear_relaxation(problem)
    rows = Rows(relaxation.matrix, relaxation.row_lower, relaxation.row_upper)
    return propagate(rows, problem.lower, problem.upper, problem.integer)


def finite_box(structure: Structure, wanted: Mask, solvers: Solvers) -> tuple[Floats, Floats]:
    """Return the implied box, with an LP for each end of a wanted column that propagation leaves infinite."""
    lower, upper = (bound.copy() for bound in structure.fact(implied_box))
    problem = structure.problem
    row, column, value = entries(problem.matrix)
    for bound, sign in ((lower, -1.0), (upper, 1.0)):
        side_ahead = np.where(sign * value > 0, problem.row_upper[row], problem.row_lower[row])
        is_held = mask_of(column[np.isfinite(side_ahead)], problem.width)  # or else its LP is unbounded
        open_ended = np.flatnonzero(wanted & np.isinf(bound) & is_held)
        if len(open_ended):
            signed_columns = selector(open_ended, len(bound), sign)
            bound[open_ended] = sign * maxima(structure, signed_columns, solvers, certified=structure.ranges.wide)
    return rounded_inwards(lower, upper, structure.problem.integer)


def maxima(structure: Structure, expressions: Sparse, solvers: Solvers, *, certified: bool = False) -> Floats:
    """Return each expression's greatest value over the LP relaxation of the high-point relaxation."""
    relaxation = _linear_relaxation(structure.problem).within(*structure.fact(implied_box))
    if not structure.row_linking.any() and not structure.coupling_rows.any():
        leaders = structure.leader_columns
        if leaders[expressions.indices].all():  # the followers' rows say nothing of these
            relaxation, expressions = relaxation.selected(leaders, ~structure.follower_rows), expressions[:, leaders]
    return greatest_values(relaxation, expressions, solvers, certified=certified)


def greatest_values(program: Program, expressions: Sparse, solvers: Solvers, *, certified: bool = False) -> Floats:
    """Return each expression's greatest value over a program's LP relaxation.

    The value is inf where the LP is unbounded or the budget is spent. If the LP is infeasible then any bound is
    valid, and the values at one point within the columns' bounds are returned.
    """
    solver = solvers.make(Certified) if certified else solvers.free.open()
    program = program.relaxed().without_products().with_cost(0.0)
    expressions = widen(expressions, program.width)
    greatest = np.full(expressions.shape[0], np.inf)
    affordable = int(_LP_WORK / (program.matrix.nnz + program.width + _LP_OVERHEAD))
    last_work = solvers.clock.work + _LP_EFFORT
    for number in range(min(len(greatest), affordable)):
        if solvers.clock.work > last_work:
            break
        outcome = solver.solve(replace(program, cost=-expressions[[number]].toarray()[0]))
        solvers.clock.check()
        if outcome.status is Status.INFEASIBLE:
            return expressions @ np.clip(0.0, program.lower, program.upper)
        if outcome.status is Status.OPTIMAL:
            greatest[number] = -outcome.bound + _LP_MARGIN * abs(outcome.bound)
    return greatest
