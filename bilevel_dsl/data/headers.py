"""Which set, parameter or index of the model a cell of a header names.

A name is met *strictly* if only letter case, spaces and hyphens differ, and *loosely* through a unit, a plural, a word
such as `id`, or the declaration's description. A strict match always goes first.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, lru_cache

from bilevel_dsl.data.grid import Cell
from bilevel_dsl.data.table import as_label
from bilevel_dsl.data.words import (
    DESTINATION_WORDS,
    IDENTIFIER_WORDS,
    ORIGIN_WORDS,
    REMEMBERED_TEXTS,
    folded,
    without_unit,
    words_of,
)
from bilevel_dsl.language import ast

Symbol = ast.Set | ast.Param

_VALUE_WORDS = (["value"], ["val"], ["wert"], ["valeur"], ["valor"])
_CORNER_DIVIDER = re.compile(r"\s*[\\/↓]\s*")
_LONGEST_HEADER = 200  # characters; longer text is prose
_PLAIN_ENDS = ("from", "to")  # unlike `source` or `start`, these are never the labels of nodes
_WORDS_OF_AN_END = 2  # as in `from node`; `distance to port` is no destination
_SHORTEST_MENTION = 3  # a shorter name turns up in a title by chance


def is_value_header(cell: Cell) -> bool:
    return isinstance(cell, str) and words_of(without_unit(cell[:_LONGEST_HEADER])) in _VALUE_WORDS


def label_names(node: Symbol) -> tuple[str, ...]:
    """The indices that label an entry. A set that is no subset has one label, under its own name."""
    if isinstance(node, ast.Set) and not node.domain.indices:
        return (node.name,)
    return node.domain.names


def takes_data(node: Symbol) -> bool:
    """Whether the model leaves the members or the values to the data."""
    return (node.members if isinstance(node, ast.Set) else node.definition) is None


def corner_parts(cell: Cell) -> list[str]:
    """The titles of the rows and the columns in a corner such as `plant \\ town`."""
    return _CORNER_DIVIDER.split(as_label(cell))


@lru_cache(maxsize=REMEMBERED_TEXTS)
def _key(text: str, dropped: frozenset[str] = frozenset()) -> str:
    return "".join(word for word in words_of(text) if word not in dropped)


def _direction(text: str) -> int:
    """0 for an origin such as `from_node`, 1 for a destination, and -1 for any other text."""
    words = set(words_of(without_unit(text)))
    is_origin, is_destination = bool(words & ORIGIN_WORDS), bool(words & DESTINATION_WORDS)
    return -1 if is_origin == is_destination else int(is_destination)


class HeaderNames:
    """Matches cells with the names of one model."""

    def __init__(self, model: ast.Model) -> None:
        self.model = model
        self.symbols = {node.name: node for node in model.declarations if not isinstance(node, ast.Alias)}
        self._by_folded_name: dict[str, list[Symbol]] = defaultdict(list)
        self._by_key: dict[str, list[Symbol]] = defaultdict(list)
        self._by_description: dict[str, list[Symbol]] = defaultdict(list)
        for name, node in self.symbols.items():
            self._by_folded_name[folded(name)].append(node)
            if takes_data(node):  # what the model works out itself may stand in a sheet too, rounded
                self._by_key[_key(name)].append(node)
                self._by_description[_key(without_unit(node.description))].append(node)
        self._indices_of: dict[str, list[ast.Set | ast.Alias]] = defaultdict(list)
        for index in model.declarations:
            if not isinstance(index, ast.Param):
                self._indices_of[model.root(index.name)].append(index)
        self._loose_symbol = cache(self._find_loosely)
        self.sets_named = cache(self._find_sets)

    def strict_symbol(self, cell: Cell) -> Symbol | None:
        """The set or parameter of exactly this name, or else the only one whose name folds alike."""
        exact = self.symbols.get(as_label(cell))
        if exact is not None:
            return exact
        alike = self._by_folded_name.get(folded(cell), [])
        return alike[0] if len(alike) == 1 else None

    def symbol(self, cell: Cell) -> Symbol | None:
        """The set or parameter that the cell names, strictly or loosely."""
        return self._loose_symbol(cell) if isinstance(cell, str) and 0 < len(cell) <= _LONGEST_HEADER else None

    def _find_loosely(self, text: str) -> Symbol | None:
        if strict := self.strict_symbol(text):
            return strict
        bare = without_unit(text)
        for by_key in (self._by_key, self._by_description):
            for key in filter(None, (_key(text), _key(bare))):
                nodes = by_key.get(key, [])
                if len(nodes) > 1:  # as `c` and `C`
                    nodes = [node for node in nodes if node.name == bare]
                if len(nodes) == 1:
                    return nodes[0]
        sets = [self.symbols[name] for name in self.sets_named(text)]
        return sets[0] if len(sets) == 1 and takes_data(sets[0]) else None

    def param(self, cell: Cell) -> ast.Param | None:
        node = self.symbol(cell)
        return node if isinstance(node, ast.Param) else None

    def scalar(self, cell: Cell) -> ast.Param | None:
        node = self.param(cell)
        return node if node and not node.domain.indices else None

    def mentioned(self, text: str) -> list[Symbol]:
        """The sets and parameters whose names stand among the words of a longer text."""
        sentence = f" {' '.join(words_of(text[:_LONGEST_HEADER]))} "
        nodes = (node for name, node in self.symbols.items() if len(name) >= _SHORTEST_MENTION and takes_data(node))
        return [node for node in nodes if f" {' '.join(words_of(node.name))} " in sentence]

    def _find_sets(self, cell: Cell) -> frozenset[str]:
        """The sets and subsets that the cell names: by a name, an alias or a description, strictly or loosely."""
        if not isinstance(cell, str) or not 0 < len(cell) <= _LONGEST_HEADER:
            return frozenset()
        for matches in (_is_strictly, _is_loosely, _is_end_of):
            roots = [root for root, indices in self._indices_of.items() if any(matches(cell, each) for each in indices)]
            if roots:
                return frozenset(roots)
        return frozenset()

    def names_set_of(self, cell: Cell, index: str) -> bool:
        """Whether the cell names the set that the index runs over."""
        return self.model.root(index) in self.sets_named(cell)

    def heads_labels(self, cell: Cell) -> bool:
        """Whether the cell is a title for labels: the name of a set, `from` or `to`, or a corner of such titles."""
        if not isinstance(cell, str) or len(cell) > _LONGEST_HEADER:
            return False
        parts = corner_parts(cell)
        return bool(self.sets_named(cell)) or all(self.sets_named(part) or _key(part) in _PLAIN_ENDS for part in parts)

    def named_positions(self, titles: Sequence[Cell], node: Symbol) -> dict[int, int]:
        """For the position of each of the node's indices that some title names, the first such title.

        The stricter matches go first, so that with `alias k = i` the header `k,i` gives each index its own column.
        """
        indices = label_names(node)
        texts = [as_label(title)[:_LONGEST_HEADER] for title in titles]
        subsets = node.written if isinstance(node, ast.Param) and len(node.written) == len(indices) else indices
        directions = self._directions(indices)
        tests: list[Callable[[str, int], bool]] = [
            lambda text, at: text == indices[at],
            lambda text, at: folded(text) == folded(indices[at]),
            lambda text, at: _is_direction(text) and _direction(text) == directions.get(at),
            lambda text, at: len(words_of(text)) <= _WORDS_OF_AN_END and _direction(text) == directions.get(at),
            lambda text, at: _is_loosely(text, self._declared(indices[at])),
            lambda text, at: self.names_set_of(text, indices[at]),
            lambda text, at: self.names_set_of(text, subsets[at]),  # a subset of one set may head its labels
        ]
        found: dict[int, int] = {}
        for test in tests:
            for position in range(len(indices)):
                free = (number for number, text in enumerate(texts) if text and number not in found.values())
                if position not in found and (match := next((n for n in free if test(texts[n], position)), -1)) >= 0:
                    found[position] = match
        return found

    def _declared(self, index: str) -> ast.Set | ast.Alias:
        node = self.model.symbols[index]
        assert isinstance(node, ast.Set | ast.Alias)
        return node

    def _directions(self, indices: Sequence[str]) -> dict[int, int]:
        """The positions that `from` and `to` stand for: those that the model calls so, or two over one set."""
        descriptions = [self._declared(name).description for name in indices]
        texts = [text if _is_direction(text) else name for name, text in zip(indices, descriptions)]
        said = dict(enumerate(map(_direction, texts)))
        said = {at: direction for at, direction in said.items() if direction >= 0}
        roots = [self.model.root(index) for index in indices]
        pair = [at for at, root in enumerate(roots) if roots.count(root) == 2]
        if len(pair) != 2:
            return said
        first, second = pair
        is_reversed = said.get(first) == 1 or said.get(second) == 0
        return {first: int(is_reversed), second: int(not is_reversed)}


def in_order_of_direction(titles: Sequence[Cell]) -> list[int]:
    """The titles' numbers as they stand, but with a `from` before a `to`."""
    directions = [_direction(as_label(title)[:_LONGEST_HEADER]) for title in titles]
    return [1, 0] if directions == [1, 0] else list(range(len(titles)))


def _is_direction(text: str) -> bool:
    return _key(text, IDENTIFIER_WORDS) in ORIGIN_WORDS | DESTINATION_WORDS


def _is_strictly(text: str, index: ast.Set | ast.Alias) -> bool:
    return folded(text) in (folded(index.name), folded(index.description) or None)


def _is_loosely(text: str, index: ast.Set | ast.Alias, dropped: frozenset[str] = IDENTIFIER_WORDS) -> bool:
    keys = {_key(text), _key(without_unit(text), dropped)} - {""}
    return not keys.isdisjoint({_key(index.name), _key(without_unit(index.description))})


def _is_end_of(text: str, index: ast.Set | ast.Alias) -> bool:
    """As `from_node` is of `node`."""
    return _is_loosely(text, index, IDENTIFIER_WORDS | ORIGIN_WORDS | DESTINATION_WORDS)
