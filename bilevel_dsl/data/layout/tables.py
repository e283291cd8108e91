"""Chosen cells of a block as a table. The readers of the layouts choose them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bilevel_dsl.data.grid import ERROR_VALUES
from bilevel_dsl.data.layout.block import Block, Cells, Picks, as_ints
from bilevel_dsl.data.layout.body import Side
from bilevel_dsl.data.layout.reading import Reading
from bilevel_dsl.data.numbers import error_value_fault, numbers_of
from bilevel_dsl.data.table import Axis, Table, as_label, coded_labels, label_axis
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import ModelError, Span


def no_labels(lines: Picks) -> Side:
    return Side(as_ints(lines), [], np.empty((len(lines), 0), object))


def table_of_labels(reading: Reading, block: Block, down: Side, across: Side, order: Sequence[int] = ()) -> Table:
    """A table with an entry of 1 wherever one of the rows `down` crosses one of the columns `across`.

    Its labels are those of `down` and then those of `across`, unless `order` gives the one for each index.
    """
    height, width = len(down.lines), len(across.lines)
    places: list[Callable[[int], Span]] = []
    axes = []
    for number, column in enumerate(down.holders):
        places.append(lambda entry, column=column: block.at(down.lines[entry // width], column))  # type: ignore[misc]
        axis = _axis(down.labels[:, number], lambda line: places[-1](line * width))
        axes.append(replace(axis, codes=np.repeat(axis.codes, width)))
    for number, row in enumerate(across.holders):
        places.append(lambda entry, row=row: block.at(row, across.lines[entry % width]))  # type: ignore[misc]
        axis = _axis(across.labels[:, number], places[-1])
        axes.append(replace(axis, codes=np.tile(axis.codes, height)))
    if not height * width:
        axes = [label_axis([])] * len(axes)
    order = order or range(len(axes))

    def locate(entry: int, axis: int | None) -> Span:
        if entry >= height * width:  # a message about a table with no entries points at its header
            return block.at(0)
        if axis is None or not axes:
            return block.at(down.lines[entry // width], across.lines[entry % width])
        return places[order[axis]](entry)

    reading.strike(block.part(down.lines, [*down.holders, *across.lines]))
    reading.strike(block.part(across.holders, across.lines))
    source = block.sheet.grid.source.name
    origin = f"{source} {block.part(down.lines, across.lines).area()}" if height and width else source
    return Table(tuple(axes[number] for number in order), np.ones(height * width), locate, origin=origin)


def table_of_values(
    reading: Reading, block: Block, node: ast.Param, down: Side, across: Side, order: Sequence[int] = ()
) -> Table:
    """A parameter's entries, from the cells at which `table_of_labels` has its own."""
    table = table_of_labels(reading, block, down, across, order)
    crossings = np.ix_(down.lines, across.lines)
    cells = block.spread[crossings].ravel()

    def span_at(entry: int) -> Span:
        return table.locate(entry, None) or block.at(0)

    if block.spread is not block.cells and (merged := np.flatnonzero(cells != block.cells[crossings].ravel())).size:
        message = f"a merged cell gives its value to several entries of '{node.name}'"
        reading.warn(message, span_at(int(merged[0])), "If it is their sum, share it out.")
    is_unfilled_form = node.default is not None and not block.sheet.grid.separator  # as a template's sheet may be
    if not len(cells) and not is_unfilled_form:
        reading.warn("the table has no rows", span_at(0))
    if node.within:
        _refuse_errors(cells.tolist(), span_at)
        places, members = coded_labels(list(map(as_label, cells)))
        return replace(table, values=places, labels=members)

    def neighbours() -> list[str | float]:
        columns = [column for column in range(block.width) if column not in down.holders]
        return block.cells[np.ix_(down.lines, as_ints(columns))].ravel().tolist()

    return replace(table, values=numbers_of(cells.tolist(), span_at, block.sheet.grid.separator, neighbours))


def _axis(labels: Cells, span_at: Callable[[int], Span]) -> Axis:
    cells = labels.tolist()
    axis = label_axis(cells)
    if "" in axis.keys:
        line = int(np.argmax(axis.codes == axis.keys.index("")))
        raise ModelError("a label is missing", span_at(line), "Fill it in.")
    if not ERROR_VALUES.isdisjoint(axis.keys):
        _refuse_errors(cells, span_at)
    return axis


def _refuse_errors(cells: list[str | float], span_at: Callable[[int], Span]) -> None:
    for entry, cell in enumerate(cells):
        if cell in ERROR_VALUES:
            raise error_value_fault(cell, span_at(entry))
