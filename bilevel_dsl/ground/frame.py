"""A table of index values: one row for each combination that an expression is evaluated at."""

from dataclasses import dataclass

import numpy as np

from bilevel_dsl.problem import limits
from bilevel_dsl.problem.arrays import Ints, ranges
from bilevel_dsl.problem.errors import Span


@dataclass(frozen=True, eq=False)
class Frame:
    size: int
    positions: dict[str, Ints]
    parent: Ints  # for each row, its row in the frame that a sum started from

    @staticmethod
    def unit() -> "Frame":
        return Frame(1, {}, np.zeros(1, np.int64))

    def as_parent(self) -> "Frame":
        return Frame(self.size, self.positions, np.arange(self.size))

    def take(self, rows: Ints, new: dict[str, Ints] | None = None) -> "Frame":
        positions = {name: position[rows] for name, position in self.positions.items()}
        return Frame(len(rows), positions | (new or {}), self.parent[rows])

    def cross(self, index: str, count: int) -> "Frame":
        positions = {name: np.repeat(position, count) for name, position in self.positions.items()}
        positions[index] = np.tile(np.arange(count), self.size)
        return Frame(self.size * count, positions, np.repeat(self.parent, count))

    def join(self, names: list[str], members: "Members", span: Span | None) -> "Frame":
        """Bind the unbound ones of `names` to the members that agree with the bound ones."""
        bound = [axis for axis, name in enumerate(names) if name in self.positions]
        sizes = [members.shape[axis] for axis in bound]
        columns = members.positions()
        theirs = encode([columns[axis] for axis in bound], sizes, len(members.codes))
        ours = encode([self.positions[names[axis]] for axis in bound], sizes, self.size)
        order = np.argsort(theirs, kind="stable")
        starts = np.searchsorted(theirs[order], ours)
        counts = np.searchsorted(theirs[order], ours, side="right") - starts
        limits.within_limit(int(counts.sum()), limits.GROUND_ENTRIES, "combinations of indices", span)
        rows, items = ranges(starts, counts)
        return self.take(rows, {name: columns[k][order[items]] for k, name in enumerate(names) if k not in bound})


@dataclass(frozen=True, eq=False)
class Members:
    """Some combinations of labels, each as its sorted position in the full product of the sets."""

    shape: tuple[int, ...]
    codes: Ints

    def positions(self) -> list[Ints]:
        return decode(self.codes, self.shape)


def encode(positions: list[Ints], shape: list[int] | tuple[int, ...], count: int) -> Ints:
    codes = positions[0] if positions else np.zeros(count, np.int64)
    for position, size in zip(positions[1:], shape[1:]):
        codes = codes * size
        codes += position
    return codes


def decode(codes: Ints, shape: tuple[int, ...]) -> list[Ints]:
    positions = []
    for size in reversed(shape):
        codes, position = np.divmod(codes, max(size, 1))
        positions.append(position)
    return positions[::-1]
