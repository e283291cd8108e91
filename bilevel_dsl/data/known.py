"""What the model's text, and the tables that were read without doubt, say about each set's members."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from enum import IntEnum

from bilevel_dsl.data.headers import Symbol, label_names
from bilevel_dsl.data.spelling import spelling_key
from bilevel_dsl.data.table import Table, as_label
from bilevel_dsl.language import ast

_WHOLE_NUMBER = re.compile("-?[0-9]{1,18}")
_COMPARED_LABELS = 1000  # so many of a table's labels are enough to tell which set they are of


class Fit(IntEnum):
    """How well some labels go with a set."""

    BAD = -1
    OPEN = 0
    GOOD = 1


def labels_by_set(model: ast.Model, node: Symbol, table: Table) -> Iterator[tuple[str, int | None, list[str]]]:
    """For each axis of the table, its set, its number and its labels. None stands for values that are members."""
    for number, (index, axis) in enumerate(zip(label_names(node), table.axes)):
        if not isinstance(axis.keys, range):
            yield model.root(index), number, [key for key in axis.keys if isinstance(key, str)]
    if isinstance(node, ast.Param) and node.within:
        yield model.root(node.within), None, [label for label in table.labels if label]


def written_labels(model: ast.Model) -> dict[str, list[str]]:
    """The labels that the model's own lists of members and of values have, by set."""
    labels = defaultdict(list)
    for node in model.declarations:
        if isinstance(node, ast.Set) and isinstance(node.members, ast.Listing):
            pairs = [pair for member in node.members.members for pair in zip(label_names(node), member)]
        elif isinstance(node, ast.Param) and isinstance(node.definition, ast.Values):
            pairs = list(_keys_of(node.definition, node.domain.names))
        else:
            continue
        for index, label in pairs:
            labels[model.root(index)].append(as_label(label))
    return labels


def _keys_of(values: ast.Values, indices: Sequence[str]) -> Iterator[tuple[str, str]]:
    for number, item in enumerate(values.items):
        key = values.keys[number] if values.keys else ()
        yield from zip(indices, key)
        if isinstance(item, ast.Values):
            yield from _keys_of(item, indices[len(key) or 1 :])


class KnownMembers:
    """A set is *listed* if all its members are known. Of any other, some may have been seen in tables."""

    def __init__(self, model: ast.Model) -> None:
        self._model = model
        self._labels: dict[str, dict[str, list[str]]] = defaultdict(dict)  # by set, and by the table that has them
        self._keys: dict[tuple[str, str], set[str]] = {}
        self._listed: set[str] = set()
        self._ranges: dict[str, ast.Range] = {}
        self.given_twice: set[str] = set()  # by one source, at the first reading
        written = written_labels(model)
        for node in model.declarations:
            if isinstance(node, ast.Set) and not node.domain.indices:
                if isinstance(node.members, ast.Range):
                    self._ranges[node.name] = node.members
                self.add(node.name, node.name, written.get(node.name, []), is_all=node.members is not None)

    def add(self, root: str, table: str, labels: list[str], *, is_all: bool = False) -> None:
        if root in self._listed or not (labels or is_all):
            return
        self._keys.pop((root, table), None)
        if is_all:
            self._listed.add(root)
            self._labels[root].clear()
        self._labels[root][table] = self._labels[root].get(table, []) + labels

    def knows(self, index: str, besides: str = "") -> bool:
        """Whether any members are known, if need be from other tables than one."""
        return bool(self._labels[self._model.root(index)].keys() - {besides})

    def has(self, index: str, label: str) -> bool:
        """Whether the label, however it is spelled, is known to be a member."""
        root = self._model.root(index)
        key = spelling_key(label)
        if root in self._ranges:
            return _is_within(self._ranges[root], key)
        return any(key in self._keys_of(root, table) for table in self._labels[root])

    def is_label(self, label: str) -> bool:
        """Whether the label is known to be a member of any set."""
        return any(self.has(root, label) for root in list(self._labels))

    def excludes(self, index: str, label: str) -> bool:
        """Whether the label is known to be no member."""
        return self._model.root(index) in self._listed and not self.has(index, label)

    def fit(self, index: str, labels: Sequence[str], table: str) -> Fit:
        """How some labels of `table` go with a set. That table's own first reading is no evidence."""
        root = self._model.root(index)
        sample = labels[:_COMPARED_LABELS]
        if sample and root in self._listed:
            return Fit.GOOD if all(self.has(root, label) for label in sample) else Fit.BAD
        seen = [self._keys_of(root, other) for other in self._labels[root] if other != table]
        if not sample or not seen:
            return Fit.OPEN
        members = sum(any(key in keys for keys in seen) for key in map(spelling_key, sample))
        if members == 0:
            return Fit.BAD
        return Fit.GOOD if 2 * members > min(len(sample), max(map(len, seen))) else Fit.OPEN

    def _keys_of(self, root: str, table: str) -> set[str]:
        if (root, table) not in self._keys:
            self._keys[root, table] = set(map(spelling_key, self._labels[root][table]))
        return self._keys[root, table]


def _is_within(members: ast.Range, key: str) -> bool:
    """An end that depends on data is taken to be no limit."""
    if not _WHOLE_NUMBER.fullmatch(key):
        return False
    is_too_low = isinstance(members.first, ast.Number) and int(key) < members.first.value
    is_too_high = isinstance(members.last, ast.Number) and int(key) > members.last.value
    return not (is_too_low or is_too_high)
