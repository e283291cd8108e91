"""Numbers, nested lists and nested dictionaries to tables."""

import math
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, chain
from numbers import Real
from operator import itemgetter
from typing import Any

import numpy as np

from bilevel_dsl.data.table import (
    NUMERIC_KINDS,
    Axis,
    Key,
    Table,
    always_at,
    as_label,
    axis_of,
    coded_labels,
    label_axis,
    positional_axis,
)
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.language import ast
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.errors import ModelError, Span

_INFINITIES = {"inf": math.inf, "+inf": math.inf, "infinity": math.inf, "-inf": -math.inf, "-infinity": -math.inf}
_LARGEST_INTEGER = 1e308  # Python's integers have no limit, but floats end just above this


class Pairs(list[tuple[Any, Any]]):
    """A mapping that keeps repeated keys, so that they can be reported."""


def _is_list(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, list | tuple | range) and not isinstance(value, Pairs)


def is_object(value: Any) -> bool:
    return isinstance(value, Pairs | Mapping)


def items_of(value: Any) -> Any:
    return value if isinstance(value, Pairs) else value.items()


def _is_flat_object(value: Any) -> bool:
    return is_object(value) and not any(isinstance(item, list | tuple | Mapping) for _, item in items_of(value))


def is_list_of_records(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) and not isinstance(value, Pairs)
    if not (is_list and len(value) > 0 and _is_flat_object(value[0])):
        return False
    return all(issubclass(kind, Pairs | Mapping) for kind in set(map(type, value)))


def member_table(name: str, value: Any, arity: int, span: Span | None) -> Table:
    """The members of the set `name`, from a list of labels, or of lists of `arity` labels."""
    if isinstance(value, range) and arity == 1:  # its labels are distinct, so they need no look-up
        axis = Axis(list(map(str, value)), np.arange(len(value)))
        return Table((axis,), np.ones(len(value)), always_at(span))
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)  # a set's own order differs from run to run
    if not _is_list(value):
        raise _not_members(name, arity, span)
    are_lists = set(map(type, value)) <= {list, tuple}
    members = value if are_lists else [member if _is_list(member) else (member,) for member in value]
    if set(map(len, members)) - {arity}:
        raise _not_members(name, arity, span)
    columns = [list(map(itemgetter(position), members)) for position in range(arity)]
    kinds = set(map(type, chain.from_iterable(columns)))
    if any(issubclass(kind, type(None) | Mapping | list | tuple) for kind in kinds):
        raise _not_members(name, arity, span)
    return Table(tuple(map(label_axis, columns)), np.ones(len(members)), always_at(span))


def _not_members(name: str, arity: int, span: Span | None) -> ModelError:
    first, second = (", ".join([label] * arity) for label in ('"a"', '"b"'))
    example = f"[{first}, {second}]" if arity == 1 else f"[[{first}], [{second}]]"
    return ModelError(f"the members of '{name}' must be a list such as {example}", span, "List each member once.")


def parameter_table(model: ast.Model, node: ast.Param, value: Any, span: Span | None) -> Table:
    widths = [model.width(index) for index in node.written]
    return value_table(node.name, value, node.domain.names, span, widths, of_labels=bool(node.within))


def value_table(
    name: str,
    value: Any,
    indices: Sequence[str],
    span: Span | None,
    widths: Sequence[int] = (),
    *,
    of_labels: bool = False,
) -> Table:
    """The entries of the parameter `name`, nested once for each of its `indices`.

    At each level a list gives values in set order, and a mapping gives them by label. A list along a subset stands for
    as many indices as the subset has, and `widths` holds that number for each level of lists.
    """
    widths = widths or [1] * len(indices)
    dense = None if of_labels else _as_dense_array(value, len(widths))
    if dense is None and not of_labels and (by_label := _as_labelled_table(value, len(indices), span)):
        return by_label
    if dense is None:
        reader = _EntryReader(name, indices, span, widths, of_labels)
        reader.read(value, ())
        return reader.table()
    positions = np.indices(dense.shape).reshape(dense.ndim, dense.size)
    axes = [positional_axis(size, along) for size, along in zip(dense.shape, positions)]
    return Table(tuple(axis for axis, width in zip(axes, widths) for _ in range(width)), dense.ravel(), always_at(span))


def _as_dense_array(value: Any, depth: int) -> Floats | None:
    """The fast path: the value as an array, if it is a full rectangle of plain numbers with `depth` dimensions."""
    if isinstance(value, np.ndarray):
        fits = value.ndim == depth and value.dtype.kind in NUMERIC_KINDS
        return value.astype(float) if fits else None
    items = [value]
    shape = []
    for _ in range(depth):
        if set(map(type, items)) != {list}:
            return None
        lengths = set(map(len, items))
        if len(lengths) != 1:
            return None
        shape.append(lengths.pop())
        items = list(chain.from_iterable(items))
    try:
        return np.frombuffer(array("d", items)).reshape(shape)  # unlike numpy, `array` refuses text and None
    except (TypeError, OverflowError):
        return None


