"""Which column or header row of labels belongs to which index.

Titles decide first, and then the labels themselves, if the sets' members are known. What is left is matched by
position, with a warning.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import permutations
from math import perm
from typing import NamedTuple

import numpy as np

from bilevel_dsl.data.grid import Cell
from bilevel_dsl.data.headers import Symbol, in_order_of_direction, label_names
from bilevel_dsl.data.known import Fit
from bilevel_dsl.data.layout.block import Block, Picks, as_ints
from bilevel_dsl.data.layout.reading import Reading
from bilevel_dsl.data.layout.sums import is_total
from bilevel_dsl.data.table import as_label
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.problem.errors import Span

_MOST_ORDERS = 5040  # that are tried against the members; seven lines have so many


class Line(NamedTuple):
    """A column, or a header row, that may hold labels."""

    title: Cell
    span: Span
    labels: Callable[[], list[str]]  # the distinct ones
    is_text: bool = True
    is_across: bool = False

    def __str__(self) -> str:
        if self.is_across:
            return f"the labels across row {self.span.line}"
        return f"the column '{excerpt(as_label(self.title))}'" if self.title != "" else f"column {self.span.column}"


def distinct_labels(cells: Sequence[Cell]) -> list[str]:
    labels = map(as_label, dict.fromkeys(cells))
    return [label for label in labels if label and not is_total(label)]


def column_line(block: Block, header: int, body: Picks, column: int, title: Cell | None = None) -> Line:
    """The labels down a column. Those in rows that hold nothing else may be notes, and are left out."""
    rows = as_ints(body)
    if not block.is_lone[rows].all():
        rows = rows[~block.is_lone[rows]]
    return Line(
        title=block.spread[header, column] if title is None else title,
        span=block.at(header, column),
        labels=lambda: distinct_labels(block.cells[rows, column].tolist()),
        is_text=bool(np.any(block.filled[rows, column] & ~block.numeric[rows, column])),
    )


def assign_lines(
    reading: Reading, node: Symbol, lines: Sequence[Line], named: Mapping[int, int] | None = None
) -> list[int] | None:
    """The line for each of the node's indices, or None if that cannot be told. `named` has those known already."""
    indices = label_names(node)
    if named is None:
        named = reading.names.named_positions([line.title for line in lines], node)
    unnamed = [position for position in range(len(indices)) if position not in named]
    free = [number for number in range(len(lines)) if number not in named.values()]
    if len(free) < len(unnamed):
        return None
    chosen = _choose(reading, node, [indices[position] for position in unnamed], [lines[number] for number in free])
    if chosen is None:
        reading.guess_order()
        return None
    line_of = {**named, **{position: free[choice] for position, choice in zip(unnamed, chosen)}}
    return [line_of[position] for position in range(len(indices))]


def _choose(reading: Reading, node: Symbol, indices: list[str], lines: list[Line]) -> list[int] | None:
    """A line for each of the indices, none of which a title names."""
    if not indices:
        return []
    if len(lines) == 1:
        _doubt_title(reading, node, indices[0], lines[0])
        return [0]
    usual = _by_position(len(indices), lines)
    roots = [reading.names.model.root(index) for index in indices]
    if len(lines) == len(indices) and len(set(roots)) == 1 and lines[-1].is_across:
        return usual  # a square table goes from its rows to its columns
    best, usual_is_refuted = _by_members(reading, node, indices, lines, usual)
    if best is not None and (best == usual or len(lines) > len(indices)):
        return best
    if best is not None and usual_is_refuted:
        _say(reading, node, indices, [lines[number] for number in best], "going by their labels")
        return best
    if usual is not None:
        reading.guess_order()
        _say(reading, node, indices, [lines[number] for number in usual], "by position alone")
    return usual


def _by_position(count: int, lines: list[Line]) -> list[int] | None:
    """The lines in their order. If there are too many, those of text, if these are just enough."""
    numbers = [number for number, line in enumerate(lines) if line.is_text or len(lines) == count]
    if len(numbers) != count:
        return None
    return [numbers[at] for at in in_order_of_direction([lines[number].title for number in numbers])]


def _by_members(
    reading: Reading, node: Symbol, indices: list[str], lines: list[Line], usual: list[int] | None
) -> tuple[list[int] | None, bool]:
    """The only order that fits the known members best, if there is one, and whether they speak against the usual."""
    if perm(len(lines), len(indices)) > _MOST_ORDERS or not any(map(reading.known.knows, indices)):
        return None, False
    samples = [line.labels() for line in lines]
    fits = [[reading.known.fit(index, labels, node.name) for labels in samples] for index in indices]

    def fits_of(order: Sequence[int]) -> list[Fit]:
        return [fits[position][number] for position, number in enumerate(order)]

    scores = {order: sum(fits_of(order)) for order in permutations(range(len(lines)), len(indices))}
    highest = max(scores.values())
    best = [list(order) for order, score in scores.items() if score == highest]
    is_refuted = usual is not None and Fit.BAD in fits_of(usual)
    return (best[0] if len(best) == 1 and Fit.GOOD in fits_of(best[0]) else None), is_refuted


def _say(reading: Reading, node: Symbol, indices: list[str], lines: list[Line], reason: str) -> None:
    matches = " and ".join(f"{line} as '{index}'" for line, index in zip(lines, indices))
    down = [index for line, index in zip(lines, indices) if not line.is_across]
    where = "the corner" if len(down) < len(lines) else "the header"
    mend = f"If that is right, write {','.join(down or indices)} in {where}; if not, write the names that are."
    reading.warn(f"for '{node.name}', read {matches}, {reason}", lines[0].span, mend)


def _doubt_title(reading: Reading, node: Symbol, index: str, line: Line) -> None:
    """The only line that is left needs no title, but it should not have another set's."""
    others = reading.names.sets_named(line.title)
    model = reading.names.model
    if others and not reading.names.names_set_of(line.title, index) and not any(map(model.is_subset, others)):
        reading.guess_order()
        message = f"for '{node.name}', read {line} as '{index}' by position alone, though it names another set"
        reading.warn(message, line.span, f"If that is right, head it '{index}'.")
