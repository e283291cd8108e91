"""Decisions that are worth trying, beside those of the relaxation. They give points, and can refute a wrong bound."""

import numpy as np

from bilevel_dsl.analysis.nonlinear.programs import snapped
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.program import Program
from bilevel_dsl.response.nonlinear.global_solve import solve_globally
from bilevel_dsl.search.nonlinear import NonlinearSearch
from bilevel_dsl.solvers.protocol import Request

_BRIEFLY = Request(gap=0.1, node_limit=100)
_DRAWS = 4
_DRAWN_BLOCKS = 20  # solves of a block, in all draws together
_STEPS = 10.0 ** np.arange(-7, -1)
_MOST_VARIABLES = 4  # that are moved one at a time


def try_first_decisions(search: NonlinearSearch, boxed: Program) -> None:
    """Try the leader's own wish, to which the followers' answer is often feasible, and some decisions at random."""
    wish = solve_globally(search.solvers.free.open, boxed, _BRIEFLY).point
    if wish is None:
        return
    search.offer_decision(wish, has_answers=False)
    span = boxed.upper - boxed.lower
    drawn = search.structure.linking & ~search.structure.follower_columns & np.isfinite(span)
    random = np.random.default_rng(search.options.seed)
    for _ in range(min(_DRAWS, _DRAWN_BLOCKS // len(search.structure.blocks)) if drawn.any() else 0):
        if search.finished:
            return
        decision = wish.copy()
        decision[drawn] = boxed.lower[drawn] + random.random(drawn.sum()) * span[drawn]
        search.offer_decision(snapped(boxed, decision), has_answers=False)


def search_nearby(search: NonlinearSearch, relaxed: Floats, bound: float) -> None:
    """Step from a decision at which the loop has stalled: towards the incumbent, and along each axis.

    It stalls where a follower's problem degenerates: its feasible set shrinks to a point, or an optimum splits in two.
    The solver's tolerance then decides which side its point is on, and a small step may reach the feasible side.
    """
    program, incumbent = search.structure.program, search.incumbent.point
    point, value = relaxed[: program.width], search.value
    movable = search.structure.linking & ~search.structure.follower_columns & ~program.integer
    directions = [] if incumbent is None or not movable.any() else [np.where(movable, incumbent - point, 0.0)]
    for column in np.flatnonzero(movable)[:_MOST_VARIABLES]:
        directions += [sign * (np.arange(program.width) == column) for sign in (1.0, -1.0)]
    for step in _STEPS:
        for direction in directions:
            search.offer_decision(snapped(program, point + step * direction))
            if search.closes(bound):
                return
        if search.value < value:
            return
