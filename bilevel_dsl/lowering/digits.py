"""The leader's factor of each product in a follower's row is made to take two values only.

A factor with several variables is multiplied out. An integer x in [l, u] with more than two values is written in binary
digits, which are helpers of the leader's:

    x = l + sum_k 2^(k-1) d_k,      so      x g = l g + sum_k 2^(k-1) (d_k g)
"""

from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.bounds.linking import WIDEST_RANGE
from bilevel_dsl.ground.grounder import Grounded
from bilevel_dsl.ground.store import Store
from bilevel_dsl.language import ast
from bilevel_dsl.language.ast import Expr
from bilevel_dsl.language.walk import holds_variables, map_children, walk
from bilevel_dsl.lowering.boxes import Box
from bilevel_dsl.lowering.draft import Draft, Filler, reference
from bilevel_dsl.lowering.factors import Product, map_followers_products
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.symbolic.algebra import ONE, ZERO, filtered, relation


class NoSwitch(Exception):
    """Some product in a follower's row cannot be made linear."""


def lower_to_digits(grounded: Grounded) -> tuple[Store, list[Filler]]:
    digits = _Digits(grounded)
    model = grounded.store.model
    return digits.draft.finished(map_followers_products(model, model.variables, digits.product)), digits.draft.fillers


class _Digits:
    def __init__(self, grounded: Grounded) -> None:
        self.draft = Draft(grounded.store)
        self._grounded = grounded
        self._model = grounded.store.model
        self._box = Box.of_leader(grounded.problem)
        self._varying = set(self._model.variables)
        self._expansions: dict[str, Expr | None] = {}

    def product(self, product: Product) -> Expr:
        own, given = product.own_first()
        if len(given) != 1:
            raise NoSwitch
        naming = self.draft.naming
        factor = naming.detach(self._in_digits(given[0]))
        return product.times(naming.settle(self._multiplied_out(factor, naming.detach(own[0])), product.scope.names))

    def _in_digits(self, node: Expr) -> Expr:
        if not isinstance(node, ast.Ref) or node.name not in self._model.variables:
            return map_children(node, self._in_digits)
        variable = self._model.variables[node.name]
        if node.name not in self._expansions:
            self._expansions[node.name] = self._expansion(variable)
        expansion = self._expansions[node.name]
        if expansion is None:
            return node
        return _with_subscripts(expansion, dict(zip(variable.domain.indices, node.args)))

    def _expansion(self, variable: ast.Var) -> Expr | None:
        """Return the variable in digits, or None if propagation leaves it two values at most."""
        grounded, draft = self._grounded, self.draft
        if not variable.kind or variable not in self._model.leader.variables:
            raise NoSwitch
        frame, _ = grounded.store.members(variable.domain)
        member = grounded.expressions(reference(variable), frame)
        propagated = self._box.range(member)
        low, high = self._box.completed(member, propagated, np.ones(frame.size, bool))
        low, high = np.floor(low), np.ceil(high)
        if not (high - low <= WIDEST_RANGE).all():
            raise NoSwitch
        counts = np.ceil(np.log2(np.maximum(high - low, 0) + 1))
        if counts.max(initial=0) <= 1 and propagated.is_finite.all():
            return None
        counts[~propagated.is_finite & (counts == 0)] = 1  # `switches` finds its two values by propagation alone

        name, fresh = variable.name, draft.naming.fresh
        place = ast.Index(fresh(f"{name}_place"))
        draft.declare(ast.Set(place.name, members=ast.Range(ONE, ast.Number(float(counts.max())))))
        domain = replace(variable.domain, indices=(*variable.domain.indices, place))
        if counts.min() < counts.max():
            count = draft.constant(f"{name}_places", variable.domain, frame, counts)
            domain = filtered(domain, relation(ast.Call("ord", (place,)), "<=", count))
        digit = ast.Var(
            fresh(f"{name}_digit"), domain, "binary", description=f"a binary digit of {name}", span=variable.span
        )
        weight = ast.Binary("^", ast.Number(2.0), ast.Add((ast.Call("ord", (place,)), ast.Negate(ONE))))
        expansion: Expr = ast.Aggregate("sum", ast.Domain((place,)), ast.Binary("*", weight, reference(digit)))
        if low.any():
            least = draft.everywhere(f"{name}_least", variable.domain, frame, low)
            expansion = ast.Add((least, expansion))
        row = ast.Constraint(
            fresh(f"{name}_digits"), variable.domain, relation(reference(variable), "=", expansion), span=variable.span
        )
        draft.add(self._model.leader.name, digit, row)
        draft.fillers.append(_filler(variable, digit, low))
        self._varying.add(digit.name)
        return expansion

    def _multiplied_out(self, factor: Expr, other: Expr) -> Expr:
        """Return `factor * other` as a sum of products whose first factors have one variable each."""
        varying = self._varying
        parts = list(walk(factor))
        count = sum(isinstance(part, ast.Ref) and part.name in varying for part in parts)
        is_summed = any(isinstance(part, ast.Aggregate) and holds_variables(part, varying) for part in parts)
        if count <= 1 and not is_summed:
            return ZERO if factor == ZERO else ast.Binary("*", factor, other)
        match factor:
            case ast.If():
                then, otherwise = (self._multiplied_out(part, other) for part in (factor.then, factor.otherwise))
                return replace(factor, then=then, otherwise=otherwise)
            case ast.Aggregate():
                return replace(factor, body=self._multiplied_out(factor.body, other))
            case ast.Binary() if holds_variables(factor.left, varying):
                return replace(factor, left=self._multiplied_out(factor.left, other))
            case ast.Binary():
                return replace(factor, right=self._multiplied_out(factor.right, other))
        return map_children(factor, lambda part: self._multiplied_out(part, other))


def _with_subscripts(node: Expr, values: dict[ast.Index, Expr]) -> Expr:
    if isinstance(node, ast.Index):
        return values.get(node, node)
    return map_children(node, lambda child: _with_subscripts(child, values))


def _filler(variable: ast.Var, digit: ast.Var, least: Floats) -> Filler:
    def fill(grounded: Grounded, point: Floats) -> None:
        frame, _ = grounded.store.members(digit.domain)
        columns = grounded.columns_at(variable, frame)
        above_least = np.round(point[columns]) - least[columns - grounded.columns(variable.name)[0]]
        point[grounded.columns(digit.name)] = above_least // 2.0 ** frame.positions[digit.domain.names[-1]] % 2

    return fill
