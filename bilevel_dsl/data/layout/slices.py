"""A parameter kept as several tables, one for each member of a set, under titles such as `cost 2025` or `year 2025`."""

import re
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from bilevel_dsl.data.findings import Claim
from bilevel_dsl.data.grid import Cell
from bilevel_dsl.data.headers import HeaderNames, takes_data
from bilevel_dsl.data.layout.block import Block
from bilevel_dsl.data.layout.named import read_named
from bilevel_dsl.data.layout.reading import Reading
from bilevel_dsl.data.table import Axis, Table
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import Span

_JOINT = re.compile(r"[\s_.:=,\[(-]+")
_MOST_JOINTS = 6  # words in a name


class Slice(NamedTuple):
    """The entries of `node` that have this label for the index at `position`."""

    node: ast.Param
    position: int
    label: str
    is_index_named: bool


def name_and_label(names: HeaderNames, cell: Cell) -> tuple[ast.Set | ast.Param, str] | None:
    """A set's or a parameter's name, and the label that follows it in the cell. The longest name counts."""
    if not isinstance(cell, str) or names.strict_symbol(cell):
        return None
    for joint in reversed(list(islice(_JOINT.finditer(cell), _MOST_JOINTS))):
        node, label = names.strict_symbol(cell[: joint.start()]), cell[joint.end() :].rstrip(")]")
        if node is not None and label:
            return node, label
    return None


def find_slice(names: HeaderNames, block: Block, title: Cell, namesake: ast.Set | ast.Param | None) -> Slice | None:
    """What the title makes of a wide table whose header has room for one index too few."""
    named, label = name_and_label(names, title) or (None, "")
    node = named if isinstance(named, ast.Param) else namesake
    if named is None or not isinstance(node, ast.Param) or not takes_data(node) or node.within or block.height < 2:
        return None
    indices = node.domain.names
    side_count = len(indices) - 2
    if side_count < 1 or block.width <= side_count or not block.filled[0, side_count:].all():
        return None
    down = names.named_positions(block.cells[0].tolist(), node)
    has_more_labels = not block.numeric[1:, side_count].any() or not block.filled[1, 0]
    if len(down) > side_count or has_more_labels or len(set(block.cells[0])) < block.width:
        return None
    free = [position for position in range(len(indices)) if position not in down]
    if isinstance(named, ast.Param):
        return Slice(node, free[-1], label, is_index_named=False)
    position = next((at for at in free if names.model.root(indices[at]) == named.name), None)
    return None if position is None else Slice(node, position, label, is_index_named=True)


def read_slice(reading: Reading, block: Block, part: Slice, span: Span) -> None:
    """`span` is the place of the title."""
    node, position, label, is_index_named = part
    index = node.domain.names[position]
    if not is_index_named and not reading.known.has(index, label):
        reading.guess_order()
        message = f"for '{node.name}', read '{excerpt(label)}' as a member of '{index}', by position alone"
        reading.warn(message, span, f"If that is right, list the members of '{index}'.")
    others = node.domain.indices[:position] + node.domain.indices[position + 1 :]
    first = len(reading.found)
    read_named(reading, block, replace(node, domain=ast.Domain(others), written=()), Claim.STRICT)
    for found in reading.found[first:]:
        if found.name == node.name:
            found.table = _with_axis(found.table, position, label, span)
            found.is_part = True


def _with_axis(table: Table, position: int, label: str, span: Span) -> Table:
    def locate(entry: int, axis: int | None) -> Span | None:
        if axis == position:
            return span
        return table.locate(entry, axis if axis is None or axis < position else axis - 1)

    axis = Axis([label][: len(table.values)], np.zeros(len(table.values), np.int64))
    return replace(table, axes=(*table.axes[:position], axis, *table.axes[position:]), locate=locate)
