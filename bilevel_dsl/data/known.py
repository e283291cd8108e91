"""What the model's text, and the tables that were read without doubt, say about each set's members."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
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
    """A set is *listed* if all its members are known. Of any other, some may have been seen."""

    def __init__(self, model: ast.Model) -> None:
        self._model = model
        self._lists: dict[str, list[Sequence[str]]] = defaultdict(list)
        self._keys: dict[str, set[str]] = {}
        self._listed: set[str] = set()
        self._ranges: dict[str, ast.Range] = {}
        written = written_labels(model)
        for node in model.declarations:
            if isinstance(node, ast.Set) and not node.domain.indices:
                if isinstance(node.members, ast.Range):
                    self._ranges[node.name] = node.members
                self.add(node.name, written.get(node.name, ()), is_all=node.members is not None)

    def add(self, root: str, labels: Sequence[str], *, is_all: bool = False) -> None:
        if root not in self._listed and (labels or is_all):
            self._keys.pop(root, None)
            self._lists[root] = [labels] if is_all else [*self._lists[root], labels]
            self._listed |= {root} if is_all else set()

    def knows(self, index: str) -> bool:
        return bool(self._lists.get(self._model.root(index)))

    def has(self, index: str, label: str) -> bool:
        """Whether the label, however it is spelled, is known to be a member."""
        root = self._model.root(index)
        key = spelling_key(label)
        if root in self._ranges:
            return _is_within(self._ranges[root], key)
        return key in self._keys_of(root)

    def excludes(self, index: str, label: str) -> bool:
        """Whether the label is known to be no member."""
        return self._model.root(index) in self._listed and not self.has(index, label)

    def fit(self, index: str, labels: Sequence[str]) -> Fit:
        sample = labels[:_COMPARED_LABELS]
        if not sample or not self.knows(index):
            return Fit.OPEN
        root = self._model.root(index)
        members = sum(self.has(root, label) for label in sample)
        if root in self._listed:
            return Fit.GOOD if members == len(sample) else Fit.BAD
        if members == 0:
            return Fit.BAD
        return Fit.GOOD if 2 * members > min(len(sample), len(self._keys_of(root))) else Fit.OPEN

    def _keys_of(self, root: str) -> set[str]:
        if root not in self._keys:
            labels: Iterable[str] = {label for labels in self._lists.get(root, ()) for label in labels}
            self._keys[root] = set(map(spelling_key, labels))
        return self._keys[root]


def _is_within(members: ast.Range, key: str) -> bool:
    """An end that depends on data is taken to be no limit."""
    if not _WHOLE_NUMBER.fullmatch(key):
        return False
    is_too_low = isinstance(members.first, ast.Number) and int(key) < members.first.value
    is_too_high = isinstance(members.last, ast.Number) and int(key) > members.last.value
    return not (is_too_low or is_too_high)
