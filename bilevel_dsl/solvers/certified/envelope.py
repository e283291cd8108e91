"""Products of variables, relaxed to an LP over a box that may be unbounded.

Each product x y gets a column w. For a finite bound a of x and a finite bound b of y, the sign of (x - a)(y - b) is
known over the box, which gives McCormick's row

    w - b x - a y + a b  >= 0  (two lower or two upper bounds),    <= 0  (one of each).

An infinite bound gives no row, so the relaxation is valid on any box. With x fixed at a, `w = a y` is exact.
"""

from dataclasses import replace

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints, activity_range, group_sum, sparse
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Builder, Program, Rows


class Envelope:
    def __init__(self, program: Program) -> None:
        in_cost = program.cost_products.moved(program.cost_products.row + program.height)
        products = Products.join([program.row_products, in_cost])
        factors = np.sort(np.column_stack([products.left, products.right]), axis=1)
        pairs, product = np.unique(factors, axis=0, return_inverse=True)
        self.left, self.right = pairs.T
        builder = Builder(replace(program, cost_products=Products(), row_products=Products()))
        self.columns = builder.add_columns(len(pairs), np.where(self.left == self.right, 0.0, -np.inf), np.inf, "w")
        shape = program.height + 1, builder.width
        terms = sparse(products.row, self.columns[product.ravel()], products.value, shape)
        lifted = builder.build()
        self._lifted = replace(lifted, cost=lifted.cost + terms[[-1]].toarray()[0], matrix=lifted.matrix + terms[:-1])
        self.weight: Floats = group_sum(product.ravel(), np.abs(products.value), len(pairs))

    def over(self, lower: Floats, upper: Floats) -> Program:
        """The LP over this box of the program's own columns, which come first."""
        lifted, parts = self._lifted, []
        for left_end, right_end in ((lower, lower), (upper, upper), (lower, upper), (upper, lower)):
            a, b = left_end[self.left], right_end[self.right]
            at = np.flatnonzero(np.isfinite(a) & np.isfinite(b))
            side, free = -a[at] * b[at], np.full(len(at), np.inf)
            sides = (side, free) if left_end is right_end else (-free, side)
            parts.append(self._rows(at, b[at], a[at], *sides))
        fixed = lower == upper
        at = np.flatnonzero(fixed[self.left] | fixed[self.right])
        on_right = np.where(fixed[self.left], lower[self.left], 0.0)[at]
        on_left = np.where(fixed[self.left], 0.0, lower[self.right])[at]
        parts.append(self._rows(at, on_left, on_right, np.zeros(len(at)), np.zeros(len(at))))
        boxed = replace(
            lifted, lower=np.r_[lower, lifted.lower[self.columns]], upper=np.r_[upper, lifted.upper[self.columns]]
        )
        return boxed.with_rows(Rows.join(parts, lifted.width))

    def _rows(self, at: Ints, on_left: Floats, on_right: Floats, lower: Floats, upper: Floats) -> Rows:
        """`lower <= w - on_left x - on_right y <= upper` for the products `at`."""
        places = np.tile(np.arange(len(at)), 3), np.r_[self.columns[at], self.left[at], self.right[at]]
        values = np.r_[np.ones(len(at)), -on_left, -on_right]
        return Rows(sparse(*places, values, (len(at), self._lifted.width)), lower, upper)

    def misses(self, point: Floats, direction: Floats | None) -> Floats:
        """How far each w is from its product at the point, or how fast they part along the direction."""
        x, y = point[self.left], point[self.right]
        if direction is None:
            return self.weight * np.abs(point[self.columns] - x * y)
        dx, dy = direction[self.left], direction[self.right]
        return self.weight * (np.abs(direction[self.columns] - x * dy - y * dx) + np.abs(dx * dy))


def with_slopes(program: Program) -> Program:
    """An equal program in which an unbounded x with several bounded partners y has one product, `x * (q'y)`.

    Whether the cost falls as x runs away depends on the range of the whole slope q'y, not on that of each y.
    """
    products, open_ended = program.cost_products, np.isinf(program.upper - program.lower)
    runner = np.where(open_ended[products.left], products.left, products.right)
    partner = np.where(open_ended[products.left], products.right, products.left)
    shared = open_ended[runner] & ~open_ended[partner] & ~program.integer[partner]
    shared &= np.bincount(runner[shared], minlength=program.width)[runner] > 1
    if not shared.any() or products.is_convex:
        return program
    runners, group = np.unique(runner[shared], return_inverse=True)
    sums = sparse(group, partner[shared], products.value[shared], (len(runners), program.width))
    builder = Builder(program)
    slopes = builder.add_columns(len(runners), *activity_range(sums, program.lower, program.upper), "slope")
    builder.add_rows(builder.fit(sums) - builder.pick(slopes), 0.0, 0.0, "slope")
    grouped = Products(np.zeros_like(runners), runners, slopes, np.ones(len(runners)))
    builder.cost_products = Products.join([products.select(~shared), grouped])
    return builder.build()
