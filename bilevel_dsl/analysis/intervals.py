"""Interval arithmetic. Each result holds every value that the operation can take on its operands' ranges.

A range's ends are vectors, or matrices with one column for each of several boxes.
"""

from typing import NamedTuple

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints, Mask, group_sum, sparse
from bilevel_dsl.problem.atoms import Atoms, Function, Functions
from bilevel_dsl.problem.expressions import Expressions

_PADDING = 2.0**-10  # of a range's larger end; far above a solver's tolerance, and too little to weaken a relaxation


class Range(NamedTuple):
    low: Floats
    high: Floats

    def at(self, positions: Ints | Mask) -> "Range":
        return Range(self.low[positions], self.high[positions])

    def within(self, other: "Range") -> "Range":
        return Range(np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def times(self, other: "Range", is_square: Mask | bool = False) -> "Range":
        with np.errstate(all="ignore"):
            corners = np.array([mine * theirs for mine in self for theirs in other])
        corners[np.isnan(corners)] = 0.0  # zero times infinity
        low = corners.min(axis=0)
        return Range(np.where(_by_row(np.asarray(is_square), low), np.maximum(low, 0.0), low), corners.max(axis=0))

    def clipped(self, low: Floats, high: Floats) -> "Range":
        """The range of the nearest values within [low, high]. It is never empty."""
        low, high = _by_row(low, self.low), _by_row(high, self.low)
        return Range(np.clip(self.low, low, high), np.clip(self.high, low, high))

    def plus(self, other: "Range") -> "Range":
        return Range(self.low + other.low, self.high + other.high)

    def summed(self, group: Ints, count: int) -> "Range":
        if self.low.ndim == 1:
            return Range(group_sum(group, self.low, count), group_sum(group, self.high, count))
        members = sparse(group, np.arange(len(group)), np.ones(len(group)), (count, len(group)))
        return Range(members @ self.low, members @ self.high)

    def with_constant(self, value: float) -> "Range":
        """The ranges with one more at the end, which is the one that `NO_FACTOR` reads."""
        return Range(*(np.concatenate([end, np.full((1, *end.shape[1:]), value)]) for end in self))

    def copy(self) -> "Range":
        return Range(self.low.copy(), self.high.copy())

    def put(self, positions: Ints | Mask, ranges: "Range") -> None:
        self.low[positions], self.high[positions] = ranges

    def scaled(self, factor: Floats) -> "Range":
        factor = _by_row(factor, self.low)
        return self.times(Range(factor, factor))

    def padded(self) -> "Range":
        sizes = np.where(np.isfinite(self), np.abs(self), 0.0).max(axis=0)
        room = _PADDING * np.where(sizes > 0, sizes, 1.0)
        return Range(self.low - room, self.high + room)

    @property
    def is_finite(self) -> Mask:
        return np.isfinite(self.low) & np.isfinite(self.high)


def _by_row(values: np.ndarray, like: Floats) -> np.ndarray:
    """Return a vector in the shape that gives each row of `like` one of its values."""
    return values[:, None] if values.ndim == 1 and like.ndim == 2 else values


def expression_range(expressions: Expressions, columns: Range) -> Range:
    terms, factors = expressions.terms, columns.with_constant(1.0)
    products = factors.at(terms.left).times(factors.at(terms.right), terms.left == terms.right)
    low, high = products.scaled(terms.value).summed(terms.row, len(expressions))
    constant = _by_row(expressions.constant, low)
    return Range(constant + low, constant + high)


def function_range(functions: Functions, argument: Range) -> Range:
    """The extremes lie at the argument's ends, or at zero for a power, or at the crests of a wave."""
    shape = argument.low.shape
    each = functions.at(np.repeat(np.arange(shape[0]), shape[1] if len(shape) == 2 else 1))
    start, end = argument.low.ravel(), argument.high.ravel()
    low = np.minimum(each(start), each(end))
    high = np.maximum(each(start), each(end))

    through_zero = each.is_power & ~each.needs_sign & (start < 0) & (end >= 0)
    low = np.where(through_zero & (each.exponent > 0), np.minimum(low, 0.0), low)
    high = np.where(through_zero & each.has_pole, np.inf, high)
    low = np.where(through_zero & each.has_pole & (each.exponent % 2 == 1), -np.inf, low)

    is_wave = (each.kind == Function.SIN) | (each.kind == Function.COS)
    crest = np.where(each.kind == Function.SIN, np.pi / 2, 0.0)
    high = np.where(is_wave & _holds_angle(start, end, crest), 1.0, high)
    low = np.where(is_wave & _holds_angle(start, end, crest + np.pi), -1.0, low)
    return Range(low.reshape(shape), high.reshape(shape))


def _holds_angle(start: Floats, end: Floats, angle: Floats) -> Mask:
    """Whether `angle + 2 pi k` lies in [start, end] for some whole k."""
    return np.ceil((start - angle) / (2 * np.pi)) <= np.floor((end - angle) / (2 * np.pi))


def argument_range(atoms: Atoms, columns: Range) -> Range:
    return expression_range(atoms.argument, columns).clipped(atoms.least, atoms.greatest)


def with_atoms(atoms: Atoms, columns: Range) -> Range:
    """Return the columns' ranges, with those of the atoms worked out from the variables' alone."""
    columns = columns.copy()
    for _ in range(atoms.depth):
        columns.put(atoms.columns, function_range(atoms.functions, argument_range(atoms, columns)))
    return columns
