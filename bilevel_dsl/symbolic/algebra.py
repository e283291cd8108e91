"""Terms of a sum, and expressions built from them with no `1 *`, `+ 0` or `- -`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from bilevel_dsl.language import ast
from bilevel_dsl.language.ast import Expr
from bilevel_dsl.language.walk import conjuncts

ZERO = ast.Number(0.0)


@dataclass(frozen=True)
class Term:
    """`sum(indices where conditions, number * factors * unknowns / divisors)`. Conditions apply in order."""

    number: float = 1.0
    factors: tuple[Expr, ...] = ()
    divisors: tuple[Expr, ...] = ()
    unknowns: tuple[ast.Ref, ...] = ()  # the follower's own variables
    indices: tuple[str, ...] = ()
    conditions: tuple[Expr, ...] = ()

    def __mul__(self, other: "Term") -> "Term":
        return Term(
            self.number * other.number,
            self.factors + other.factors,
            self.divisors + other.divisors,
            self.unknowns + other.unknowns,
            self.indices + other.indices,
            self.conditions + other.conditions,
        )

    def __neg__(self) -> "Term":
        return replace(self, number=-self.number)

    def expression(self) -> Expr:
        size = abs(self.number)
        parts: list[Expr] = [*self.factors, *self.unknowns]
        parts = parts if size == 1 and parts else [ast.Number(size), *parts]
        body = reduce(lambda left, right: ast.Binary("*", left, right), parts)
        body = reduce(lambda left, right: ast.Binary("/", left, right), self.divisors, body)
        where = all_of(self.conditions)
        if self.indices:
            body = ast.Aggregate("sum", ast.Domain(tuple(map(ast.Index, self.indices)), where), body)
        elif where is not None:
            body = ast.If(where, body, ZERO)
        return ast.Negate(body) if self.number < 0 else body


def as_term(node: Expr) -> Term:
    """An expression as one term, with its sign and its numbers drawn out."""
    match node:
        case ast.Number() if node.value < float("inf"):
            return Term(node.value)
        case ast.Negate():
            return -as_term(node.operand)
        case ast.Binary(op="*"):
            return as_term(node.left) * as_term(node.right)
        case ast.Binary(op="/"):
            return as_term(node.left) * Term(divisors=(node.right,))
    return Term(factors=(node,))


def as_terms(node: Expr) -> list[Term]:
    if isinstance(node, ast.Add):
        return [term for part in node.terms for term in as_terms(part)]
    return [-term for term in as_terms(node.operand)] if isinstance(node, ast.Negate) else [as_term(node)]


def summed(domain: ast.Domain) -> Term:
    """Multiplying by this sums a term over a declaration's members."""
    return Term(indices=domain.names, conditions=() if domain.where is None else (domain.where,))


def total(terms: Iterable[Term]) -> Expr:
    """Like terms are merged."""
    merged: dict[Term, float] = {}
    for term in terms:
        lone = len(term.factors) == 1 and abs(term.number) == 1 and term == Term(term.number, term.factors)
        for part in (Term(term.number) * inner for inner in as_terms(term.factors[0])) if lone else [term]:
            key = replace(part, number=1.0)
            merged[key] = merged.get(key, 0.0) + part.number
    parts = [replace(term, number=number).expression() for term, number in merged.items() if number]
    if not parts:
        return ZERO
    parts[0] = _leading(parts[0])
    return parts[0] if len(parts) == 1 else ast.Add(tuple(parts))


def _leading(node: Expr) -> Expr:
    """At the start of a sum, `-a * b` parses with the sign on `a`."""
    if isinstance(node, ast.Negate) and isinstance(inner := node.operand, ast.Binary) and inner.op != "^":
        return replace(inner, left=_leading(ast.Negate(inner.left)))
    return node


def all_of(conditions: Sequence[Expr]) -> Expr | None:
    unique = tuple(dict.fromkeys(conditions))
    return ast.Logic("and", unique) if len(unique) > 1 else next(iter(unique), None)


def relation(left: Expr, op: str, right: Expr) -> ast.Relation:
    return ast.Relation((op,), (left, right))


def filtered(domain: ast.Domain, *conditions: Expr | None) -> ast.Domain:
    return replace(domain, where=all_of([part for where in (domain.where, *conditions) for part in conjuncts(where)]))
