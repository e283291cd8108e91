"""Terms of degree two, as a sparse list."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bilevel_dsl.problem.arrays import NO_FLOATS, NO_INTS, Floats, Ints, Mask, Sparse, group_sum, sparse
from bilevel_dsl.problem.curvature import first_indefinite_column


@dataclass(frozen=True, eq=False)
class Products:
    """`value * z[left] * z[right]`, added to `row`. An objective's products are all in row 0."""

    row: Ints = field(default_factory=NO_INTS.copy)
    left: Ints = field(default_factory=NO_INTS.copy)
    right: Ints = field(default_factory=NO_INTS.copy)
    value: Floats = field(default_factory=NO_FLOATS.copy)

    def __len__(self) -> int:
        return len(self.value)

    @staticmethod
    def join(parts: Sequence["Products"]) -> "Products":
        parts = [part for part in parts if len(part)]
        if len(parts) <= 1:
            return parts[0] if parts else Products()
        return Products(*(np.concatenate(column) for column in zip(*(part.columns() for part in parts))))

    def columns(self) -> tuple[Ints, Ints, Ints, Floats]:
        return self.row, self.left, self.right, self.value

    def select(self, keep: Mask) -> "Products":
        return Products(*(column[keep] for column in self.columns()))

    def scaled(self, factor: Floats | float) -> "Products":
        return replace(self, value=self.value * factor)

    def sizes(self) -> "Products":
        return replace(self, value=np.abs(self.value))

    @property
    def factors(self) -> Ints:
        return np.r_[self.left, self.right]

    @property
    def is_convex(self) -> bool:
        """Of their sum."""
        return first_indefinite_column(self.hessian(int(self.factors.max(initial=0)) + 1)) is None

    def moved(self, row: Ints) -> "Products":
        return replace(self, row=row)

    def merged(self) -> "Products":
        """Each product once, with `left <= right`, sorted by row."""
        if not len(self):
            return self
        keys = np.stack([self.row, np.minimum(self.left, self.right), np.maximum(self.left, self.right)])
        order = np.lexsort(keys[::-1])
        keys = keys[:, order]
        starts = np.flatnonzero(np.r_[True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)])
        value = np.add.reduceat(self.value[order], starts)
        return Products(keys[0, starts], keys[1, starts], keys[2, starts], value).select(value != 0)

    def evaluate(self, point: Floats, count: int = 1) -> Floats:
        return group_sum(self.row, self.value * point[self.left] * point[self.right], count)

    def hessian(self, width: int) -> Sparse:
        """The symmetric H for which the products add up to z'Hz / 2."""
        both = np.r_[self.left, self.right], np.r_[self.right, self.left]
        return sparse(*both, np.r_[self.value, self.value], (width, width))

    def substitute(self, fixed: Mask, point: Floats, count: int) -> tuple[Sparse, "Products"]:
        """With some columns fixed: the terms that become linear, and the products that remain."""
        left_fixed = fixed[self.left]
        linear = left_fixed | fixed[self.right]
        known, other = np.where(left_fixed, self.left, self.right), np.where(left_fixed, self.right, self.left)
        matrix = sparse(self.row[linear], other[linear], (self.value * point[known])[linear], (count, len(fixed)))
        return matrix, self.select(~linear)
