"""Names of rows, columns and followers, worked out on demand from a declaration and a position."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints, Mask
from bilevel_dsl.problem.errors import Diagnostic, Span
from bilevel_dsl.problem.printable import printable

Member = tuple[str, tuple[str, ...]]  # a declaration's name, and one member's labels
Namer = Callable[[], list[Member]]  # names a run of rows or columns, when asked


def renamed(namer: Namer, positions: Ints, suffix: str) -> Namer:
    """Return a namer for the members of `namer` at the positions, with the suffix added to each name."""

    def members() -> list[Member]:
        known = namer() if len(positions) else []
        return [(known[at][0] + suffix, known[at][1]) for at in positions.tolist()]

    return members


def display(member: Member) -> str:
    """Return a member as the user writes it, such as `y(1,2)`, with any control character spelled out."""
    name, labels = member
    return printable(f"{name}({','.join(labels)})" if labels else name)


@dataclass(frozen=True, eq=False)
class Family:
    """One declaration's members, which take consecutive positions among the rows, the columns or the followers.

    Attributes:
        name: The declaration's name.
        start: The position of the first member.
        size: The number of members. A filter can make it less than the product of the sets' sizes.
        indices: The name of each index.
        sets: For each index, all the labels of its set.
        positions: For each index, where each member's label is in that set.
        player: The name of the player whose block holds the declaration.
        description: The description that the user gave, if any.
        span: The declaration's place in the model.
        is_helper: Whether lowering added it. Results leave it out.
    """

    name: str
    start: int
    size: int = 1
    indices: tuple[str, ...] = ()
    sets: tuple[Sequence[str], ...] = ()
    positions: tuple[Ints, ...] = ()
    player: str = ""
    description: str = ""
    span: Span | None = None
    is_helper: bool = False

    @property
    def slice(self) -> slice:
        """The positions of the members."""
        return slice(self.start, self.start + self.size)

    def labels(self, member: int) -> tuple[str, ...]:
        """Return the labels of one member, counted from 0 within the family."""
        return tuple(labels[position[member]] for labels, position in zip(self.sets, self.positions))

    def all_labels(self) -> list[tuple[str, ...]]:
        """Return the labels of every member, in order."""
        columns = [np.array(labels, object)[position].tolist() for labels, position in zip(self.sets, self.positions)]
        return list(zip(*columns)) if columns else [()] * self.size

    def nest(self, values: Floats) -> Any:
        """Return the family's part of `values`: a number if it has no indices, or else nested dictionaries by label."""
        own = (values[self.slice] + 0.0).tolist()  # adding 0.0 turns -0.0 into 0.0
        if not self.indices:
            return own[0]
        root: dict[str, Any] = {}
        if not self.size:
            return root
        last_labels = np.array(self.sets[-1], object)[self.positions[-1]].tolist()
        for run in _runs(self.positions[:-1], self.size):
            node = root
            for label in self.labels(run.start)[:-1]:
                node = node.setdefault(label, {})
            node.update(zip(last_labels[run], own[run]))
        return root


def _runs(keys: Sequence[Ints], size: int) -> Iterator[slice]:
    """Return the runs of consecutive items, out of `size`, on which none of the keys changes."""
    changed = np.zeros(size - 1, bool)
    for key in keys:
        changed |= key[1:] != key[:-1]
    edges = [0, *(np.flatnonzero(changed) + 1).tolist(), size]
    return map(slice, edges, edges[1:])


@dataclass(frozen=True, eq=False)
class Catalog:
    """The names of all rows, all columns or all followers, as families in the order of their positions."""

    families: tuple[Family, ...] = ()

    def __iter__(self) -> Iterator[Family]:
        return iter(self.families)

    @cached_property
    def _starts(self) -> list[int]:
        return [family.start for family in self.families]

    @cached_property
    def helpers(self) -> Mask:
        """Which positions belong to helpers."""
        return np.repeat([family.is_helper for family in self], [family.size for family in self]).astype(bool)

    def family_of(self, position: int) -> Family:
        """Return the family that holds the position."""
        return self.families[bisect_right(self._starts, position) - 1]

    def member(self, position: int) -> Member:
        """Return the name and the labels at the position."""
        family = self.family_of(position)
        return family.name, family.labels(position - family.start)

    def name(self, position: int) -> str:
        """Return the name at the position as the user writes it, such as `y(1,2)`."""
        return display(self.member(position))

    def span(self, position: int) -> Span | None:
        """Return the place in the model of the declaration that holds the position."""
        return self.family_of(position).span

    def family_names(self, positions: Ints) -> list[str]:
        """Return the names of the families that hold any of the positions."""
        numbers = np.unique(np.searchsorted(self._starts, positions, side="right") - 1)
        return [self.families[number].name for number in numbers]

    def selected(self, positions: Ints) -> "Catalog":
        """Return the names at the positions, which are in rising order and may repeat, numbered afresh."""
        families = []
        for family in self.families:
            start, end = np.searchsorted(positions, [family.start, family.start + family.size]).tolist()
            members = positions[start:end] - family.start
            places = tuple(place[members] for place in family.positions)
            families.append(replace(family, start=start, size=len(members), positions=places))
        return Catalog(tuple(families))

    def members(self) -> list[Member]:
        """Return the name and the labels at every position, in order. This method serves as a `Namer`."""
        return [(family.name, labels) for family in self.families for labels in family.all_labels()]


class NamePool:
    """Hands out names that differ from all that it has seen."""

    def __init__(self, taken: Sequence[str] | set[str] | frozenset[str] = ()) -> None:
        self._taken = set(taken)
        self._last_suffix: dict[str, int] = {}

    def fresh(self, wanted: str) -> str:
        """Return `wanted`, or if that is taken the first free one of `wanted_2`, `wanted_3` and so on."""
        name = wanted
        while name in self._taken:
            suffix = self._last_suffix.get(wanted, 1) + 1
            self._last_suffix[wanted] = suffix
            name = f"{wanted}_{suffix}"
        self._taken.add(name)
        return name


def first_offender(where: Mask, names: Catalog, message: str, mend: str = "") -> Diagnostic | None:
    """Return a diagnostic about the first masked position, with its name for the {} in `message`, or else None."""
    if not where.any():
        return None
    position = int(np.argmax(where))
    family, name = names.family_of(position), names.name(position)
    if family.is_helper and family.description:
        name = f"the helper {name} ({family.description})"
    return Diagnostic(message.format(name), family.span, mend)
