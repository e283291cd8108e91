"""Bounds on a follower's optimal answers that its rows do not give.

Suppose that for every y_j >= B, whatever the other variables are within their bounds,

    the objective rises with y_j,   and   each side of a row either holds, or gains as y_j falls.

Then an answer with y_j > B is improved by lowering y_j to B, so no optimal answer has it. The same goes downwards.
Both conditions are checked on intervals, for B = 1, 2, 4 and so on. The way to a finite bound is also halved again and
again.
"""

import numpy as np

from bilevel_dsl.analysis.intervals import Range
from bilevel_dsl.analysis.nonlinear.extremes import extreme_atoms
from bilevel_dsl.analysis.nonlinear.jets import column_jets, expression_jets
from bilevel_dsl.analysis.nonlinear.programs import with_box
from bilevel_dsl.problem.arrays import Floats, Mask, mask_of
from bilevel_dsl.problem.program import Program

_TRIED = 2.0 ** np.arange(25)
_WORK = 2e7  # in terms times values of B; a count and not a time, so that results repeat


def by_monotony(program: Program, own: Mask) -> Program:
    """Return the follower's program with such a bound in the place of each infinite one of these variables.

    The variables of a term that is too extreme for a solver get one wherever it is tighter.
    """
    in_extreme = program.atoms.needed_for(extreme_atoms(program, own))
    box = Range(program.lower, program.upper).copy()
    affordable = int(_WORK / len(_TRIED) / (program.matrix.nnz + program.width + len(program.row_products)))
    for sign, end in zip((-1.0, 1.0), box):
        for column in np.flatnonzero(own & (np.isinf(end) | in_extreme))[:affordable].tolist():
            end[column] = _bound(program, box, column, sign)
    return with_box(program, box)


def _bound(program: Program, box: Range, column: int, sign: float) -> float:
    """Return the nearest proved upper bound for the sign 1, or lower bound for -1. It is the box's if there is none."""
    other_end, end = (box.low[column], box.high[column])[:: int(sign)]
    tried = sign * _candidates(sign * other_end, sign * end, is_integer=bool(program.integer[column]))
    beyond = Range(*(np.repeat(end[:, None], len(tried), axis=1) for end in box))
    (beyond.low if sign > 0 else beyond.high)[column] = tried
    jets = column_jets(program.atoms, beyond, mask_of(np.array([column]), program.width))

    # The slopes are those in the outward direction.
    cost = expression_jets(program.objective, jets).slope.scaled(np.array([sign]))
    rows = expression_jets(program.bodies, jets)
    slope = rows.slope.scaled(np.full(program.height, sign))
    keeps_lower = (rows.value.low >= program.row_lower[:, None]) | (slope.high <= 0)
    keeps_upper = (rows.value.high <= program.row_upper[:, None]) | (slope.low >= 0)
    is_bound = (cost.low[0] > 0) & (keeps_lower & keeps_upper).all(axis=0)
    return float(tried[np.argmax(is_bound)]) if is_bound.any() else float(end)


def _candidates(low: float, high: float, *, is_integer: bool) -> Floats:
    """Return the values of B that are tried as an upper bound, in rising order."""
    tried = (low if np.isfinite(low) else 0.0) + _TRIED
    if np.isfinite(high - low):
        tried = np.r_[tried, high - (high - low) / _TRIED]
    return np.unique(np.clip(np.ceil(tried) if is_integer else tried, low, high))
