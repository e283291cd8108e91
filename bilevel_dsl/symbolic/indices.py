"""Renaming and substituting indices without capture.

While terms are rearranged, every bound index is a placeholder `name#n`, which no user can write. `Naming.settle`
gives each one its old name back, or an alias where that name is taken.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import count

from bilevel_dsl.language import ast
from bilevel_dsl.language.ast import Expr
from bilevel_dsl.language.walk import map_children, split_index
from bilevel_dsl.problem.names import NamePool
from bilevel_dsl.symbolic.algebra import ZERO, Term, as_terms, total


def shifted(index: ast.Index, *shifts: Expr | None) -> Expr:
    terms = [term for shift in shifts if shift is not None for term in as_terms(shift)]
    return index if total(terms) == ZERO else total([Term(factors=(index,)), *terms])


def substitute(node: Expr, values: Mapping[str, Expr]) -> Expr:
    """Replace free indices by indices, shifted or not."""
    if isinstance(node, ast.Call) and node.function == "card":
        return node
    if (split := split_index(node)) and split[0].name in values:
        new = split_index(values[split[0].name])
        assert new is not None
        return shifted(*new, None if split[1] is None else substitute(split[1], values))
    return map_children(node, lambda child: substitute(child, values))


def substitute_term(term: Term, values: Mapping[str, Expr]) -> Term:
    def each(nodes: tuple[Expr, ...]) -> tuple[Expr, ...]:
        return tuple(substitute(node, values) for node in nodes)

    unknowns = tuple(replace(unknown, args=each(unknown.args)) for unknown in term.unknowns)
    return Term(term.number, each(term.factors), each(term.divisors), unknowns, term.indices, each(term.conditions))


class Naming:
    """New names for one transformation, and the aliases that it had to declare."""

    def __init__(self, model: ast.Model) -> None:
        self._model, self._numbers = model, count()
        rows = [row.name for player in model.players for row in player.constraints]
        rows += [goal.name for player in model.players for goal in player.objectives]
        self._pool = NamePool([*model.symbols, *rows, *ast.RESERVED, *ast.FUNCTIONS, *ast.AGGREGATES])
        self.aliases: list[ast.Alias] = []

    def fresh(self, wanted: str) -> str:
        return self._pool.fresh(wanted)

    def placeholder(self, index: str) -> str:
        return f"{index.partition('#')[0]}#{next(self._numbers)}"

    def detach(self, node: Expr) -> Expr:
        """With a new placeholder for each bound index."""
        node = map_children(node, self.detach)
        return (
            _rebound(node, [self.placeholder(name) for name in node.domain.names])
            if isinstance(node, ast.Aggregate)
            else node
        )

    def settle(self, node: Expr, scope: Collection[str]) -> Expr:
        if isinstance(node, ast.Aggregate):
            names: list[str] = []
            for name in node.domain.names:
                names.append(self._free_name(name.partition("#")[0], [*scope, *names]))
            node, scope = _rebound(node, names), [*scope, *names]
        return map_children(node, lambda child: self.settle(child, scope))

    def _free_name(self, wanted: str, taken: Collection[str]) -> str:
        model = self._model
        root = next((alias.target for alias in self.aliases if alias.name == wanted), model.root(wanted))
        known = [name for name in model.symbols if model.root(name) == root]
        for name in (wanted, *known, *(alias.name for alias in self.aliases if alias.target == root)):
            if name not in taken:
                return name
        self.aliases.append(ast.Alias(self.fresh(f"{root}2"), root))
        return self.aliases[-1].name


def _rebound(node: ast.Aggregate, names: list[str]) -> Expr:
    values = {old: ast.Index(new) for old, new in zip(node.domain.names, names)}
    renamed = replace(node, domain=replace(node.domain, indices=tuple(values.values())))
    return map_children(renamed, lambda child: substitute(child, values))
