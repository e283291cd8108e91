"""Sums of constants, in which what cancels is zero.

In floating point 0.1 + 0.2 - 0.3 is 5e-17. As a row's side that would exclude zero, and nothing later could tell it
from a small number that was meant.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints, group_sum

_CANCELLED_SHARE = 1e-15  # of the terms' sizes: a few units in their last place


def added(terms: Sequence[Floats]) -> Floats:
    nonzero = [term for term in terms if term.any()]
    if len(nonzero) < 2:
        return (nonzero or terms)[0] + 0.0
    return _without_rounding(reduce(np.add, nonzero), reduce(np.add, map(np.abs, nonzero)))


def added_by_group(group: Ints, terms: Floats, count: int) -> Floats:
    sums = group_sum(group, terms, count)
    has_both_signs = terms.min(initial=0.0) < 0 < terms.max(initial=0.0)
    return _without_rounding(sums, group_sum(group, np.abs(terms), count)) if has_both_signs else sums


def _without_rounding(sums: Floats, sizes: Floats) -> Floats:
    """A difference of whole numbers is exact, however large they are."""
    return np.where(np.abs(sums) < np.minimum(_CANCELLED_SHARE * sizes, 1.0), 0.0, sums)
