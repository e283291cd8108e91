"""The coefficient of one variable's member in a term that is summed over a declaration."""

from collections.abc import Iterator
from dataclasses import replace

from bilevel_dsl.language import ast
from bilevel_dsl.language.ast import Expr
from bilevel_dsl.language.walk import conjuncts, split_index, walk
from bilevel_dsl.symbolic.algebra import Term, as_terms, relation, total
from bilevel_dsl.symbolic.indices import Naming, shifted, substitute, substitute_term


def derivative(term: Term, over: ast.Domain, variable: str, target: ast.Domain, naming: Naming) -> Iterator[Term]:
    """Of `sum(over, term)` by `variable(target)`. The result's free indices are the target's."""
    if all(unknown.name != variable for unknown in term.unknowns):
        return
    hidden = {name: ast.Index(naming.placeholder(name)) for name in over.names}
    filters = Term(conditions=tuple(map(naming.detach, conjuncts(over.where))))
    term = Term(indices=tuple(index.name for index in hidden.values())) * substitute_term(filters * term, hidden)
    known = conjuncts(target.where)
    for place, unknown in enumerate(term.unknowns):
        if unknown.name == variable:
            rest = replace(term, unknowns=term.unknowns[:place] + term.unknowns[place + 1 :])
            found = _match(rest, unknown.args, target.indices)
            kept = [part for part in found.conditions if part not in known and not _trivial(part)]
            yield replace(found, conditions=tuple(kept))


def _trivial(condition: Expr) -> bool:
    return isinstance(condition, ast.Relation) and condition.ops == ("=",) and len(set(condition.operands)) == 1


def _match(term: Term, args: tuple[Expr, ...], targets: tuple[ast.Index, ...]) -> Term:
    """Solve `args = targets` for summed indices where that is possible, and keep the rest as conditions."""
    values: dict[str, Expr] = {}
    first: list[Expr] = []
    last: list[Expr] = []
    for arg, target in zip(args, targets):
        split = split_index(arg)
        if split is None:
            first.append(relation(target, "=", arg))
            continue
        index, shift = split
        moving = shift is not None and any(isinstance(node, ast.Index) for node in walk(shift))
        if index.name in values or moving:
            last.append(relation(target, "=", arg))
        elif shift is None:
            values[index.name] = target
        else:
            values[index.name] = shifted(target, ast.Negate(shift))
            first.append(_within_set(target, shift))
    term = substitute_term(term, values)
    conditions = (*first, *term.conditions, *(substitute(condition, values) for condition in last))
    return replace(term, indices=tuple(name for name in term.indices if name not in values), conditions=conditions)


def _within_set(target: ast.Index, shift: Expr) -> Expr:
    """That `target - shift` is a member."""
    position, size = ast.Call("ord", (target,)), ast.Call("card", (target,))
    match total(as_terms(shift)):
        case ast.Number() as steps:
            return relation(position, ">", steps)
        case ast.Negate(operand=ast.Number(value=1.0)):
            return relation(position, "<", size)
        case ast.Negate(operand=ast.Number()) as steps:
            return relation(position, "<=", ast.Add((size, steps)))
    return ast.Relation(
        ("<=", "<="), (ast.Number(1.0), total([*as_terms(position), *as_terms(ast.Negate(shift))]), size)
    )
