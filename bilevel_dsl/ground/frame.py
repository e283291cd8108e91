"""Combinations of indices, as arrays.

A label is known by its *position* in its set. A combination of labels is known by its *code*: its place in the full
product of the sets, with the last index running fastest. Over sets of sizes (3, 4), the positions (2, 1) have the
code 2 * 4 + 1 = 9.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bilevel_dsl.problem.arrays import Ints, Mask, find, ranges


@dataclass(frozen=True, eq=False)
class Frame:
    """A table with one row for each combination of indices at which an expression is evaluated.

    Attributes:
        size: The number of rows.
        positions: For each index in scope, its position in each row.
        parent: For each row, the row of the enclosing frame that it came from. A sum adds up by parent.
    """

    size: int
    positions: dict[str, Ints]
    parent: Ints

    @staticmethod
    def unit() -> "Frame":
        """Return the frame with one row and no indices, in which a scalar is evaluated."""
        return Frame(1, {}, np.zeros(1, np.int64))

    def as_parent(self) -> "Frame":
        """Return the frame in which each row is its own parent, as it is at the start of a sum."""
        return Frame(self.size, self.positions, np.arange(self.size))

    def take(self, rows: Ints, new: dict[str, Ints] | None = None) -> "Frame":
        """Return these rows, which may repeat, with the `new` indices added."""
        positions = {name: position[rows] for name, position in self.positions.items()}
        return Frame(len(rows), positions | (new or {}), self.parent[rows])

    def cross(self, index: str, count: int) -> "Frame":
        """Return each row `count` times, once for each position of a new index."""
        positions = {name: np.repeat(position, count) for name, position in self.positions.items()}
        positions[index] = np.tile(np.arange(count), self.size)
        return Frame(self.size * count, positions, np.repeat(self.parent, count))

    def crossing(self, index: str, count: int) -> "Expansion":
        """Return the expansion that `cross` makes."""
        return Expansion(np.broadcast_to(count, self.size), lambda run: self._run(run).cross(index, count))

    def joining(self, names: list[str], members: "Members") -> "Expansion":
        """Return the expansion into one row for each pair of a row and a member that agree on their shared indices.

        `names` are the members' indices. Those that the frame lacks are added to it. This is a relational join: it
        never forms the full product of the sets.
        """
        bound = [axis for axis, name in enumerate(names) if name in self.positions]
        sizes = [members.shape[axis] for axis in bound]
        row_keys = encode([self.positions[names[axis]] for axis in bound], sizes, self.size)
        if len(bound) == len(names):
            is_member = find(members.codes, row_keys) >= 0
            return Expansion(is_member.astype(np.int64), lambda run: self._run(run).where(is_member[run]))
        member_positions = members.positions
        member_keys = encode([member_positions[axis] for axis in bound], sizes, len(members.codes))

        # Sorted by key, the members that agree with a row are one run.
        order = np.argsort(member_keys, kind="stable")
        sorted_keys = member_keys[order]
        starts = np.searchsorted(sorted_keys, row_keys)
        counts = np.searchsorted(sorted_keys, row_keys, side="right") - starts

        def expanded(run: slice) -> Frame:
            rows, in_sorted = ranges(starts[run], counts[run])
            matched = order[in_sorted]
            new = {name: member_positions[axis][matched] for axis, name in enumerate(names) if axis not in bound}
            return self._run(run).take(rows, new)

        return Expansion(counts, expanded)

    def where(self, kept: Mask) -> "Frame":
        """Return the rows that the mask keeps."""
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def _run(self, rows: slice) -> "Frame":
        parent = self.parent[rows]
        return Frame(len(parent), {name: position[rows] for name, position in self.positions.items()}, parent)

    @staticmethod
    def stacked(frames: Sequence["Frame"]) -> "Frame":
        """Return the rows of one or more frames with the same indices, one frame below the other."""
        if len(frames) == 1:
            return frames[0]
        positions = {name: np.concatenate([each.positions[name] for each in frames]) for name in frames[0].positions}
        parent = np.concatenate([each.parent for each in frames])
        return Frame(len(parent), positions, parent)


class Expansion(NamedTuple):
    """A larger frame that has not been made yet.

    Attributes:
        counts: How many rows each row of the smaller frame turns into.
        of: Makes those of a run of rows.
    """

    counts: Ints
    of: Callable[[slice], Frame]


@dataclass(frozen=True, eq=False)
class Members:
    """Some combinations of labels: a subset, or the members of a declaration that its filter keeps.

    Attributes:
        shape: The size of each set.
        codes: The codes of the combinations, sorted.
    """

    shape: tuple[int, ...]
    codes: Ints

    @cached_property
    def positions(self) -> list[Ints]:
        """For each set, the position of each member's label."""
        return decode(self.codes, self.shape)


def encode(positions: list[Ints], shape: list[int] | tuple[int, ...], count: int) -> Ints:
    """Return the codes of `count` combinations, given their positions in each set. With no sets, every code is 0."""
    codes = positions[0] if positions else np.zeros(count, np.int64)
    for position, size in zip(positions[1:], shape[1:]):
        codes = codes * size
        codes += position
    return codes


def decode(codes: Ints, shape: tuple[int, ...]) -> list[Ints]:
    """Return the positions in each set of the combinations with these codes. This undoes `encode`."""
    positions = []
    for size in reversed(shape):
        codes, position = np.divmod(codes, max(size, 1))  # an empty set has no codes
        positions.append(position)
    return positions[::-1]
