"""The differential of a smooth expression in one follower's variables y: a sum of terms (coefficient) * dy(e).

    d(u v) = v du + u dv          d(u / v) = du / v - u dv / v^2          d(u^p) = p u^(p-1) du + u^p log(u) dp
    d exp(u) = exp(u) du          d log(u) = du / u                       d sqrt(u) = du / (2 sqrt(u))
    d sin(u) = cos(u) du          d cos(u) = -sin(u) du
    d prod(i, u(i)) = sum(i, du(i) prod(k != i, u(k)))

Each term has dy(e) as its one unknown, and holds all else as given. So it is linear, and `transpose` takes its
derivative as it does that of a linear row.
"""

from dataclasses import replace

from bilevel_dsl.language import ast
from bilevel_dsl.language.ast import Expr
from bilevel_dsl.language.walk import degree, holds_variables
from bilevel_dsl.symbolic.algebra import ONE, Term, as_term, as_terms, filtered, relation, summed, total
from bilevel_dsl.symbolic.expand import Expander
from bilevel_dsl.symbolic.indices import Naming

_TWO = ast.Number(2.0)


class Slopes:
    def __init__(self, follower: ast.Player, naming: Naming) -> None:
        self._own = {variable.name for variable in follower.variables}
        self._expander = Expander(follower, naming)
        self._differential = _Differential(follower, naming)

    def terms(self, node: Expr) -> list[Term]:
        """Return terms with the same derivatives: up to degree two the expression's own, and else its differential."""
        if degree(node, self._own) <= 2:
            return self._expander.terms(node)
        return list(map(_cancelled, self._differential.terms(node)))


class _Differential(Expander):
    def _expand(self, node: Expr) -> list[Term]:
        if not holds_variables(node, self._own):
            return []
        match node:
            case ast.Ref():
                return [term for term in self._reference(node) if term.unknowns]
            case ast.Binary(op="*"):
                return self._chained(self._given(node.right), node.left) + self._chained(
                    self._given(node.left), node.right
                )
            case ast.Binary(op="/"):
                by_divisor = -self._given(node.left) * self._over(ast.Binary("^", node.right, _TWO))
                return self._chained(self._over(node.right), node.left) + self._chained(by_divisor, node.right)
            case ast.Binary():
                by_exponent = self._given(node) * self._given(ast.Call("log", (node.left,)))
                return self._chained(self._slope_of_power(node), node.left) + self._chained(by_exponent, node.right)
            case ast.Call():
                return self._chained(self._slope_of_call(node), node.args[0])
            case ast.Aggregate(op="prod"):
                return self._chained(summed(node.domain) * self._other_factors(node), node.body)
        return super()._expand(node)

    def _chained(self, slope: Term, inner: Expr) -> list[Term]:
        return [slope * term for term in self._expand(inner)]

    def _given(self, node: Expr) -> Term:
        """A copy of an expression as a factor. Its sums get indices of their own."""
        return as_term(self._naming.detach(node))

    def _over(self, node: Expr) -> Term:
        return Term(divisors=(self._naming.detach(node),))

    def _slope_of_power(self, node: ast.Binary) -> Term:
        lowered = total([*as_terms(node.right), Term(-1.0)])
        if node.right == ONE:
            return Term()
        return self._given(node.right) * self._given(node.left if lowered == ONE else replace(node, right=lowered))

    def _slope_of_call(self, node: ast.Call) -> Term:
        match node.function:
            case "log":
                return self._over(node.args[0])
            case "sqrt":
                return Term(0.5) * self._over(node)
            case "sin":
                return self._given(replace(node, function="cos"))
            case "cos":
                return -self._given(replace(node, function="sin"))
        return self._given(node)

    def _other_factors(self, node: ast.Aggregate) -> Term:
        others = self._naming.detach(node)
        assert isinstance(others, ast.Aggregate)
        differ = tuple(relation(new, "!=", old) for new, old in zip(others.domain.indices, node.domain.indices))
        condition = differ[0] if len(differ) == 1 else ast.Logic("or", differ)
        return Term(factors=(replace(others, domain=filtered(others.domain, condition)),))


def _cancelled(term: Term) -> Term:
    """Return the term without what it is both multiplied and divided by, as in c * (v / c)^4 / c."""
    factors, divisors = list(term.factors), []
    for divisor in term.divisors:
        if isinstance(divisor, ast.Ref) and divisor in factors:
            factors.remove(divisor)
        else:
            divisors.append(divisor)
    return replace(term, factors=tuple(factors), divisors=tuple(divisors))
