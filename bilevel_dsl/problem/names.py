"""Names of rows, columns and followers, worked out on demand from a declaration and a position."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints, Mask
from bilevel_dsl.problem.errors import Diagnostic, Span

Member = tuple[str, tuple[str, ...]]  # a declaration's name, and one member's labels
Namer = Callable[[], list[Member]]


def renamed(namer: Namer, positions: Ints, suffix: str) -> Namer:
    """Names for things derived from some of another namer's members."""

    def members() -> list[Member]:
        known = namer() if len(positions) else []
        return [(known[at][0] + suffix, known[at][1]) for at in positions.tolist()]

    return members


def display(member: Member) -> str:
    name, labels = member
    return f"{name}({','.join(labels)})" if labels else name


@dataclass(frozen=True, eq=False)
class Family:
    """One declaration's members, which take consecutive positions from `start`."""

    name: str
    start: int
    size: int = 1
    indices: tuple[str, ...] = ()
    sets: tuple[Sequence[str], ...] = ()
    positions: tuple[Ints, ...] = ()
    player: str = ""
    description: str = ""
    span: Span | None = None

    @property
    def slice(self) -> slice:
        return slice(self.start, self.start + self.size)

    def labels(self, member: int) -> tuple[str, ...]:
        return tuple(labels[position[member]] for labels, position in zip(self.sets, self.positions))

    def all_labels(self) -> list[tuple[str, ...]]:
        columns = [np.array(labels, object)[position].tolist() for labels, position in zip(self.sets, self.positions)]
        return list(zip(*columns)) if columns else [()] * self.size

    def nest(self, values: Floats) -> Any:
        """The family's share of `values`, as a number or as dictionaries by label."""
        own = (values[self.slice] + 0.0).tolist()
        if not self.indices:
            return own[0]
        root: dict[str, Any] = {}
        if not self.size:
            return root
        last = np.array(self.sets[-1], object)[self.positions[-1]].tolist()
        changed = np.zeros(self.size - 1, bool)
        for position in self.positions[:-1]:
            changed |= position[1:] != position[:-1]
        edges = [0, *(np.flatnonzero(changed) + 1).tolist(), self.size]
        for run in map(slice, edges, edges[1:]):
            node = root
            for label in self.labels(run.start)[:-1]:
                node = node.setdefault(label, {})
            node.update(zip(last[run], own[run]))
        return root


@dataclass(frozen=True, eq=False)
class Catalog:
    families: tuple[Family, ...] = ()

    def __iter__(self) -> Iterator[Family]:
        return iter(self.families)

    @cached_property
    def _starts(self) -> list[int]:
        return [family.start for family in self.families]

    def family_of(self, position: int) -> Family:
        return self.families[bisect_right(self._starts, position) - 1]

    def member(self, position: int) -> Member:
        family = self.family_of(position)
        return family.name, family.labels(position - family.start)

    def name(self, position: int) -> str:
        return display(self.member(position))

    def span(self, position: int) -> Span | None:
        return self.family_of(position).span

    def members(self) -> list[Member]:
        return [(family.name, labels) for family in self.families for labels in family.all_labels()]


class NamePool:
    """Hands out names that differ from all that it has seen."""

    def __init__(self, taken: Sequence[str] | set[str] | frozenset[str] = ()) -> None:
        self._taken = set(taken)
        self._next: dict[str, int] = {}

    def fresh(self, wanted: str) -> str:
        name = wanted
        while name in self._taken:
            self._next[wanted] = self._next.get(wanted, 1) + 1
            name = f"{wanted}_{self._next[wanted]}"
        self._taken.add(name)
        return name


def first_offender(where: Mask, names: Catalog, message: str, mend: str = "") -> Diagnostic | None:
    """`message` with the first offender's name in place of {}."""
    if not where.any():
        return None
    position = int(np.argmax(where))
    return Diagnostic(message.format(names.name(position)), names.span(position), mend)
