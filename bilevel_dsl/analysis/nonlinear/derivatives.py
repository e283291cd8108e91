"""Exact first and second derivatives at a point, by the chain rule on sparse matrices."""

from collections.abc import Sequence

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Mask, Sparse, scale_rows, selector, sparse
from bilevel_dsl.problem.atoms import Atoms
from bilevel_dsl.problem.expressions import Expressions


class Derivatives:
    """Derivatives by the masked variables, at a point whose atoms have their values. Other columns come out as zero.

    Where a root is taken of zero, an entry is infinite or NaN.
    """

    def __init__(self, atoms: Atoms, point: Floats, variables: Mask) -> None:
        self._atoms = atoms
        self._point = point
        width = len(point)
        # Row c of this matrix is the gradient of column c.
        self._gradients = own = selector(np.arange(width), width, variables.astype(float))
        if not atoms:
            return
        argument = atoms.argument.evaluate(point)
        factor, first = atoms.functions.derivative()
        next_factor, second = first.derivative()
        varies = atoms.depending_on(variables)[atoms.columns]
        self._slope = np.where(varies, factor * first(argument), 0.0)
        self._bend = np.where(varies, factor * next_factor * second(argument), 0.0)
        self._argument_partials = self._partials(atoms.argument)
        placed = sparse(atoms.columns, np.arange(len(atoms)), self._slope, (width, len(atoms)))
        self._step = placed @ self._argument_partials
        for _ in range(atoms.depth):
            self._gradients = own + self._step @ self._gradients

    def _partials(self, expressions: Expressions) -> Sparse:
        """Return the derivatives by all columns, as if the atoms were variables."""
        products = expressions.products
        if not len(products):
            return expressions.matrix
        slopes = np.tile(products.value, 2) * self._point[np.r_[products.right, products.left]]
        return expressions.matrix + sparse(np.tile(products.row, 2), products.factors, slopes, expressions.matrix.shape)

    def jacobian(self, expressions: Expressions) -> Sparse:
        return self._partials(expressions) @ self._gradients

    def gradient(self, objective: Expressions) -> Floats:
        return self.jacobian(objective).toarray()[0]

    def hessian(self, weighted: Sequence[tuple[Expressions, Floats]]) -> Sparse:
        """Return the Hessian of the weighted sum of all the expressions.

        An atom w = g(a) with the total weight W adds  W g'(a) (Hessian of a) + W g''(a) (grad a) (grad a)'.
        """
        atoms, width = self._atoms, len(self._point)
        direct = sum((self._partials(part).T @ weights for part, weights in weighted), np.zeros(width))
        with np.errstate(invalid="ignore"):
            total = direct
            for _ in range(atoms.depth):
                total = direct + self._step.T @ total
            by_columns = sparse(atoms.columns[:0], atoms.columns[:0], np.zeros(0), (width, width))
            if atoms:
                weighted = [*weighted, (atoms.argument, total[atoms.columns] * self._slope)]
                partials = self._argument_partials
                by_columns = partials.T @ scale_rows(partials, total[atoms.columns] * self._bend)
            for part, weights in weighted:
                if len(part.products):
                    by_columns = by_columns + part.products.scaled(weights[part.products.row]).hessian(width)
        return (self._gradients.T @ by_columns @ self._gradients).tocsr()
