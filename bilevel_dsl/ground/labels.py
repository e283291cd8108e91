"""A set's labels, and the matching of a table's keys with them."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bilevel_dsl.data.table import Axis, Table, as_label
from bilevel_dsl.ground.frame import encode
from bilevel_dsl.problem.arrays import Floats, Ints
from bilevel_dsl.problem.errors import ModelError, Span, suggest
from bilevel_dsl.problem.names import display

_SUGGESTION_POOL = 2000


class LabelSet:
    def __init__(self, name: str, labels: Sequence[str]) -> None:
        self.name, self.labels = name, labels

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def position(self) -> dict[str, int]:
        return {label: position for position, label in enumerate(self.labels)}

    @cached_property
    def numbers(self) -> Floats:
        """Each label as a number, or NaN."""
        return np.array([_number(label) for label in self.labels], float)

    def locate(self, label: str, span: Span | None) -> int:
        if as_label(label) not in self.position:
            mend = suggest(label, self.labels[:_SUGGESTION_POOL], f"Correct it, or add it to the set '{self.name}'.")
            raise ModelError(f"'{label}' is not a member of '{self.name}'", span, mend)
        return self.position[as_label(label)]


def _number(label: str) -> float:
    try:
        return float(label)
    except ValueError:
        return math.nan


def match_table(name: str, table: Table, sets: Sequence[LabelSet]) -> tuple[Ints, Ints]:
    """The sorted codes of a table's entries, and the entry that each came from."""
    positions = [_positions(name, table, k, members) for k, members in enumerate(sets)]
    codes = encode(positions, [len(members) for members in sets], len(table.values))
    if (codes[1:] > codes[:-1]).all():
        return codes, np.arange(len(codes))
    order = np.argsort(codes, kind="stable")
    codes = codes[order]
    repeats = order[1:][codes[1:] == codes[:-1]]
    if len(repeats):
        entry = int(repeats.min())
        message = f"{display((name, table.keys_of(entry)))} is given twice"
        raise ModelError(message, table.locate(entry, 0 if sets else None), "Keep one of the two.")
    return codes, order


def _positions(name: str, table: Table, number: int, members: LabelSet) -> Ints:
    axis: Axis = table.axes[number]
    for length in axis.lengths - {len(members)}:
        message = f"'{name}' has a list of {length} values, but '{members.name}' has {len(members)} members"
        raise ModelError(message, table.locate(0, number), "Give one value for each member, in set order.")
    if isinstance(axis.keys, range):
        return axis.codes
    lookup = np.array([key if isinstance(key, int) else members.position.get(key, -1) for key in axis.keys], np.int64)
    positions = lookup[axis.codes]
    if (positions < 0).any():
        entry = int(np.argmax(positions < 0))
        members.locate(str(axis.keys[axis.codes[entry]]), table.locate(entry, number))
    return positions
