"""Vectors of polynomials of degree two."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from bilevel_dsl.problem.arrays import NO_FLOATS, NO_INTS, Floats, Ints, Sparse, entries, group_sum, sparse
from bilevel_dsl.problem.products import Products

NO_FACTOR = -1  # the second factor of a linear term

# A sum whose terms are this many times its size keeps about ten of a float's sixteen digits.
_HEAVY_CANCELLATION = 1e5
# A coefficient below this share of the entries that add up to it is their rounding: 0.1 + 0.2 - 0.3 gives 5e-17.
_CANCELLED_SHARE = 1e-14


@dataclass(frozen=True, eq=False)
class Expressions:
    """A vector of polynomials of degree two in the columns: `constant + matrix @ z + products(z)`.

    Attributes:
        width: The number of columns.
        constant: The constant term of each expression.
        row: For each linear entry, the expression that it is in.
        column: For each linear entry, its column. Entries may repeat a row and column; `matrix` adds them up.
        value: For each linear entry, its coefficient.
        products: The terms of degree two.
    """

    width: int
    constant: Floats
    row: Ints
    column: Ints
    value: Floats
    products: Products = field(default_factory=Products)

    @cached_property
    def matrix(self) -> Sparse:
        """The linear coefficients, with repeated entries added up and those that cancel dropped."""
        shape = len(self.constant), self.width
        matrix = sparse(self.row, self.column, self.value, shape)
        if matrix.nnz < len(self.value):
            size = sparse(self.row, self.column, np.abs(self.value), shape)
            matrix = matrix.multiply(abs(matrix) > _CANCELLED_SHARE * size).tocsr()
            matrix.eliminate_zeros()
        return matrix

    def evaluate(self, point: Floats) -> Floats:
        """Return the value of each expression at the point."""
        return self.constant + self.matrix @ point + self.products.evaluate(point, len(self.constant))

    def magnitude(self, point: Floats) -> Floats:
        """Return, for each expression, the sum of its variable terms' absolute values. Rounding grows with it."""
        products = self.products
        sizes = np.abs(products.value * point[products.left] * point[products.right])
        return abs(self.matrix) @ np.abs(point) + group_sum(products.row, sizes, len(self.constant))

    def accurate_value(self, point: Floats) -> float:
        """Return the first expression's value, in exact arithmetic if cancellation would lose many digits."""
        value = float(self.evaluate(point)[0])
        if _HEAVY_CANCELLATION * abs(value) < self.magnitude(point)[0] < math.inf:
            return self._exact_value(point)
        return value

    def _exact_value(self, point: Floats) -> float:
        """Return the first expression's value, computed in fractions and rounded once."""
        linear = self.matrix[[0]]
        products = self.products.select(self.products.row == 0)
        # Each term is a coefficient times two factors; a linear term's second factor is 1.
        coefficient = np.r_[linear.data, products.value]
        left = point[np.r_[linear.indices, products.left]]
        right = np.r_[np.ones(linear.nnz), point[products.right]]
        terms = np.column_stack([coefficient, left, right])
        nonzero = terms[terms.all(axis=1)]
        exact = (math.prod(map(Fraction, term)) for term in nonzero.tolist())
        return float(sum(exact, Fraction(self.constant[0])))

    def scaled(self, factors: Floats) -> "Expressions":
        """Return the expressions with number i multiplied by `factors[i]`."""
        return replace(
            self,
            constant=self.constant * factors,
            value=self.value * factors[self.row],
            products=self.products.scaled(factors[self.products.row]),
        )

    def __len__(self) -> int:
        return len(self.constant)

    @staticmethod
    def of_matrix(matrix: Sparse, constant: Floats | float = 0.0, products: Products | None = None) -> "Expressions":
        """Return `constant + matrix @ z + products(z)`."""
        count, width = matrix.shape
        return Expressions(width, np.zeros(count) + constant, *entries(matrix), products or Products())

    @staticmethod
    def of_columns(columns: Ints, width: int) -> "Expressions":
        """Return one expression for each column, which is that column alone."""
        count = len(columns)
        return Expressions(width, np.zeros(count), np.arange(count), columns, np.ones(count))

    @staticmethod
    def of_terms(terms: Products, count: int, width: int) -> "Expressions":
        """Return `count` expressions with no constants, from a list like that of `terms`."""
        is_linear = terms.right == NO_FACTOR
        linear = terms.select(is_linear)
        return Expressions(width, np.zeros(count), linear.row, linear.left, linear.value, terms.select(~is_linear))

    @cached_property
    def terms(self) -> Products:
        """Every term with a variable in one list. In a linear term the right factor is `NO_FACTOR`."""
        row, column, value = entries(self.matrix)
        linear = Products(row, column.astype(np.int64), np.full(len(row), NO_FACTOR), value)
        return Products.join([linear, self.products])

    @staticmethod
    def stacked(parts: Sequence["Expressions"], width: int) -> "Expressions":
        """Return the parts one below the other, over `width` columns."""
        starts = np.cumsum([0, *map(len, parts)])
        return Expressions(
            width=width,
            constant=np.concatenate([NO_FLOATS, *(part.constant for part in parts)]),
            row=np.concatenate([NO_INTS, *(part.row + start for part, start in zip(parts, starts))]),
            column=np.concatenate([NO_INTS, *(part.column for part in parts)]),
            value=np.concatenate([NO_FLOATS, *(part.value for part in parts)]),
            products=Products.join([part.products.moved(part.products.row + at) for part, at in zip(parts, starts)]),
        )

    def gathered(self, target: Ints, count: int) -> "Expressions":
        """Return `count` expressions, where number i of these has been added to number `target[i]`."""
        products = self.products.moved(target[self.products.row])
        constant = group_sum(target, self.constant, count)
        return replace(self, constant=constant, row=target[self.row], products=products)

    def plus(self, other: "Expressions | Floats | float") -> "Expressions":
        """Return the sums with as many other expressions, or with constants."""
        if not isinstance(other, Expressions):
            return replace(self, constant=self.constant + other)
        both = Expressions.stacked([self, other], max(self.width, other.width))
        return both.gathered(np.tile(np.arange(len(self)), 2), len(self))

    def negated(self) -> "Expressions":
        return self.scaled(np.full(len(self), -1.0))

    def at(self, rows: Ints) -> "Expressions":
        """Return the expressions at these positions, which may repeat."""
        products = self.products
        in_row = sparse(products.row, np.arange(len(products)), np.ones(len(products)), (len(self), len(products)))
        row, product, _ = entries(in_row[rows])
        return Expressions.of_matrix(self.matrix[rows], self.constant[rows], products.select(product).moved(row))

    def renumbered(self, new_column: Ints, width: int) -> "Expressions":
        """Return the expressions over `width` other columns, with `new_column[j]` in the place of column j."""
        products = self.products
        products = replace(products, left=new_column[products.left], right=new_column[products.right])
        return replace(self, width=width, column=new_column[self.column], products=products)
