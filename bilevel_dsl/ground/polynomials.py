"""Expressions with variables, evaluated on a whole frame at once."""

import math
from dataclasses import dataclass

import numpy as np

from bilevel_dsl.ground.evaluate import Join, plain_indices
from bilevel_dsl.ground.frame import Frame, Members
from bilevel_dsl.ground.store import Store
from bilevel_dsl.ground.terms import Terms
from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import conjuncts, holds_variables
from bilevel_dsl.problem.arrays import Ints, find


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns of one variable, or of one constraint's duals: one for each member, from column `start` on."""

    domain: ast.Domain
    members: Members
    start: int

    @property
    def is_full(self) -> bool:
        """Whether no filter leaves a member out, so that a code is also a place among the members."""
        return len(self.members.codes) == math.prod(self.members.shape)


class Polynomials:
    """Evaluates expressions with variables, of degree two at most.

    A coefficient is evaluated only where its variable exists, so the data may leave out what a filter leaves out.

    Attributes:
        variables: The columns of each variable, by name. The grounder fills this in.
        duals: The columns of each constraint whose `dual(...)` is used, by name. The grounder fills this in too.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self.variables: dict[str, Columns] = {}
        self.duals: dict[str, Columns] = {}

    def _varies(self, node: ast.Expr) -> bool:
        return holds_variables(node, self._store.model.variables)

    def _columns(self, node: ast.Ref | ast.Dual) -> Columns:
        return (self.duals if isinstance(node, ast.Dual) else self.variables)[node.name]

    def terms(self, node: ast.Expr, frame: Frame) -> Terms:
        """Return an expression as one polynomial for each row of the frame."""
        store = self._store
        if not frame.size or not self._varies(node):
            return Terms(store.number(node, frame))
        match node:
            case ast.Ref() | ast.Dual():
                return self._variable(node, frame)
            case ast.Negate():
                return self.terms(node.operand, frame).scaled(-1.0)
            case ast.Add():
                return Terms.total([self.terms(term, frame) for term in node.terms])
            case ast.Binary():
                return self._binary(node, frame)
            case ast.If():
                chosen = store.truth(node.condition, frame)
                then = self._in_rows(node.then, frame, np.flatnonzero(chosen))
                otherwise = self._in_rows(node.otherwise, frame, np.flatnonzero(~chosen))
                return Terms.total([then, otherwise])
        assert isinstance(node, ast.Aggregate)
        return self._sum(node, frame)

    def _variable(self, node: ast.Ref | ast.Dual, frame: Frame) -> Terms:
        """Return a variable or a dual. It is zero in the rows that name a member which its filter leaves out."""
        columns = self._columns(node)
        codes = self._store.codes(node.args, columns.domain, frame)
        if columns.is_full:
            rows = np.arange(frame.size)
            member = codes
        else:
            at = find(columns.members.codes, codes)
            rows = np.flatnonzero(at >= 0)
            member = at[rows]
        return Terms(constant=np.zeros(frame.size), row=rows, column=member + columns.start, value=np.ones(len(rows)))

    def _in_rows(self, node: ast.Expr, frame: Frame, rows: Ints) -> Terms:
        """Return an expression in some rows of the frame, and zero in the others."""
        return self.terms(node, frame.take(rows)).gathered(rows, frame.size)

    def _sum(self, node: ast.Aggregate, frame: Frame) -> Terms:
        """Return a sum. If its terms have sparse factors, each term is summed over its own support."""
        parts = node.body.terms if isinstance(node.body, ast.Add) else (node.body,)
        if not any(self.support(part) for part in parts):
            parts = (node.body,)
        inner_frames = [self._store.expand(frame, node.domain, self.support(part)) for part in parts]
        sums = []
        for part, inner in zip(parts, inner_frames):
            sums.append(self.terms(part, inner).gathered(inner.parent, frame.size))
        return Terms.total(sums)

    def support(self, node: ast.Expr) -> list[Join]:
        """Return the members of each filtered variable or sparse parameter that is a factor. Elsewhere it is zero."""
        match node:
            case ast.Negate():
                return self.support(node.operand)
            case ast.Binary(op="*"):
                return self.support(node.left) + self.support(node.right)
            case ast.Binary(op="/") | ast.Binary(right=ast.Number(value=1 | 2)) if self._varies(node.left):
                return self.support(node.left)
            case ast.If(otherwise=ast.Number(value=0.0)):
                subsets = (part for part in conjuncts(node.condition) if isinstance(part, ast.Ref))
                return [*filter(None, map(self._store.join_for, subsets)), *self.support(node.then)]
            case ast.Ref() | ast.Dual() if self._varies(node):
                columns = self._columns(node)
                names = plain_indices(node.args)
                if names and not columns.is_full:
                    return [Join(names, columns.members)]
            case ast.Ref() if names := plain_indices(node.args):
                if listed := self._store.sparse_entries(node.name):
                    return [Join(names, listed)]
        return []

    def _binary(self, node: ast.Binary, frame: Frame) -> Terms:
        """Return a product, a quotient or a power.

        A divisor has no variables here, and an exponent is 1 or 2. Other models are grounded by `Nonlinear`.
        """
        varying, other = (node.left, node.right) if self._varies(node.left) else (node.right, node.left)
        terms = self.terms(varying, frame)
        if node.op == "^":
            return terms if other == ast.Number(1.0) else self._times(terms, terms, node, frame)
        rows = np.flatnonzero(terms.used_rows())
        used = frame if len(rows) == frame.size else frame.take(rows)
        if self._varies(other):
            return self._times(terms, self.terms(other, used).gathered(rows, frame.size), node, frame)
        factors = np.zeros(frame.size)
        if node.op == "*":
            factors[rows] = self._store.number(other, used)
        else:
            factors[rows] = 1 / self._store.divisor(other, used)
        return terms.scaled(factors)

    def _times(self, left: Terms, right: Terms, node: ast.Expr, frame: Frame) -> Terms:
        return left.times(right, node.span)
