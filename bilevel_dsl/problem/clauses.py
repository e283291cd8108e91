"""Disjunctions of bounds, which a solver enforces by propagating and branching."""

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints

TOLERANCE = 1e-6


class Clauses:
    """Each clause asks for one of its literals. With `x = z[columns]`, literal k is `(x, -x)[k] <= limits[k]`."""

    def __init__(self, columns: Ints) -> None:
        self.columns, self._count = columns, 0
        self._limits = np.empty((64, 2 * len(columns)))

    @property
    def limits(self) -> Floats:
        return self._limits[: self._count]

    def add(self, limits: Floats) -> None:
        """A limit of -inf leaves the literal out."""
        if self._count == len(self._limits):
            self._limits = np.vstack([self._limits, self._limits])
        self._limits[self._count] = limits
        self._count += 1

    def signed(self, point: Floats) -> Floats:
        values = point[self.columns]
        return np.concatenate([values, -values])

    def broken(self, point: Floats) -> Floats:
        return self.limits[(self.signed(point) - TOLERANCE > self.limits).all(axis=1)]
