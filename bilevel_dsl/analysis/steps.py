"""The step of a row of integer columns: the number of which its value is always a multiple."""

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Mask, Sparse, entries, group_max, mask_of

_DECIMALS = 6
_MOST_STEPS = 1e6  # in one coefficient; with more, a step drowns in the solver's tolerances


def row_steps(matrix: Sparse, integer: Mask, factors: Floats) -> Floats:
    """The steps that a solver can tell apart; zero for other rows."""
    row, _, value = entries(matrix)
    steps = decimal_steps(matrix, integer, factors)
    return np.where(group_max(row, np.abs(value), len(steps), 0.0) <= _MOST_STEPS * steps, steps, 0.0)


def decimal_steps(matrix: Sparse, integer: Mask, factors: Floats) -> Floats:
    """Zero where there is none. `factors` is what the user's rows were multiplied by."""
    row, column, value = entries(matrix)
    count, steps = matrix.shape[0], np.zeros(matrix.shape[0])
    pending = ~mask_of(row[~integer[column]], count)
    for power in 10.0 ** np.arange(_DECIMALS + 1):
        if not pending.any():
            break
        scaled = np.abs(value) / factors[row] * power
        whole = np.round(scaled)
        fits = pending & ~mask_of(row[(np.abs(scaled - whole) > 1e-13 * scaled) | (scaled > 1e15)], count)
        divisor = np.zeros(count, np.int64)
        np.gcd.at(divisor, row[fits[row]], whole[fits[row]].astype(np.int64))
        steps[fits], pending = (divisor * factors / power)[fits], pending & ~fits
    return steps
