"""The sheets of a workbook to fill in: one for the scalars, one for each set, and one for each other table.

Labels that are known, from the model or from data, are filled in, and so are the data's values.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from bilevel_dsl.data.grid import Cell
from bilevel_dsl.data.headers import HeaderNames, Symbol, label_names, takes_data
from bilevel_dsl.ground.frame import decode
from bilevel_dsl.ground.grounder import evaluating
from bilevel_dsl.instance.instance import Instance
from bilevel_dsl.language import ast
from bilevel_dsl.language.printer import print_expression
from bilevel_dsl.problem.arrays import NO_INTS, Ints, find
from bilevel_dsl.problem.errors import ModelError

_MOST_EMPTY_ROWS = 10_000  # with more combinations of labels than this, a table lists only the entries that are given
_MOST_MATRIX_COLUMNS = 1000
_MOST_MATRIX_CELLS = 1_000_000
_SCALAR_HEADERS = (("name", "parameter", "setting", "symbol"), ("value", "values", "val"), ("description", "remark"))


@dataclass
class Form:
    """One sheet. The header has a hint for each of its cells, and the columns of `text_columns` hold labels."""

    name: str
    header: list[str]
    hints: list[str]
    text_columns: list[int]
    rows: list[list[Cell]] = field(default_factory=list)
    needs_name: bool = False  # whether the table cannot be read without its `name`


def template_forms(instance: Instance) -> list[Form]:
    """The sheets for all that the model leaves to the data."""
    with evaluating(instance.model):
        if instance.dataset.tables:
            instance.store.bind_all()  # data that does not fit must not be dropped without a word
        return list(_Forms(instance).all())


class _Forms:
    def __init__(self, instance: Instance) -> None:
        self._store = instance.store
        self._model = instance.store.model
        self._names = HeaderNames(instance.model)
        bound = (self._model.symbols[name] for name in self._names.symbols)
        self._wanted = [node for node in bound if isinstance(node, ast.Set | ast.Param) and takes_data(node)]

    def all(self) -> Iterator[Form]:
        sets = {node.name: node for node in self._wanted if isinstance(node, ast.Set)}
        groups: dict[tuple[str, ...], list[ast.Param]] = defaultdict(list)
        for node in self._wanted:
            if isinstance(node, ast.Param):
                indices = node.written or node.domain.names
                groups[tuple(map(self._model.root, indices)) if len(indices) == 1 else indices].append(node)
        if () in groups:
            yield self._scalars(groups.pop(()))
        for name, listed in sets.items():
            yield self._long(listed, groups.pop((name,), []))
        for params in groups.values():
            matrices = list(filter(self._suits_matrix, params))
            yield from map(self._matrix, matrices)
            if others := [node for node in params if node not in matrices]:
                yield self._long(None, others)

    def _scalars(self, params: list[ast.Param]) -> Form:
        header = [next((word for word in words if not self._names.symbol(word)), words[0]) for words in _SCALAR_HEADERS]
        rows = [[node.name, *self._values(node, np.zeros(1, np.int64)), self._hint(node)] for node in params]
        return Form("scalars", header, [""] * len(header), [0], rows)

    def _long(self, listed: ast.Set | None, params: list[ast.Param]) -> Form:
        """A column for each index and each parameter. On a set's own sheet the rows are its members."""
        first = listed or params[0]
        indices = label_names(first)
        codes = self._rows(listed, params)
        columns: list[list[Cell]] = [*self._labels(indices, codes), *(self._values(node, codes) for node in params)]
        written = params[0].written or indices if params else indices
        return Form(
            name=first.name if listed or len(params) == 1 else f"by {', '.join(written)}",
            header=[*indices, *(node.name for node in params)],
            hints=[*map(self._index_hint, indices), *map(self._hint, params)],
            text_columns=[*range(len(indices)), *(at for at, node in enumerate(params, len(indices)) if node.within)],
            rows=[list(row) for row in zip(*columns)],
            needs_name=listed is not None,
        )

    def _suits_matrix(self, node: ast.Param) -> bool:
        if len(node.domain.indices) != 2 or node.domain.where is not None or node.within:
            return False
        height, width = (len(self._members(index)) for index in node.domain.names)
        return 0 < height * width <= _MOST_MATRIX_CELLS and 1 < width <= _MOST_MATRIX_COLUMNS

    def _matrix(self, node: ast.Param) -> Form:
        down, across = map(self._members, node.domain.names)
        values = self._values(node, np.arange(len(down) * len(across)))
        rows = [[label, *values[row * len(across) : (row + 1) * len(across)]] for row, label in enumerate(down)]
        header = [" \\ ".join(node.domain.names), *across]
        return Form(node.name, header, [self._hint(node), *[""] * len(across)], [0], rows, needs_name=True)

    def _members(self, index: str) -> list[str]:
        """The set's labels, or none if they have yet to be given."""
        with suppress(ModelError):
            return list(self._store.labels(index).labels)
        return []

    def _rows(self, listed: ast.Set | None, params: list[ast.Param]) -> Ints:
        """The codes of the entries that get a row."""
        store = self._store
        if listed is not None and not listed.domain.indices:
            return np.arange(len(self._members(listed.name)))
        with suppress(ModelError):  # some set has yet to be given
            if listed is not None:
                return store.listed_members(listed.name)
            codes = [store.given(node.name).codes for node in params]
            for node in params:
                is_small = math.prod(store.shape(node.domain)) <= _MOST_EMPTY_ROWS
                if node.written or is_small:
                    with suppress(ModelError):  # its filter needs data
                        members = store.members(node.domain)[1].codes
                        codes.append(members if len(members) <= _MOST_EMPTY_ROWS else NO_INTS)
            return np.unique(np.concatenate(codes))
        return NO_INTS

    def _labels(self, indices: tuple[str, ...], codes: Ints) -> list[list[Cell]]:
        sets = list(map(self._members, indices))
        positions = decode(codes, tuple(map(len, sets))) if len(codes) else [codes] * len(sets)
        return [[labels[at] for at in along.tolist()] for labels, along in zip(sets, positions)]

    def _values(self, node: ast.Param, codes: Ints) -> list[Cell]:
        """The entries that the data or `--set` gives. The others stay empty, defaults too."""
        dataset = self._store.dataset
        table = dataset.tables.get(node.name)
        if node.name not in dataset.overrides and (table is None or np.isnan(table.values).all()):
            return [""] * len(codes)
        given = self._store.given(node.name)
        values: list[Cell] = given.values.tolist()
        if node.within:
            members = self._members(node.within)
            values = [members[int(position)] for position in given.values]
        return [values[at] if at >= 0 else "" for at in find(given.codes, codes).tolist()]

    def _index_hint(self, index: str) -> str:
        root = self._names.symbols[self._model.root(index)]
        return _sentence(root, f"members of {root.name}, one in each row")

    @staticmethod
    def _hint(node: ast.Param) -> str:
        bounds = [f"{bound.op} {print_expression(bound.value)}" for bound in node.bounds]
        kind = f"a member of {node.within}" if node.within else " ".join(["a number", *bounds])
        if node.default is None:
            return _sentence(node, kind)
        return _sentence(node, f"{kind}, or empty for {print_expression(node.default)}")


def _sentence(node: Symbol, what: str) -> str:
    return f"{node.description}: {what}" if node.description else what
