"""Proved bounds in the form in which a program may hold them, as columns' bounds or as coefficients.

An integer's bounds are whole, since its digits count from the lower one, and branching steps from them by 1.

No range or end is as small as a solver's tolerance, unless it is zero. A proof that pins a value leaves a range as wide
as its allowance for rounding. That is a point to some of a solver's tests and not to others, and feasible points are
then cut off. Such a range is made wider, which keeps it valid.
"""

import numpy as np

from bilevel_dsl.analysis.bounds.propagation import rounded_inwards
from bilevel_dsl.problem.arrays import Floats, Ints, Mask
from bilevel_dsl.problem.program import Program

_BLURRED = 1e-5  # ten times the solvers' widest tolerance; a share of a number's size, or of 1 if that is larger
_ROOM = 2.0**-13  # likewise; clear of the tolerances, and too little to weaken a relaxation


def usable_bounds(program: Program, columns: Ints, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the columns' bounds in the program, narrowed by the proved `lower` and `upper` as far as that is safe."""
    own_lower, own_upper, integer = program.lower[columns], program.upper[columns], program.integer[columns]
    lower, upper = rounded_inwards(np.maximum(lower, own_lower), np.minimum(upper, own_upper), integer)
    room = np.where(_is_narrow(lower, upper) & ~integer, _ROOM * _size(lower), 0.0)
    lower, upper = _clear_of_zero(lower - room, upper + room)
    return np.maximum(lower, own_lower), np.minimum(upper, own_upper)


def with_proved_bounds(program: Program, columns: Ints, lower: Floats, upper: Floats) -> Program:
    return program.with_bounds(columns, *usable_bounds(program, columns, lower, upper))


def usable_dual_bounds(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """A narrow range is extended to zero. That keeps the dual's sign, and its big-M, which is the other end."""
    narrow = _is_narrow(lower, upper)
    return _clear_of_zero(np.where(narrow, lower.clip(max=0), lower), np.where(narrow, upper.clip(0), upper))


def _size(values: Floats) -> Floats:
    return np.where(np.isfinite(values), np.maximum(np.abs(values), 1.0), 1.0)


def _is_narrow(lower: Floats, upper: Floats) -> Mask:
    return (lower < upper) & (upper < lower + _BLURRED * _size(lower))


def _clear_of_zero(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Move each tiny end outwards: to zero if that lies on its way."""
    return (
        np.where(np.abs(lower) < _BLURRED, np.where(lower < 0, -_ROOM, 0.0), lower),
        np.where(np.abs(upper) < _BLURRED, np.where(upper > 0, _ROOM, 0.0), upper),
    )
