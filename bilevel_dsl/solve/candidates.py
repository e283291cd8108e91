"""The decisions that a refutation tries: all of them where they are few, and otherwise some near a given one."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints, Mask, mask_of, touches
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.program import Rows
from bilevel_dsl.response.feasibility import ABSOLUTE

_DRAWS = 8  # for each decision that is wanted; the others break the leader's own rows, or have been tried
_STEPS = (0.01, 0.1, 1.0)  # of a variable's range, or of its size where it has none
_SWAP_CHANCE = 1 / 3
_GO_ON_CHANCE = 1 / 3  # that one more move is made


def candidates(problem: Problem, decisions: Mask, centre: Floats, count: int, seed: int) -> Iterator[Floats]:
    """Up to `count` different points that equal `centre` outside the `decisions`, and meet the rows on those alone."""
    columns = np.flatnonzero(decisions)
    lower, upper, integer = problem.lower[columns], problem.upper[columns], problem.integer[columns]
    if (lower > upper).any():
        return
    random = np.random.default_rng(seed)
    if integer.all() and np.log(upper - lower + 1).sum() <= math.log(max(_DRAWS * count, 1)):
        ranges = (range(int(low), int(high) + 1) for low, high in zip(lower, upper))
        drawn = iter(random.permutation(np.array(list(itertools.product(*ranges)), float)))
    else:
        drawn = (_moved(centre[columns], lower, upper, integer, random) for _ in range(_DRAWS * count))

    rows = _own_rows(problem, decisions, columns)
    tried: set[bytes] = set()
    for decision in drawn:
        key = (decision + 0.0).tobytes()  # adding zero turns -0.0 into 0.0
        if len(tried) == count:
            return
        if key not in tried and (rows.violation(decision) <= ABSOLUTE).all():
            tried.add(key)
            point = centre.copy()
            point[columns] = decision
            yield point


def _own_rows(problem: Problem, decisions: Mask, columns: Ints) -> Rows:
    has_products = mask_of(problem.rows.products.row, problem.height)
    own = np.flatnonzero(~touches(problem.matrix, ~decisions) & ~has_products)
    return Rows(problem.matrix[own][:, columns], problem.row_lower[own], problem.row_upper[own])


def _moved(decision: Floats, lower: Floats, upper: Floats, integer: Mask, random: np.random.Generator) -> Floats:
    """One or a few moves. A move swaps two different values, or takes one variable a step up or down."""
    decision = decision.copy()
    while True:
        one = random.integers(len(decision))
        others = np.flatnonzero((decision != decision[one]) & (integer == integer[one]))
        if len(others) and random.random() < _SWAP_CHANCE:
            other = random.choice(others)
            decision[[one, other]] = decision[[other, one]]
        else:
            width = upper[one] - lower[one]
            size = width if np.isfinite(width) else 1 + abs(decision[one])
            step = size * random.choice(_STEPS) * random.random()
            rises = decision[one] <= lower[one] or (decision[one] < upper[one] and random.random() < 1 / 2)
            decision[one] += (1 if rises else -1) * (math.ceil(step) if integer[one] else step)
        if random.random() >= _GO_ON_CHANCE:
            return np.clip(decision, lower, upper)
