"""Expressions with variables, evaluated on a whole frame at once."""

import math
from dataclasses import dataclass

import numpy as np

from bilevel_dsl.ground.evaluate import Join, plain_indices
from bilevel_dsl.ground.frame import Frame, Members
from bilevel_dsl.ground.store import Store
from bilevel_dsl.ground.terms import Terms
from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import holds_variables
from bilevel_dsl.problem.arrays import find


@dataclass(frozen=True, eq=False)
class Columns:
    domain: ast.Domain
    members: Members
    start: int

    @property
    def is_full(self) -> bool:
        return len(self.members.codes) == math.prod(self.members.shape)


class Polynomials:
    """A coefficient is evaluated only where its variable exists, so data may leave out what a filter does."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.variables: dict[str, Columns] = {}
        self.duals: dict[str, Columns] = {}

    def _varies(self, node: ast.Expr) -> bool:
        return holds_variables(node, self._store.model.variables)

    def _columns(self, node: ast.Ref | ast.Dual) -> Columns:
        return (self.duals if isinstance(node, ast.Dual) else self.variables)[node.name]

    def terms(self, node: ast.Expr, frame: Frame) -> Terms:
        store = self._store
        if not frame.size or not self._varies(node):
            return Terms(store.number(node, frame))
        match node:
            case ast.Ref() | ast.Dual():
                columns = self._columns(node)
                codes = store.codes(node.args, columns.domain, frame)
                if columns.is_full:
                    return Terms(
                        np.zeros(frame.size), np.arange(frame.size), codes + columns.start, np.ones(frame.size)
                    )
                at = find(columns.members.codes, codes)
                rows = np.flatnonzero(at >= 0)
                return Terms(np.zeros(frame.size), rows, at[rows] + columns.start, np.ones(len(rows)))
            case ast.Negate():
                return self.terms(node.operand, frame).scaled(-1.0)
            case ast.Add():
                return Terms.total([self.terms(term, frame) for term in node.terms])
            case ast.Binary():
                return self._binary(node, frame)
            case ast.If():
                chosen = store.truth(node.condition, frame)
                branches = (node.then, np.flatnonzero(chosen)), (node.otherwise, np.flatnonzero(~chosen))
                return Terms.total([self.terms(n, frame.take(rows)).gathered(rows, frame.size) for n, rows in branches])
        assert isinstance(node, ast.Aggregate)
        parts = node.body.terms if isinstance(node.body, ast.Add) else (node.body,)
        if not any(self._support(part) for part in parts):
            parts = (node.body,)
        inners = [store.expand(frame, node.domain, self._support(part)) for part in parts]
        return Terms.total([self.terms(n, inner).gathered(inner.parent, frame.size) for n, inner in zip(parts, inners)])

    def _support(self, node: ast.Expr) -> list[Join]:
        """Filtered variables that are factors of the node: a sum need only visit their members."""
        match node:
            case ast.Negate():
                return self._support(node.operand)
            case ast.Binary():
                return self._support(node.left) + self._support(node.right)
            case ast.Ref() | ast.Dual() if self._varies(node):
                columns, names = self._columns(node), plain_indices(node.args)
                return [(names, columns.members)] if names and not columns.is_full else []
        return []

    def _binary(self, node: ast.Binary, frame: Frame) -> Terms:
        varying, other = (node.left, node.right) if self._varies(node.left) else (node.right, node.left)
        terms = self.terms(varying, frame)
        if node.op == "^":
            return terms if other == ast.Number(1.0) else terms.times(terms, node.span)
        rows = np.flatnonzero(terms.used_rows())
        used = frame if len(rows) == frame.size else frame.take(rows)
        if self._varies(other):
            return terms.times(self.terms(other, used).gathered(rows, frame.size), node.span)
        factors = np.zeros(frame.size)
        factors[rows] = self._store.number(other, used) if node.op == "*" else 1 / self._store.divisor(other, used)
        return terms.scaled(factors)
