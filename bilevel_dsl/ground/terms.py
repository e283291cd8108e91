"""Polynomials of degree two, one for each row of a frame."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bilevel_dsl.ground.sums import added, added_by_group
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.arrays import NO_FLOATS, NO_INTS, Floats, Ints, Mask, ranges
from bilevel_dsl.problem.errors import Span
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.products import Products


@dataclass(frozen=True, eq=False)
class Terms:
    """Polynomials under construction. The fields are those of `Expressions`, whose width is not yet known.

    Row i is `constant[i]`, plus `value[k] * z[column[k]]` for each k with `row[k] == i`, plus its products.
    """

    constant: Floats
    row: Ints = field(default_factory=lambda: NO_INTS)
    column: Ints = field(default_factory=lambda: NO_INTS)
    value: Floats = field(default_factory=lambda: NO_FLOATS)
    products: Products = field(default_factory=Products)

    @staticmethod
    def total(parts: Sequence["Terms"]) -> "Terms":
        """Return the sum, row by row, of polynomials over the same frame."""
        return _joined(added([part.constant for part in parts]), parts)

    @staticmethod
    def stacked(parts: Sequence["Terms"]) -> "Terms":
        """Return the rows of all the parts, one part below the other."""
        starts = np.cumsum([0, *(len(part.constant) for part in parts)])
        moved = [
            replace(part, row=part.row + start, products=part.products.moved(part.products.row + start))
            for part, start in zip(parts, starts)
        ]
        return _joined(np.concatenate([NO_FLOATS, *(part.constant for part in parts)]), moved)

    def scaled(self, factor: Floats | float) -> "Terms":
        """Return the polynomials multiplied by one number, or by one for each row."""
        factors = np.broadcast_to(factor, len(self.constant))
        return replace(
            self,
            # A row with no constant term gains none, even from an infinite factor.
            constant=np.where(self.constant == 0, 0.0, self.constant * factors),
            value=self.value * factors[self.row],
            products=self.products.scaled(factors[self.products.row]),
        )

    def gathered(self, target: Ints, count: int) -> "Terms":
        """Return `count` polynomials, where row i of these has been added to row `target[i]`."""
        return replace(
            self,
            constant=added_by_group(target, self.constant, count),
            row=target[self.row],
            products=self.products.moved(target[self.products.row]),
        )

    def in_rows(self, kept: Mask) -> "Terms":
        """Return the polynomials, with those outside the kept rows made zero."""
        linear = kept[self.row]
        return Terms(
            constant=np.where(kept, self.constant, 0.0),
            row=self.row[linear],
            column=self.column[linear],
            value=self.value[linear],
            products=self.products.select(kept[self.products.row]),
        )

    def arrays(self) -> tuple[np.ndarray, ...]:
        """Return everything that the polynomials consist of."""
        return self.constant, self.row, self.column, self.value, *self.products.columns()

    def unusable_rows(self) -> Mask:
        """Return which rows have a coefficient that no solver can take, or a constant that is no number."""
        bad = np.isnan(self.constant)
        for part in (self, self.products):
            usable = np.abs(part.value) < limits.LARGEST_COEFFICIENT  # false for NaN too
            bad[part.row[~usable]] = True
        return bad

    def used_rows(self) -> Mask:
        """Return which rows have any term at all."""
        used = self.constant != 0
        used[self.row] = True
        used[self.products.row] = True
        return used

    def times(self, other: "Terms", span: Span | None) -> "Terms":
        """Return the product, row by row, of two affine expressions.

        (a + p'z) (b + q'z)  =  b (a + p'z)  +  a q'z  +  (p'z) (q'z)
        """
        products = self._linear_products(other, span)
        rest = Terms(
            constant=np.zeros_like(self.constant),
            row=other.row,
            column=other.column,
            value=other.value * self.constant[other.row],
            products=products,
        )
        return Terms.total([self.scaled(other.constant), rest])

    def _linear_products(self, other: "Terms", span: Span | None) -> Products:
        """Return each linear entry of these times each linear entry of `other` in the same row."""
        # Sorted by row, the other's entries in one row are one run.
        counts = np.bincount(other.row, minlength=len(self.constant))
        starts = np.cumsum(counts) - counts
        limits.within_limit(int(counts[self.row].sum()), limits.GROUND_ENTRIES, "products of variables", span)
        left, in_sorted = ranges(starts[self.row], counts[self.row])
        right = np.argsort(other.row, kind="stable")[in_sorted]
        return Products(
            row=self.row[left],
            left=self.column[left],
            right=other.column[right],
            value=self.value[left] * other.value[right],
        )

    def expressions(self, width: int) -> Expressions:
        """Return the polynomials as the problem keeps them, now that the number of columns is known."""
        return Expressions(width, self.constant, self.row, self.column, self.value, self.products.merged())


def _joined(constant: Floats, parts: Sequence[Terms]) -> Terms:
    """Return the polynomials with these constant terms, and with the variable terms of all the parts."""
    products = Products.join([part.products for part in parts])
    linear = [part for part in parts if len(part.row)]
    if len(linear) == 1:  # nothing needs to be copied
        return replace(linear[0], constant=constant, products=products)
    return Terms(
        constant=constant,
        row=np.concatenate([NO_INTS, *(part.row for part in parts)]),
        column=np.concatenate([NO_INTS, *(part.column for part in parts)]),
        value=np.concatenate([NO_FLOATS, *(part.value for part in parts)]),
        products=products,
    )
