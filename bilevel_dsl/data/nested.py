"""Numbers, nested lists and nested dictionaries to tables."""

import math
from array import array
from collections.abc import Mapping, Sequence
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np

from bilevel_dsl.data.table import Axis, Key, Table, as_label, axis_of
from bilevel_dsl.problem.errors import ModelError, Span

_INFINITIES = {"inf": math.inf, "+inf": math.inf, "infinity": math.inf, "-inf": -math.inf, "-infinity": -math.inf}


class Pairs(list[tuple[Any, Any]]):
    """A mapping that keeps repeated keys, so that they can be reported."""


def _is_list(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, list | tuple | range) and not isinstance(value, Pairs)


def member_table(name: str, value: Any, arity: int, span: Span | None) -> Table:
    """A set's labels, or a subset's lists of labels."""
    if isinstance(value, range) and arity == 1:
        return Table((Axis(list(map(str, value)), np.arange(len(value))),), np.ones(len(value)), lambda *_: span)
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    example = '["a", "b"]' if arity == 1 else str([["a"] * arity, ["b"] * arity]).replace("'", '"')
    wrong = ModelError(f"the members of '{name}' must be a list such as {example}", span, "List each member once.")
    if not _is_list(value):
        raise wrong
    members = [member if _is_list(member) else (member,) for member in value]
    for member in members:
        if len(member) != arity or any(label is None or isinstance(label, Mapping | list | tuple) for label in member):
            raise wrong
    axes = tuple(axis_of([as_label(member[axis]) for member in members]) for axis in range(arity))
    return Table(axes, np.ones(len(members)), lambda *_: span)


def value_table(name: str, value: Any, indices: Sequence[str], span: Span | None) -> Table:
    grid = _grid(value, len(indices))
    if grid is not None:
        codes = np.indices(grid.shape).reshape(grid.ndim, grid.size)
        axes = tuple(Axis(range(size), code, frozenset([size])) for size, code in zip(grid.shape, codes))
        return Table(axes, grid.ravel(), lambda *_: span)
    reader = _Reader(name, indices, span)
    reader.read(value, ())
    axes = tuple(
        axis_of([keys[axis] for keys in reader.keys], frozenset(lengths)) for axis, lengths in enumerate(reader.lengths)
    )
    return Table(axes, np.array(reader.values, float), lambda *_: span)


def _grid(value: Any, depth: int) -> np.ndarray | None:
    """The fast path: a full rectangular array of plain numbers."""
    if isinstance(value, np.ndarray):
        return value.astype(float) if value.ndim == depth and value.dtype.kind in "biuf" else None
    level, shape = [value], []
    for _ in range(depth):
        if set(map(type, level)) != {list} or len(lengths := set(map(len, level))) != 1:
            return None
        shape.append(lengths.pop())
        level = list(chain.from_iterable(level))
    try:
        return np.frombuffer(array("d", level)).reshape(shape)  # unlike numpy, `array` refuses text and None
    except (TypeError, OverflowError):
        return None


class _Reader:
    def __init__(self, name: str, indices: Sequence[str], span: Span | None) -> None:
        self._name, self._indices, self._span = name, indices, span
        self.keys: list[tuple[Key, ...]] = []
        self.values: list[float] = []
        self.lengths: list[set[int]] = [set() for _ in indices]

    def read(self, value: Any, keys: tuple[Key, ...]) -> None:
        depth = len(keys)
        if depth == len(self._indices):
            self.keys.append(keys)
            self.values.append(self._number(value, keys))
        elif isinstance(value, Pairs | Mapping) and depth < len(self._indices):
            for key, item in value if isinstance(value, Pairs) else value.items():
                self.read(item, (*keys, *map(as_label, key if isinstance(key, tuple) else (key,))))
        elif _is_list(value) and depth < len(self._indices):
            self.lengths[depth].add(len(value))
            for position, item in enumerate(value):
                self.read(item, (*keys, position))
        elif value is not None:
            raise self._wrong_depth(keys)

    def _wrong_depth(self, keys: tuple[Key, ...]) -> ModelError:
        count = len(self._indices)
        mend = (
            f"Nest lists or labels {count} deep, by {', then '.join(self._indices)}." if count else "Give one number."
        )
        return ModelError(f"{self._entry(keys)} does not fit the {count} indices of '{self._name}'", self._span, mend)

    def _entry(self, keys: tuple[Key, ...]) -> str:
        return self._name + "".join(f"[{key!r}]" for key in keys)

    def _number(self, value: Any, keys: tuple[Key, ...]) -> float:
        if value is None:
            return math.nan
        if isinstance(value, Pairs | Mapping) or _is_list(value):
            raise self._wrong_depth(keys)
        if isinstance(value, str) and value.strip().lower() in _INFINITIES:
            return _INFINITIES[value.strip().lower()]
        if isinstance(value, Real | np.bool_) and not (isinstance(value, int) and abs(value) > 1e308):
            return float(value)
        mend = 'Write a number without quotes, "inf", or null for a missing entry.'
        raise ModelError(f"{self._entry(keys)} is {repr(value)[:40]}, not a number", self._span, mend)
