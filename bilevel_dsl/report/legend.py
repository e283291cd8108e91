"""The symbols of a model for the HTML page: what each one is, what it means, and what the data gave it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from bilevel_dsl.export.typeset.expressions import Expressions
from bilevel_dsl.export.typeset.mathml import MathMl
from bilevel_dsl.ground.store import Store
from bilevel_dsl.instance.instance import Instance
from bilevel_dsl.language import ast
from bilevel_dsl.language.printer import print_expression
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.printable import printable
from bilevel_dsl.report.listings import shortened
from bilevel_dsl.report.numbers import counted, short

_LISTED_MEMBERS = 6
_DIGITS = 7  # data is quoted more fully than results, so that its owner knows it again


class Symbol(NamedTuple):
    mathml: Markup  # in which `MathMl` has escaped the user's text
    kind: str
    meaning: str
    content: str = ""


def legend(instance: Instance, store: Store | None) -> list[Symbol]:
    """The symbols in the order of the model. Without a `store` that is bound to the data, their content is left out."""
    return list(_Legend(instance.model, store).symbols())


class _Legend:
    def __init__(self, model: ast.Model, store: Store | None) -> None:
        self._model = model
        self._store = store
        self._write = MathMl()
        self._expressions = Expressions(model, self._write)

    def symbols(self) -> Iterator[Symbol]:
        for node in self._model.declarations:
            if isinstance(node, ast.Param):
                yield self._symbol(node, "parameter", self._values(node))
            elif isinstance(node, ast.Set) and node.domain.indices:
                yield self._symbol(node, "subset", self._subset_size(node))
            else:
                yield self._index(node)
        for player in self._model.players:
            for variable in player.variables:
                yield self._symbol(variable, f"{variable.kind or 'continuous'} variable", f"chosen by {player.name}")
        for expression in self._model.expressions:
            yield self._symbol(expression, "expression")

    def _symbol(self, node: ast.Set | ast.Param | ast.Var | ast.Definition, kind: str, content: str = "") -> Symbol:
        write = self._write
        mathml = write.name(node.name)
        if node.domain.indices and not isinstance(node, ast.Set):
            mathml = write.script(mathml, self._expressions.listed([write.name(name) for name in node.domain.names]))
        return Symbol(Markup(mathml), kind, printable(node.description), content)

    def _index(self, node: ast.Set | ast.Alias) -> Symbol:
        write = self._write
        mathml = Markup(write.join([write.name(node.name), write.sign("∈"), self._expressions.set_name(node.name)]))
        if isinstance(node, ast.Alias):
            return Symbol(mathml, "second index", printable(node.description))
        members = _members(self._store.labels(node.name).labels) if self._store else ""
        return Symbol(mathml, "set", printable(node.description), members)

    def _subset_size(self, node: ast.Set) -> str:
        if self._store is None:
            return ""
        return f"{counted(len(self._store.listed_members(node.name)), 'member')} over {', '.join(node.domain.names)}"

    def _values(self, node: ast.Param) -> str:
        """What is listed, and then where the other entries come from. Nothing is computed for this."""
        parts = []
        values = self._store.given(node.name).values if self._store else np.zeros(0)
        if len(values) and self._store:
            parts.append(_given(node, values, self._store))
        if node.domain.indices or not len(values):
            if node.definition is not None and not isinstance(node.definition, ast.Values):
                parts.append(f"= {printable(print_expression(node.definition))}")
            if node.default is not None:
                parts.append(f"by default {printable(print_expression(node.default))}")
        return "; ".join(parts)


def _members(labels: Sequence[str]) -> str:
    shown = labels if len(labels) <= _LISTED_MEMBERS else [*labels[: _LISTED_MEMBERS - 2], "…", labels[-1]]
    return f"{counted(len(labels), 'member')}: {', '.join(map(shortened, shown))}".removesuffix(": ")


def _given(node: ast.Param, values: Floats, store: Store) -> str:
    if node.within and node.domain.indices:
        return f"{counted(len(values), 'member')} of {node.within}"
    if node.within:
        return shortened(store.labels(node.within).labels[int(values[0])])
    least, greatest = (_quoted(value) for value in (values.min(), values.max()))
    if not node.domain.indices:
        return least
    extent = f"all {least}" if least == greatest else f"from {least} to {greatest}"
    return f"{counted(len(values), 'value')}, {extent}"


def _quoted(value: float) -> str:
    """However small it is, a number in the data is no noise."""
    text = short(value, _DIGITS)
    return f"{value:.{_DIGITS}g}" if text == "0" else text
