"""What was read, for `check --show`: each set's members, and each parameter's source and values."""

import math
from collections.abc import Iterator

import numpy as np

from bilevel_dsl.data.text import excerpt
from bilevel_dsl.ground.frame import decode
from bilevel_dsl.ground.grounder import evaluating
from bilevel_dsl.ground.store import Store
from bilevel_dsl.instance.instance import Instance
from bilevel_dsl.language import ast
from bilevel_dsl.language.printer import print_expression
from bilevel_dsl.problem.arrays import Ints, find
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.printable import printable

_SHOWN_MEMBERS = 5
_INDENT = "  "


def data_summary(instance: Instance) -> str:
    """Two or three lines for each declaration. One that is at fault says so, and the rest are still shown."""
    lines = []
    declarations = instance.model.declarations
    for node in (each for kind in (ast.Set, ast.Param) for each in declarations if isinstance(each, kind)):
        assert not isinstance(node, ast.Alias)
        bound = instance.store.model.symbols[node.name]
        lines.append(f"{_heading(node)}  {_source(instance, node)}")
        try:
            with evaluating(instance.model):
                if isinstance(bound, ast.Set):
                    facts = [_members(instance.store, bound)]
                else:
                    assert isinstance(bound, ast.Param)
                    facts = list(_values(instance.store, bound))
        except ModelError as error:
            facts = [f"not read: {error.diagnostics[0].message}"]
        lines += [_INDENT + fact for fact in facts]
    lines += [f"title '{text}'  at {span}" for span, text in instance.dataset.titles]
    return "\n".join(map(printable, lines))


def _heading(node: ast.Set | ast.Param) -> str:
    kind = "set" if isinstance(node, ast.Set) else "param"
    indices = node.written if isinstance(node, ast.Param) and node.written else node.domain.names
    return f"{kind} {node.name}({','.join(indices)})" if indices else f"{kind} {node.name}"


def _source(instance: Instance, node: ast.Set | ast.Param) -> str:
    table = instance.dataset.tables.get(node.name)
    if node.name in instance.dataset.overrides:
        return "from --set"
    if (node.members if isinstance(node, ast.Set) else node.definition) is not None:
        return "from the model"
    if table is not None:
        return f"from {table.origin}"
    return "from the tables over it" if isinstance(node, ast.Set) else "not in the data"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def _first(labels: list[str], count: int) -> str:
    return ", ".join(labels[:_SHOWN_MEMBERS]) + (", ..." if count > _SHOWN_MEMBERS else "")


def _entries(store: Store, domain: ast.Domain, codes: Ints) -> list[str]:
    """The labels of the first few entries."""
    positions = decode(codes[:_SHOWN_MEMBERS], store.shape(domain))
    columns = [[store.labels(index).labels[at] for at in along] for index, along in zip(domain.names, positions)]
    entries = [",".join(map(excerpt, labels)) for labels in zip(*columns)]
    return entries if len(columns) == 1 else [f"({entry})" for entry in entries]


def _members(store: Store, node: ast.Set) -> str:
    if node.domain.indices:
        codes = store.listed_members(node.name)
        count, first = len(codes), _entries(store, node.domain, codes)
    else:
        labels = store.labels(node.name).labels
        count, first = len(labels), list(map(excerpt, labels[:_SHOWN_MEMBERS]))
    return f"{_count(count, 'member')}: {_first(first, count)}" if count else "no members"


def _values(store: Store, node: ast.Param) -> Iterator[str]:
    is_computed = node.definition is not None and not isinstance(node.definition, ast.Values)
    if not node.domain.indices:
        (value,) = store.parameter(node.name, np.zeros(1, np.int64), node.span)
        is_default = node.definition is None and not _is_given(store, node)
        yield _shown(store, node, value) + (", the default" if is_default else "")
        return
    if is_computed:
        yield "computed where it is used"
        return
    codes, values = store.given(node.name)
    if len(codes) and node.within:
        members = [_shown(store, node, value) for value in values[:_SHOWN_MEMBERS]]
        yield f"{_count(len(codes), 'value')} in {node.within}: {_first(members, len(codes))}"
    elif len(codes):
        ends = np.array([np.argmin(values), np.argmax(values)])
        least, greatest = (
            f"{_shown(store, node, value)} at {entry}"
            for value, entry in zip(values[ends], _entries(store, node.domain, codes[ends]))
        )
        yield f"{_count(len(codes), 'value')}: least {least}, greatest {greatest}"
    count, first = _left_out(store, node, codes)
    if count:
        fate = "without a value" if node.default is None else f"left to the default {print_expression(node.default)}"
        yield f"{count:,} {fate}: {_first(_entries(store, node.domain, first), count)}"
    elif not len(codes):
        yield "no entries"


def _is_given(store: Store, node: ast.Param) -> bool:
    table = store.dataset.tables.get(node.name)
    return node.name in store.dataset.overrides or (table is not None and not np.isnan(table.values).all())


def _shown(store: Store, node: ast.Param, value: float) -> str:
    return excerpt(store.labels(node.within).labels[int(value)]) if node.within else f"{value:.12g}"


def _left_out(store: Store, node: ast.Param, given: Ints) -> tuple[int, Ints]:
    """How many entries are not given, and the codes of the first. An unfiltered product of sets is never formed."""
    if node.domain.where is not None:
        codes = store.members(node.domain)[1].codes
        absent = codes[find(given, codes) < 0]
        return len(absent), absent
    size = math.prod(store.shape(node.domain))
    first = np.arange(min(size, len(given) + _SHOWN_MEMBERS))
    return size - len(given), first[find(given, first) < 0]
