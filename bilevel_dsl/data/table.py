"""Data as read, before it is matched with the model's sets."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints
from bilevel_dsl.problem.errors import Span

Key = str | int  # a label, or a position in set order
Locator = Callable[[int, int | None], Span | None]  # an entry and one of its axes (None: its value) to a place


@dataclass(frozen=True, eq=False)
class Axis:
    keys: Sequence[Key]
    codes: Ints  # each entry's key
    lengths: frozenset[int] = field(default_factory=frozenset)  # of the lists that gave positions


@dataclass(frozen=True, eq=False)
class Table:
    """Entries of a parameter, or members of a set. A value of NaN is an entry left out."""

    axes: tuple[Axis, ...]
    values: Floats
    locate: Locator

    def keys_of(self, entry: int) -> tuple[str, ...]:
        keys = (axis.keys[axis.codes[entry]] for axis in self.axes)
        return tuple(key if isinstance(key, str) else str(key + 1) for key in keys)


def axis_of(keys: Sequence[Key], lengths: frozenset[int] = frozenset()) -> Axis:
    numbers: dict[Key, int] = {}
    codes = np.fromiter((numbers.setdefault(key, len(numbers)) for key in keys), np.int64, len(keys))
    return Axis(list(numbers), codes, lengths)


def as_label(value: Any) -> str:
    """Labels are text; the number 3, or 3.0 as a spreadsheet keeps it, is the label 3."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = str(value)
    return (text if text.isascii() else unicodedata.normalize("NFC", text).encode(errors="replace").decode()).strip()
