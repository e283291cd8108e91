"""Generic traversals of expressions."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import cast

from bilevel_dsl.language import ast
from bilevel_dsl.language.ast import Expr


def children(node: Expr) -> tuple[Expr, ...]:
    match node:
        case ast.Ref() | ast.Dual() | ast.Call():
            return node.args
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
    return ()


def map_children(node: Expr, change: Callable[[Expr], Expr]) -> Expr:
    new = tuple(change(child) for child in children(node))
    match node:
        case ast.Ref() | ast.Dual() | ast.Call():
            return replace(node, args=new)
        case ast.Negate():
            return replace(node, operand=new[0])
        case ast.Add():
            return replace(node, terms=new)
        case ast.Binary():
            return replace(node, left=new[0], right=new[1])
        case ast.Relation() | ast.Logic():
            return replace(node, operands=new)
        case ast.If():
            return replace(node, condition=new[0], then=new[1], otherwise=new[2])
        case ast.Aggregate():
            return replace(node, domain=replace(node.domain, where=new[0] if len(new) == 2 else None), body=new[-1])
    return node


def walk(node: Expr) -> Iterator[Expr]:
    pending = [node]
    while pending:
        current = pending.pop()
        yield current
        pending.extend(reversed(children(current)))


def holds_variables(node: Expr, variables: Container[str]) -> bool:
    return any(isinstance(n, ast.Dual) or (isinstance(n, ast.Ref) and n.name in variables) for n in walk(node))


def conjuncts(condition: Expr | None) -> list[Expr]:
    if isinstance(condition, ast.Logic) and condition.op == "and":
        return [part for operand in condition.operands for part in conjuncts(operand)]
    return [] if condition is None else [condition]


def split_index(node: Expr) -> tuple[ast.Index, Expr | None] | None:
    """`t - 1` as the index and its shift; None if the node is no index."""
    if isinstance(node, ast.Index):
        return node, None
    if isinstance(node, ast.Add) and isinstance(node.terms[0], ast.Index):
        return node.terms[0], node.terms[1] if len(node.terms) == 2 else ast.Add(node.terms[1:], span=node.span)
    return None


def label_of(node: Expr) -> str | None:
    """The label that a literal stands for where an index is expected."""
    match node:
        case ast.Label():
            return node.text
        case ast.Number():
            return node.text or f"{node.value:.15g}"
        case ast.Negate(operand=ast.Number() as number):
            return f"-{label_of(number)}"
    return None


def player_expressions(player: ast.Player) -> Iterator[Expr]:
    """The expressions that may hold variables."""
    yield from (objective.expression for objective in player.objectives)
    for constraint in player.constraints:
        yield from (relation for relation in (constraint.relation, constraint.complement) if relation)


def declaration_expressions(declaration: ast.Declaration | ast.Var) -> Iterator[Expr]:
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


def is_ranged(relation: ast.Relation, variables: Mapping[str, ast.Var]) -> bool:
    """`a <= e <= b` with constant ends is one row; with variable ends it is two."""
    ends = relation.operands[0], relation.operands[-1]
    return len(relation.ops) == 2 and not any(holds_variables(end, variables) for end in ends)


def mentions(parts: Iterable[Expr]) -> set[str]:
    """The sets, parameters and variables that the expressions name."""
    nodes = [node for part in parts for node in walk(part)]
    summed = (name for node in nodes if isinstance(node, ast.Aggregate) for name in node.domain.names)
    return {*summed, *(node.name for node in nodes if isinstance(node, ast.Ref | ast.Index))}
