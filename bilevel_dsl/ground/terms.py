"""Polynomials of degree two, one for each row of a frame."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bilevel_dsl.problem import limits
from bilevel_dsl.problem.arrays import NO_FLOATS, NO_INTS, Floats, Ints, group_sum, ranges
from bilevel_dsl.problem.bilevel import Expressions
from bilevel_dsl.problem.errors import Span
from bilevel_dsl.problem.products import Products


@dataclass(frozen=True, eq=False)
class Terms:
    constant: Floats
    row: Ints = field(default_factory=lambda: NO_INTS)
    column: Ints = field(default_factory=lambda: NO_INTS)
    value: Floats = field(default_factory=lambda: NO_FLOATS)
    products: Products = field(default_factory=Products)

    @staticmethod
    def total(parts: Sequence["Terms"]) -> "Terms":
        return Terms(np.sum([part.constant for part in parts], axis=0), *_joined(parts))

    @staticmethod
    def stacked(parts: Sequence["Terms"]) -> "Terms":
        starts = np.cumsum([0, *(len(part.constant) for part in parts)])
        moved = [
            Terms(
                part.constant, part.row + start, part.column, part.value, part.products.moved(part.products.row + start)
            )
            for part, start in zip(parts, starts)
        ]
        return Terms(np.concatenate([NO_FLOATS, *(part.constant for part in parts)]), *_joined(moved))

    def scaled(self, factor: Floats | float) -> "Terms":
        factors = np.broadcast_to(factor, len(self.constant))
        constant = np.where(self.constant == 0, 0.0, self.constant * factors)
        products = self.products.scaled(factors[self.products.row])
        return Terms(constant, self.row, self.column, self.value * factors[self.row], products)

    def gathered(self, target: Ints, count: int) -> "Terms":
        """Each row added to its target row."""
        products = self.products.moved(target[self.products.row])
        return Terms(group_sum(target, self.constant, count), target[self.row], self.column, self.value, products)

    def used_rows(self) -> np.ndarray:
        used = self.constant != 0
        used[self.row] = used[self.products.row] = True
        return used

    def times(self, other: "Terms", span: Span | None) -> "Terms":
        """The product of two affine expressions."""
        counts = np.bincount(other.row, minlength=len(self.constant))
        limits.within_limit(int(counts[self.row].sum()), limits.GROUND_ENTRIES, "products of variables", span)
        ours, theirs = ranges((np.cumsum(counts) - counts)[self.row], counts[self.row])
        theirs = np.argsort(other.row, kind="stable")[theirs]
        products = Products(
            self.row[ours], self.column[ours], other.column[theirs], self.value[ours] * other.value[theirs]
        )
        cross = Terms(
            np.zeros_like(self.constant), other.row, other.column, other.value * self.constant[other.row], products
        )
        return Terms.total([self.scaled(other.constant), cross])

    def expressions(self, width: int) -> Expressions:
        return Expressions(width, self.constant, self.row, self.column, self.value, self.products.merged())


def _joined(parts: Sequence[Terms]) -> tuple[Ints, Ints, Floats, Products]:
    linear = [part for part in parts if len(part.row)]
    if len(linear) == 1:
        return linear[0].row, linear[0].column, linear[0].value, Products.join([part.products for part in parts])
    return (
        np.concatenate([NO_INTS, *(part.row for part in parts)]),
        np.concatenate([NO_INTS, *(part.column for part in parts)]),
        np.concatenate([NO_FLOATS, *(part.value for part in parts)]),
        Products.join([part.products for part in parts]),
    )
