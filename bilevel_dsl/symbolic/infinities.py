"""Which constants may be infinite. A side that is infinite has no dual, so its dual needs a filter."""

import math
from collections.abc import Mapping

from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import declaration_expressions, walk
from bilevel_dsl.problem.limits import INFINITE_BOUND
from bilevel_dsl.symbolic.conditions import Infinity


def infinities(model: ast.Model, largest_data: Mapping[str, float]) -> Infinity:
    """`largest_data` is each parameter's greatest magnitude in the data, as far as there is data."""
    sizes: dict[str, set[float]] = {}

    def of_parameter(node: ast.Param) -> set[float]:
        if node.name not in sizes:
            parts = [part for part in declaration_expressions(node) if all(part is not b.value for b in node.bounds)]
            sizes[node.name] = {largest_data.get(node.name, 0.0)}.union(*map(of_expression, parts))
        return sizes[node.name]

    def of_expression(expression: ast.Expr) -> set[float]:
        found: set[float] = set()
        for node in walk(expression):
            if isinstance(node, ast.Number):
                found.add(node.value)
            elif isinstance(node, ast.Aggregate) and node.op in ("smin", "smax") and node.domain.where is not None:
                found.add(math.inf)  # over no members
            elif isinstance(node, ast.Ref) and isinstance(symbol := model.symbols[node.name], ast.Param):
                found |= of_parameter(symbol)
        return {size for size in found if size >= INFINITE_BOUND}

    def threshold(expression: ast.Expr) -> float | None:
        found = of_expression(expression)
        return None if not found else math.inf if found == {math.inf} else INFINITE_BOUND

    return threshold
