"""Data as read, before it is matched with the model's sets."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints
from bilevel_dsl.problem.errors import Span

Key = str | int  # a label, or a position in set order counted from 0
# Given an entry and one of its axes, the place of that label in the source; given None for the axis, that of the value.
Locator = Callable[[int, int | None], Span | None]

# What is trimmed from a label. `str.strip` would also take five control characters, which no one types as spaces.
PADDING = " \t\n\r\v\f\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
NUMERIC_KINDS = "biuf"  # numpy's kinds of dtype: boolean, signed integer, unsigned integer, float


@dataclass(frozen=True, eq=False)
class Axis:
    """One index of a table. Entry `e` has the key `keys[codes[e]]`."""

    keys: Sequence[Key]  # each once, in order of appearance
    codes: Ints
    # The lengths of the lists that gave keys by position. Each must turn out to be the size of the set.
    lengths: frozenset[int] = field(default_factory=frozenset)


@dataclass(frozen=True, eq=False)
class Table:
    """The entries of a parameter, or the members of a set, each with the value 1. NaN marks an entry left out.

    If the parameter's values are members of a set, each value is a place in `labels`.
    """

    axes: tuple[Axis, ...]
    values: Floats
    locate: Locator
    labels: Sequence[str] = ()
    origin: str = ""  # the file and the range of cells, if the table was read from cells

    def keys_of(self, entry: int) -> tuple[str, ...]:
        """The entry's keys as a message shows them, with positions counted from 1."""
        keys = (axis.keys[axis.codes[entry]] for axis in self.axes)
        return tuple(key if isinstance(key, str) else str(key + 1) for key in keys)


def axis_of(keys: Sequence[Key], lengths: frozenset[int] = frozenset()) -> Axis:
    """The axis on which entry `e` has the key `keys[e]`."""
    first_entry: dict[Key, int] = {}
    firsts = np.fromiter(map(first_entry.setdefault, keys, count()), np.int64, len(keys))
    code_at_first = np.cumsum(firsts == np.arange(len(keys))) - 1
    return Axis(list(first_entry), code_at_first[firsts], lengths)


def label_axis(values: Sequence[Any]) -> Axis:
    """The axis on which entry `e` has the label `as_label(values[e])`. Each distinct value is converted only once."""
    kinds = set(map(type, values))
    if not kinds <= {str, int, float}:  # as keys of a dictionary, True and 1 would be one
        return axis_of(list(map(as_label, values)))
    raw = axis_of(values)
    texts = list(map(str, raw.keys))
    is_plain = float not in kinds and "".join(texts).isascii()
    texts = [text.strip(PADDING) for text in texts] if is_plain else list(map(as_label, raw.keys))
    if texts == raw.keys:
        return raw
    labels = axis_of(texts)
    return Axis(labels.keys, labels.codes[raw.codes])


def coded_labels(labels: Sequence[str]) -> tuple[Floats, list[str]]:
    """The values and the `labels` of a table whose values are members. An empty label is an entry left out."""
    axis = axis_of(labels)
    places = np.array([place if key else np.nan for place, key in enumerate(axis.keys)], float)
    return places[axis.codes], list(map(str, axis.keys))


def positional_axis(size: int, positions: Ints) -> Axis:
    """The axis of a list of `size` values in set order, on which entry `e` has the key `positions[e]`."""
    return Axis(range(size), positions, frozenset([size]))


def always_at(span: Span | None) -> Locator:
    """The locator of a table whose entries have no places of their own."""
    return lambda entry, axis: span


def as_label(value: Any) -> str:
    """Labels are text; the number 3, or 3.0 as a spreadsheet keeps it, is the label 3."""
    if not isinstance(value, str) and isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)  # one spelling for each accented letter
        text = text.encode(errors="replace").decode()  # a lone surrogate could not be written to any file
    return text.strip(PADDING)


def entries_of(table: Table, entries: Ints) -> Table:
    """The table with only these entries, and only the labels that they use."""
    axes = []
    for axis in table.axes:
        used = axis_of(axis.codes[entries].tolist())
        axes.append(Axis([axis.keys[int(code)] for code in used.keys], used.codes))

    def locate(entry: int, axis: int | None) -> Span | None:
        return table.locate(int(entries[entry]) if entry < len(entries) else 0, axis)

    return replace(table, axes=tuple(axes), values=table.values[entries], locate=locate)


def without_repeats(table: Table) -> Table:
    """The table without the entries that only repeat another, or leave it blank. Entries that disagree stay."""
    keys = list(zip(*(axis.codes.tolist() for axis in table.axes))) or [()] * len(table.values)
    is_blank = np.isnan(table.values).tolist()
    given = {key for key, blank in zip(keys, is_blank) if not blank}
    first: dict[tuple[Any, ...], int] = {}
    for entry, (key, value, blank) in enumerate(zip(keys, table.values.tolist(), is_blank)):
        if not (blank and key in given):
            first.setdefault((key, None if blank else value), entry)
    return entries_of(table, np.fromiter(first.values(), np.int64, len(first)))


def joined(tables: Sequence[Table]) -> Table:
    """One table with the entries of several, which are all by label."""
    starts = np.cumsum([0, *(len(table.values) for table in tables)])[:-1]
    axes = []
    for parts in zip(*(table.axes for table in tables)):
        keys = axis_of([key for part in parts for key in part.keys])
        offsets = np.cumsum([0, *(len(part.keys) for part in parts)])
        axes.append(Axis(keys.keys, keys.codes[np.concatenate([part.codes + at for part, at in zip(parts, offsets)])]))
    label_offsets = np.cumsum([0, *(len(table.labels) for table in tables)])

    def locate(entry: int, axis: int | None) -> Span | None:
        number = int(np.searchsorted(starts, entry, side="right")) - 1
        return tables[number].locate(entry - int(starts[number]), axis)

    more = f" and {len(tables) - 1:,} more parts" if len(tables) > 2 else f" and {tables[-1].origin}"
    return Table(
        axes=tuple(axes),
        values=np.concatenate([table.values + at for table, at in zip(tables, label_offsets)]),
        locate=locate,
        labels=[label for table in tables for label in table.labels],
        origin=tables[0].origin + more,
    )
