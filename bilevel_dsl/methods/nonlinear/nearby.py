"""Decisions near one at which the bounding loop has stalled.

It stalls where a follower's problem degenerates: its feasible set shrinks to a point, or an optimum splits in two. The
solver's tolerance then decides which side its point is on, and a small step may reach the side that is feasible.
"""

import numpy as np

from bilevel_dsl.analysis.nonlinear.programs import snapped
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.search.nonlinear import NonlinearSearch

_STEPS = 10.0 ** np.arange(-7, -1)
_MOST_VARIABLES = 4  # that are moved one at a time


def search_nearby(search: NonlinearSearch, relaxed: Floats, bound: float) -> None:
    """Step towards the incumbent and along each axis. The shortest step that improves the incumbent ends it."""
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
