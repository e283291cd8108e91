"""Traversals of expressions, and the small questions about them that several passes ask."""

import math
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, cast

from bilevel_dsl.language import ast
from bilevel_dsl.language.ast import Expr


def children(node: Expr) -> tuple[Expr, ...]:
    """The expressions directly below a node, in the order in which they are written, but with a filter first."""
    match node:
        case ast.Ref() | ast.Dual() | ast.Call() | ast.Mapped():
            return node.args
        case ast.Circular():
            return node.start, node.steps
        case ast.Negate():
            return (node.operand,)
        case ast.Add():
            return node.terms
        case ast.Binary():
            return node.left, node.right
        case ast.Relation() | ast.Logic():
            return node.operands
        case ast.If():
            return node.condition, node.then, node.otherwise
        case ast.Aggregate():
            return (node.body,) if node.domain.where is None else (node.domain.where, node.body)
        case ast.Piecewise():
            parts = node.argument, node.at, node.value
            return parts if node.domain.where is None else (node.domain.where, *parts)
    return ()


def map_children(node: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """A copy of the node in which `change` has been applied to each of its children."""
    new = tuple(change(child) for child in children(node))
    match node:
        case ast.Ref() | ast.Dual() | ast.Call() | ast.Mapped():
            return replace(node, args=new)
        case ast.Circular():
            return replace(node, start=new[0], steps=new[1])
        case ast.Negate():
            return replace(node, operand=new[0])
        case ast.Add():
            return replace(node, terms=new)
        case ast.Binary():
            left, right = new
            return replace(node, left=left, right=right)
        case ast.Relation() | ast.Logic():
            return replace(node, operands=new)
        case ast.If():
            condition, then, otherwise = new
            return replace(node, condition=condition, then=then, otherwise=otherwise)
        case ast.Aggregate():
            where = None if node.domain.where is None else new[0]
            return replace(node, domain=replace(node.domain, where=where), body=new[-1])
        case ast.Piecewise():
            domain = replace(node.domain, where=None if node.domain.where is None else new[0])
            argument, at, value = new[-3:]
            return replace(node, argument=argument, domain=domain, at=at, value=value)
    return node


def walk(node: Expr) -> Iterator[Expr]:
    """The node and everything below it, each node before its children."""
    pending = [node]
    while pending:
        current = pending.pop()
        yield current
        pending.extend(reversed(children(current)))


def holds_variables(node: Expr, variables: Container[str]) -> bool:
    """Whether the expression uses one of the named variables, or any `dual(...)`."""
    return any(
        isinstance(part, ast.Dual) or (isinstance(part, ast.Ref) and part.name in variables) for part in walk(node)
    )


def is_nonsmooth(node: Expr) -> bool:
    """Whether the node is an `abs`, a least or greatest value, or a `piecewise`."""
    match node:
        case ast.Call(function="abs" | "min" | "max") | ast.Aggregate(op="smin" | "smax") | ast.Piecewise():
            return True
    return False


def is_polynomial_power(node: ast.Binary) -> bool:
    """Whether the exponent is written as 1 or 2, so that the degree is known without data."""
    return isinstance(node.right, ast.Number) and node.right.value in (1, 2)


def degree(node: Expr, variables: Container[str]) -> float:
    """The most variables and duals that one term multiplies.

    It is inf for a function, a divisor or a `prod` that holds variables, and for any power but 1 and 2.
    """
    match node:
        case ast.Dual():
            return 1
        case ast.Ref() if node.name in variables:
            return 1
    parts = [degree(child, variables) for child in children(node)]
    if not any(parts):
        return 0
    match node:
        case ast.Binary(op="*"):
            return sum(parts)
        case ast.Binary(op="/"):
            return math.inf if parts[1] else parts[0]
        case ast.Binary(right=ast.Number(value=exponent)) if is_polynomial_power(node):
            return exponent * parts[0]
        case ast.Binary() | ast.Aggregate(op="prod"):
            return math.inf
        case ast.Call() if node.function in ast.SMOOTH_FUNCTIONS:
            return math.inf
    return max(parts)


def is_beyond_quadratic(model: ast.Model) -> bool:
    """Whether some objective or constraint of a model without nonsmooth parts has a degree above two."""
    return any(degree(part, model.variables) > 2 for player in model.players for part in player_expressions(player))


def all_of(conditions: Iterable[Expr]) -> Expr | None:
    """The conjunction of the conditions, each once and in order, or None if there are none."""
    unique = tuple(dict.fromkeys(conditions))
    if len(unique) > 1:
        return ast.Logic("and", unique)
    return unique[0] if unique else None


def conjuncts(condition: Expr | None) -> list[Expr]:
    """The parts of `a and b and c`. A missing condition has none."""
    if isinstance(condition, ast.Logic) and condition.op == "and":
        return [part for operand in condition.operands for part in conjuncts(operand)]
    return [] if condition is None else [condition]


class ShiftedIndex(NamedTuple):
    """A subscript such as `t - 1`. A plain index has the shift None, and so have `bus(g)` and `t--1`."""

    base: ast.Member
    shift: Expr | None


def split_index(node: Expr) -> ShiftedIndex | None:
    """Take `t` or `t - 1` apart into the index and its shift. Any other expression gives None."""
    if isinstance(node, ast.Member):
        return ShiftedIndex(node, None)
    if isinstance(node, ast.Add) and isinstance(node.terms[0], ast.Member):
        rest = node.terms[1:]
        shift = rest[0] if len(rest) == 1 else ast.Add(rest, span=node.span)
        return ShiftedIndex(node.terms[0], shift)
    return None


def label_of(node: Expr) -> str | None:
    """The label that a literal stands for where an index is expected, or None if the node is no literal."""
    match node:
        case ast.Label():
            return node.text
        case ast.Number():
            return node.text or f"{node.value:.15g}"
        case ast.Negate(operand=ast.Number() as number):
            return f"-{label_of(number)}"
    return None


def player_expressions(player: ast.Player) -> Iterator[Expr]:
    """The expressions of a player that may hold variables: its objective and its constraints."""
    yield from (objective.expression for objective in player.objectives)
    for constraint in player.constraints:
        yield constraint.relation
        if constraint.complement is not None:
            yield constraint.complement


def declaration_expressions(declaration: ast.Declaration | ast.Var) -> Iterator[Expr]:
    """The expressions in a declaration's filter, members, bounds, default and values."""
    if isinstance(declaration, ast.Alias):
        return
    pending: list[object] = [declaration.domain.where]
    if isinstance(declaration, ast.Set):
        pending.append(declaration.members)
    else:
        pending += [bound.value for bound in declaration.bounds]
    if isinstance(declaration, ast.Param):
        pending += [declaration.default, declaration.definition]
    while pending:
        part = pending.pop()
        if isinstance(part, ast.Range):
            pending += [part.first, part.last]
        elif isinstance(part, ast.Values):
            pending += part.items
        elif part is not None and not isinstance(part, ast.Listing):
            yield cast(Expr, part)


def is_ranged(relation: ast.Relation, variables: Container[str]) -> bool:
    """Whether this is `a <= e <= b` with constant ends, which is one row. With variables at an end it is two rows."""
    ends = relation.operands[0], relation.operands[-1]
    return len(relation.ops) == 2 and not any(holds_variables(end, variables) for end in ends)


def mentions(parts: Iterable[Expr]) -> set[str]:
    """The sets, parameters and variables that the expressions name."""
    nodes = [node for part in parts for node in walk(part)]
    summed_over = (name for node in nodes if isinstance(node, ast.Binder) for name in node.domain.names)
    used = (node.name for node in nodes if isinstance(node, ast.Ref | ast.Member))
    maps = (node.parameter for node in nodes if isinstance(node, ast.Mapped))
    return {*summed_over, *used, *maps}
