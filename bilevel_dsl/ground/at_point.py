"""Expressions with variables, evaluated at a point."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from bilevel_dsl.ground.frame import Frame
from bilevel_dsl.ground.nonlinear import Nonlinear
from bilevel_dsl.ground.polynomials import Columns
from bilevel_dsl.ground.store import Store
from bilevel_dsl.ground.terms import Terms
from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import is_nonsmooth
from bilevel_dsl.problem.arrays import Floats, Mask, group_max, group_min, group_sum


class AtPoint(Nonlinear):
    """Every polynomial is a constant here. `point` has a value for each of the columns of `variables` and `duals`."""

    def __init__(
        self, store: Store, variables: Mapping[str, Columns], duals: Mapping[str, Columns], point: Floats
    ) -> None:
        super().__init__(store)
        self.variables |= variables
        self.duals |= duals
        self._point = point

    def values(self, node: ast.Expr, frame: Frame) -> Floats:
        return self.terms(node, frame).constant

    def terms(self, node: ast.Expr, frame: Frame) -> Terms:
        if frame.size and is_nonsmooth(node) and self._varies(node):
            return Terms(self._nonsmooth(node, frame))
        terms = super().terms(node, frame)
        return Terms(terms.constant + group_sum(terms.row, terms.value * self._point[terms.column], frame.size))

    def _refuse_undefined(self, undefined: Mask, node: ast.Expr, frame: Frame) -> None:
        """An expression that is only reported may have no value at the point, such as a share of nothing."""

    def _nonsmooth(self, node: ast.Expr, frame: Frame) -> Floats:
        match node:
            case ast.Piecewise():
                return self._store.lines(node, frame).value_at(self.values(node.argument, frame))
            case ast.Aggregate():
                inner = self._store.expand(frame, node.domain)
                extreme = group_max if node.op == "smax" else group_min
                return extreme(inner.parent, self.values(node.body, inner), frame.size)
        assert isinstance(node, ast.Call)
        values = [self.values(arg, frame) for arg in node.args]
        if node.function == "abs":
            return np.abs(values[0])
        return reduce(np.maximum if node.function == "max" else np.minimum, values)
