"""Expressions with variables, evaluated at a point as they are written: no product is multiplied out, and a maximum is
the greatest of its values.

Each value v comes with two measures of its error, which follow the same rules from the variables upwards:

    spread       how far v moves if each variable moves within its tolerance
    rounding     the same if each variable and constant moves in its last digits

    e(a + b) = e(a) + e(b),    e(a b) = |b| e(a) + |a| e(b),    e(max(a, b)) = max(e(a), e(b)),
    e(f(a)) = the most that f moves between a - e(a) and a + e(a).
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from bilevel_dsl.ground.frame import Frame
from bilevel_dsl.ground.polynomials import Columns, Polynomials
from bilevel_dsl.ground.store import Store
from bilevel_dsl.ground.terms import Terms
from bilevel_dsl.language import ast
from bilevel_dsl.problem.arrays import ROUNDING, Floats, group_max, group_min, group_sum

_SPREAD, _ROUNDING = 0, 1
_SMOOTH: dict[str, Callable[[Floats], Floats]] = {name: getattr(np, name) for name in ast.SMOOTH_FUNCTIONS}


class Measured(NamedTuple):
    """A value for each row of a frame, or NaN where there is none, with the two errors of the heading."""

    value: Floats
    spread: Floats
    rounding: Floats

    @property
    def error(self) -> Floats:
        return self.spread + self.rounding


class AtPoint(Polynomials):
    """`point` and `tolerance` have a value for each of the columns of `variables` and `duals`.

    Sums, filters and constant factors are those of `Polynomials`. For them a value is the constant term of a
    polynomial, and its errors are the coefficients of two columns.
    """

    def __init__(
        self,
        store: Store,
        variables: Mapping[str, Columns],
        duals: Mapping[str, Columns],
        point: Floats,
        tolerance: Floats | None = None,
    ) -> None:
        """With a `tolerance`, a `piecewise` has no value beyond its points. Without one, its end pieces go on."""
        super().__init__(store)
        self.variables |= variables
        self.duals |= duals
        self._point = point
        self._tolerance = np.zeros(len(point)) if tolerance is None else tolerance
        self._keeps_to_points = tolerance is not None

    def measured(self, node: ast.Expr, frame: Frame) -> Measured:
        return _measured(self.terms(node, frame))

    def terms(self, node: ast.Expr, frame: Frame) -> Terms:
        if not frame.size or not self._varies(node):
            value = self._store.number(node, frame)
            return _terms(Measured(value, np.zeros(frame.size), ROUNDING * np.nan_to_num(np.abs(value), posinf=0.0)))
        match node:
            case ast.Call(function="abs"):
                inner = self.measured(node.args[0], frame)
                return _terms(inner._replace(value=np.abs(inner.value)))
            case ast.Call(function="min" | "max"):
                return _terms(self._extreme_of_arguments(node, frame))
            case ast.Call():
                return _terms(_applied(_SMOOTH[node.function], self.measured(node.args[0], frame)))
            case ast.Aggregate(op="smin" | "smax"):
                return _terms(self._extreme_over(node, frame))
            case ast.Aggregate(op="prod"):
                return _terms(self._product_over(node, frame))
            case ast.Piecewise():
                return _terms(self._piecewise(node, frame))
            case ast.Binary(op="^", right=ast.Number(value=1)):
                return self.terms(node.left, frame)
            case ast.Binary(op="^"):
                return _terms(self._power(node, frame))
            case ast.Binary(op="/") if self._varies(node.right):
                return self._quotient(node, frame)
        return super().terms(node, frame)

    def _variable(self, node: ast.Ref | ast.Dual, frame: Frame) -> Terms:
        members = super()._variable(node, frame)
        row, value = members.row, self._point[members.column]
        return Terms(
            constant=group_sum(row, value, frame.size),
            row=np.tile(row, 2),
            column=np.repeat([_SPREAD, _ROUNDING], len(row)),
            value=np.r_[self._tolerance[members.column], ROUNDING * np.abs(value)],
        )

    def _times(self, left: Terms, right: Terms, node: ast.Expr, frame: Frame) -> Terms:
        return _terms(_product(_measured(left), _measured(right)))

    def _quotient(self, node: ast.Binary, frame: Frame) -> Terms:
        """As with any coefficient, the divisor is evaluated only where the numerator is not plainly zero."""
        numerator = self.terms(node.left, frame)
        rows = np.flatnonzero(numerator.used_rows())
        inverse = _applied(np.reciprocal, self.measured(node.right, frame.take(rows)))
        return self._times(numerator, _terms(inverse).gathered(rows, frame.size), node, frame)

    def _power(self, node: ast.Binary, frame: Frame) -> Measured:
        base, exponent = self.measured(node.left, frame), self.measured(node.right, frame)
        by_base = _applied(lambda each: each**exponent.value, base)
        by_exponent = _applied(lambda each: base.value**each, exponent)
        return Measured(by_base.value, by_base.spread + by_exponent.spread, by_base.rounding + by_exponent.rounding)

    def _extreme_of_arguments(self, node: ast.Call, frame: Frame) -> Measured:
        values, spreads, roundings = zip(*(self.measured(argument, frame) for argument in node.args))
        extreme = np.maximum if node.function == "max" else np.minimum
        return Measured(reduce(extreme, values), reduce(np.maximum, spreads), reduce(np.maximum, roundings))

    def _extreme_over(self, node: ast.Aggregate, frame: Frame) -> Measured:
        inner = self._store.expand(frame, node.domain)
        value, *errors = self.measured(node.body, inner)
        extreme = group_max if node.op == "smax" else group_min
        spread, rounding = (group_max(inner.parent, error, frame.size, 0.0) for error in errors)
        return Measured(extreme(inner.parent, value, frame.size), spread, rounding)

    def _product_over(self, node: ast.Aggregate, frame: Frame) -> Measured:
        """The error of a product is at most  prod (|a| + e(a)) - prod |a|."""
        inner = self._store.expand(frame, node.domain)
        factor, *errors = self.measured(node.body, inner)

        def product(factors: Floats) -> Floats:
            products = np.ones(frame.size)
            np.multiply.at(products, inner.parent, factors)
            return products

        value = product(factor)
        spread, rounding = (product(np.abs(factor) + error) - np.abs(value) for error in errors)
        return Measured(value, spread, rounding)

    def _piecewise(self, node: ast.Piecewise, frame: Frame) -> Measured:
        lines, argument = self._store.lines(node, frame), self.measured(node.argument, frame)
        found = _applied(lines.value_at, argument)
        beyond = np.maximum(lines.first - argument.value, argument.value - lines.last)
        has_no_value = self._keeps_to_points & (beyond > argument.error)
        return found._replace(value=np.where(has_no_value, np.nan, found.value))


def _product(left: Measured, right: Measured) -> Measured:
    left_size, right_size = np.abs(left.value), np.abs(right.value)
    return Measured(
        value=left.value * right.value,
        spread=right_size * left.spread + left_size * right.spread + left.spread * right.spread,
        rounding=right_size * left.rounding + left_size * right.rounding,
    )


def _applied(function: Callable[[Floats], Floats], argument: Measured) -> Measured:
    """An argument that is outside the function's domain, and zero within its error, counts as zero."""
    is_barely_outside = np.isnan(function(argument.value)) & (np.abs(argument.value) <= argument.error)
    at = np.where(is_barely_outside, 0.0, argument.value)
    value = function(at)

    def moves(error: Floats) -> Floats:
        changes = np.abs([function(at - error) - value, function(at + error) - value])
        return np.where(np.isfinite(changes), changes, 0.0).max(axis=0)

    return Measured(value, moves(argument.spread), moves(argument.rounding) + ROUNDING * np.abs(value))


def _measured(terms: Terms) -> Measured:
    sizes, count = np.abs(terms.value), len(terms.constant)
    spread, rounding = (
        group_sum(terms.row, np.where(terms.column == column, sizes, 0.0), count) for column in (_SPREAD, _ROUNDING)
    )
    return Measured(terms.constant, spread, rounding)


def _terms(measured: Measured) -> Terms:
    """An exact zero has no term, so that its coefficient need not have a value."""
    rows = np.flatnonzero(measured.error != 0)
    return Terms(
        constant=measured.value,
        row=np.tile(rows, 2),
        column=np.repeat([_SPREAD, _ROUNDING], len(rows)),
        value=np.r_[measured.spread[rows], measured.rounding[rows]],
    )