def _as_labelled_table(value: Any, depth: int, span: Span | None) -> Table | None:
    """The other fast path: mappings by plain labels, `depth` levels deep, with plain numbers at the end."""
    items = [value]
    axes: list[Axis] = []
    for _ in range(depth):
        kinds = set(map(type, items))
        if kinds not in ({Pairs}, {dict}):
            return None
        pairs = list(chain.from_iterable(items if kinds == {Pairs} else map(dict.items, items)))
        keys = list(map(itemgetter(0), pairs))
        if not set(map(type, keys)) <= {str, int}:
            return None
        counts = list(map(len, items))
        if 0 in counts:
            return None
        axes = [*(replace(axis, codes=np.repeat(axis.codes, counts)) for axis in axes), label_axis(keys)]
        items = list(map(itemgetter(1), pairs))
    try:
        return Table(tuple(axes), np.frombuffer(array("d", items)), always_at(span))
    except (TypeError, OverflowError):
        return None


class _EntryReader:
    """The general path: visits each entry, and can say which one is at fault."""

    def __init__(
        self, name: str, indices: Sequence[str], span: Span | None, widths: Sequence[int], of_labels: bool
    ) -> None:
        self._of_labels = of_labels
        self._width_at = dict(zip(accumulate(widths, initial=0), widths))  # by the depth at which a list may begin
        self._name = name
        self._indices = indices
        self._span = span
        self._keys: list[tuple[Key, ...]] = []
        self._values: list[Any] = []
        self._list_lengths: list[set[int]] = [set() for _ in indices]

    def read(self, value: Any, keys: tuple[Key, ...]) -> None:
        """Collect the entries in `value`, which was reached through `keys`. None leaves out all that is below it."""
        depth = len(keys)
        if depth == len(self._indices):
            self._keys.append(keys)
            self._values.append(self._label(value, keys) if self._of_labels else self._number(value, keys))
        elif value is None:
            return
        elif depth > len(self._indices):  # a tuple of labels was too long
            raise self._wrong_depth(keys)
        elif isinstance(value, Pairs | Mapping):
            pairs = value if isinstance(value, Pairs) else value.items()
            for key, item in pairs:
                labels = key if isinstance(key, tuple) else (key,)
                self.read(item, (*keys, *map(as_label, labels)))
        elif _is_list(value) and depth in self._width_at:
            width = self._width_at[depth]
            for lengths in self._list_lengths[depth : depth + width]:
                lengths.add(len(value))
            for position, item in enumerate(value):
                self.read(item, keys + (position,) * width)
        else:
            raise self._wrong_depth(keys)

    def table(self) -> Table:
        axes = tuple(
            axis_of([keys[depth] for keys in self._keys], frozenset(lengths))
            for depth, lengths in enumerate(self._list_lengths)
        )
        values, labels = coded_labels(self._values) if self._of_labels else (np.array(self._values, float), [])
        return Table(axes, values, always_at(self._span), labels)

    def _label(self, value: Any, keys: tuple[Key, ...]) -> str:
        if isinstance(value, Pairs | Mapping) or _is_list(value):
            raise self._wrong_depth(keys)
        is_blank = value is None or (isinstance(value, float) and math.isnan(value))
        return "" if is_blank else as_label(value)

    def _number(self, value: Any, keys: tuple[Key, ...]) -> float:
        if value is None:
            return math.nan
        if isinstance(value, Pairs | Mapping) or _is_list(value):
            raise self._wrong_depth(keys)
        if isinstance(value, str) and value.strip().lower() in _INFINITIES:
            return _INFINITIES[value.strip().lower()]
        too_large = isinstance(value, int) and abs(value) > _LARGEST_INTEGER
        if isinstance(value, Real | np.bool_) and not too_large:
            return float(value)
        mend = 'Write a number without quotes, "inf", or null for a missing entry.'
        raise ModelError(f"{self._path(keys)} is {excerpt(repr(value))}, not a number", self._span, mend)

    def _wrong_depth(self, keys: tuple[Key, ...]) -> ModelError:
        count = len(self._indices)
        if count == 0:
            mend = "Give one label." if self._of_labels else "Give one number."
        elif len(self._width_at) < count:
            mend = (
                f"Nest labels {count} deep, by {', then '.join(self._indices)}; or list values in the subset's order."
            )
        else:
            mend = f"Nest lists or labels {count} deep, by {', then '.join(self._indices)}."
        return ModelError(f"{self._path(keys)} does not fit the {count} indices of '{self._name}'", self._span, mend)

    def _path(self, keys: tuple[Key, ...]) -> str:
        """The way to an entry as Python writes it: `cost['north'][0]`."""
        return self._name + "".join(f"[{key!r}]" for key in keys)
