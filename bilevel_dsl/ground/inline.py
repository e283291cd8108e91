"""A model with its data written into it, so that it stands alone."""

import math
from collections.abc import Sequence
from dataclasses import replace

from bilevel_dsl.ground.frame import decode
from bilevel_dsl.ground.instance import Instance
from bilevel_dsl.language import ast
from bilevel_dsl.problem.arrays import Floats, Ints


def literal(value: float) -> ast.Expr:
    return ast.Negate(ast.Number(-value)) if value < 0 else ast.Number(value + 0.0)


def members_at(sets: Sequence[Sequence[str]], codes: Ints) -> tuple[tuple[str, ...], ...]:
    positions = decode(codes, tuple(len(labels) for labels in sets))
    return tuple(zip(*([labels[k] for k in at.tolist()] for labels, at in zip(sets, positions))))


def values_literal(sets: Sequence[Sequence[str]], codes: Ints, values: Floats) -> ast.Values | ast.Expr:
    """Nested lists where every entry is given, and entries by label otherwise."""
    items: list[ast.Values | ast.Expr] = [literal(value) for value in values.tolist()]
    if not items or len(items) < math.prod(map(len, sets)):
        return ast.Values(tuple(items), members_at(sets, codes))
    for labels in reversed(sets):
        items = [ast.Values(tuple(items[start : start + len(labels)])) for start in range(0, len(items), len(labels))]
    return items[0]


def inlined(instance: Instance) -> ast.Model:
    model = instance.model
    return replace(model, declarations=tuple(_with_data(instance, node) for node in model.declarations), data=())


def _with_data(instance: Instance, node: ast.Declaration) -> ast.Declaration:
    store = instance.store
    if isinstance(node, ast.Alias):
        return node
    sets = [store.labels(name).labels for name in node.domain.names]
    if isinstance(node, ast.Param):
        from_data = node.name in instance.dataset.overrides or (
            node.name in instance.dataset.tables and node.definition is None
        )
        codes, values = store.given(node.name)
        return replace(node, definition=values_literal(sets, codes, values)) if from_data and len(codes) else node
    if node.members is not None:
        return node
    if sets:
        return replace(node, members=ast.Listing(members_at(sets, store.subset(node.name).codes)))
    labels = list(store.labels(node.name).labels)
    if labels == [str(k + 1) for k in range(len(labels))]:
        return replace(node, members=ast.Range(ast.Number(1.0), ast.Number(float(len(labels)))))
    return replace(node, members=ast.Listing(tuple((label,) for label in labels)))
