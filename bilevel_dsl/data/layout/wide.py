"""A wide table: some indices run down its side, and the others across its top."""

from collections.abc import Sequence

import numpy as np

from bilevel_dsl.data.findings import Claim
from bilevel_dsl.data.grid import Cell
from bilevel_dsl.data.headers import Symbol, is_value_header, label_names
from bilevel_dsl.data.known import Fit
from bilevel_dsl.data.layout.block import Block, Cells, Picks, as_ints, run_on
from bilevel_dsl.data.layout.body import Side, entry_rows, refuse_overflow, without_units_row
from bilevel_dsl.data.layout.gaps import doubt_gaps
from bilevel_dsl.data.layout.indices import Line, assign_lines, column_line, distinct_labels
from bilevel_dsl.data.layout.margins import find_margins
from bilevel_dsl.data.layout.reading import Reading
from bilevel_dsl.data.layout.signs import SEARCHED_ROWS, holds_values
from bilevel_dsl.data.layout.strangers import doubt_strangers
from bilevel_dsl.data.layout.sums import find_sums
from bilevel_dsl.data.layout.tables import no_labels, table_of_values
from bilevel_dsl.data.layout.wide_header import WideHeader, wide_header
from bilevel_dsl.data.table import as_label
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import ModelError, Span


def misfit(block: Block, node: Symbol) -> ModelError:
    mend = f"Use the header {','.join((*label_names(node), node.name))}."
    return ModelError(f"this table does not fit '{node.name}'", block.at(0), mend)


def read_wide(reading: Reading, block: Block, node: ast.Param, claim: Claim, side_titles: Sequence[Cell] = ()) -> None:
    """`side_titles` are for side columns whose titles stand outside the block."""
    down, across, order = wide_sides(reading, block, node, side_titles)
    reading.add(node, table_of_values(reading, block, node, down, across, order), claim)


def read_row(reading: Reading, block: Block, node: ast.Param, claim: Claim, first: int) -> None:
    """All indices across the top, and below them one row of values from the column `first` on."""
    *label_rows, row = range(block.height)
    columns = _value_columns(block, node, [row], range(first, block.width))
    if len(label_rows) != len(node.domain.indices) or not columns:
        raise misfit(block, node)
    refuse_overflow(block, label_rows, [row])
    titles = [block.cells[label_row, 0] if first else "" for label_row in label_rows]
    lines = [_row_line(block, *each, columns) for each in zip(label_rows, titles)]
    order = assign_lines(reading, node, lines)
    if order is None:
        raise misfit(block, node)
    indices = [node.domain.names[order.index(number)] for number in range(len(order))]
    across = _across(reading, block, label_rows, indices, columns, [row])
    if first:
        reading.strike(block.part(columns=[0]))
        _doubt_row_title(reading, block, node, lines[0])
    reading.add(node, table_of_values(reading, block, node, no_labels([row]), across, order), claim)


def _doubt_row_title(reading: Reading, block: Block, node: ast.Param, top: Line) -> None:
    """`plant,min,max` over `north,1,2` may as well be one member with two numbers."""
    title = block.cells[-1, 0]
    index = node.domain.names[0]
    is_expected = title == "" or top.title == "" or reading.names.symbol(title) is node or is_value_header(title)
    if not is_expected and reading.known.fit(index, top.labels(), node.name) != Fit.GOOD:
        reading.guess_order()
        message = f"the labels across are read as members of '{index}', and '{excerpt(as_label(title))}' is not"
        reading.warn(message, block.at(block.height - 1, 0), f"If that is right, begin this row with {node.name}.")


def wide_sides(
    reading: Reading, block: Block, node: Symbol, side_titles: Sequence[Cell] = ()
) -> tuple[Side, Side, list[int]]:
    """The labels down and across, and for each index which of them are its own. Margins are read on the way."""
    if block.width < len(label_names(node)):
        raise misfit(block, node)
    header = wide_header(reading.names, block, node)
    if any(side_titles):
        header = header._replace(side_titles=list(side_titles), row_titles=header.side_titles[-1:])
    side = header.side_columns
    body = as_ints(range(header.height, block.height))
    refuse_overflow(block, range(header.height), body)
    first = (
        min(side) if max(side) < block.width - 1 else 0
    )  # what stands before the labels, such as a count, is no data
    columns = [column for column in range(first, block.width) if column not in side]
    if isinstance(node, ast.Param) and not node.within:
        body = without_units_row(reading, block, body, columns)
    columns = _value_columns(block, node, body, columns)
    columns = [column for column in columns if block.filled[:, column].any()]
    if not columns:
        raise misfit(block, node)

    order = _order(reading, block, node, header, body, columns)
    indices = [label_names(node)[order.index(number)] for number in range(len(order))]
    down_indices, across_indices = indices[: len(side)], indices[len(side) :]
    is_flat = len(header.label_rows) == 1
    titles = block.cells[header.label_rows[0]]
    column_titles = {column: (header.label_rows[0], column) for column in columns if is_flat}
    row_titles = {row: (row, side[0]) for row in (*body[:1], *body[-3:]) if len(side) == 1}
    right, bottom = find_margins(reading, block, node.name, column_titles, row_titles, down_indices, across_indices)
    columns = [column for column in columns if column not in right]
    body = body[~np.isin(body, list(bottom))]

    down = entry_rows(reading, block, body, side, down_indices, columns)
    across = _across(reading, block, header.label_rows, across_indices, columns, down.lines)
    _strike_sums(reading, block, body, down, columns, across)
    reading.strike(block.part(range(header.label_rows[0], header.height), side))
    for column, margin in right.items():
        reading.strike(block.part(header.label_rows, [column]))
        table = table_of_values(reading, block, margin, down, no_labels([column]))
        reading.add(margin, table, reading.claim_of(titles[column]))
    for row, margin in bottom.items():
        reading.strike(block.part([row], side))
        table = table_of_values(reading, block, margin, no_labels([row]), across)
        reading.add(margin, table, reading.claim_of(block.cells[row, side[0]]))
    return down, across, order


def _value_columns(block: Block, node: Symbol, body: Picks, columns: Picks) -> list[int]:
    """The columns without those of text, such as full names beside the labels. These are left unread."""
    if isinstance(node, ast.Set) or node.within:
        return list(columns)
    return [column for column in columns if holds_values(block, body, column)] or list(columns)


def _row_line(block: Block, row: int, title: Cell, columns: Sequence[int]) -> Line:
    labels = block.spread[row, columns].tolist()
    return Line(title, block.at(row, columns[0]), lambda: distinct_labels(labels), is_across=True)


def _order(
    reading: Reading, block: Block, node: Symbol, header: WideHeader, body: Picks, columns: list[int]
) -> list[int]:
    """For each index, its place among the side columns and then the rows of labels."""
    names = reading.names

    def without_margins(line: Line) -> Line:
        def labels() -> list[str]:
            every = line.labels()
            margins = set(filter(names.param, every[:SEARCHED_ROWS] + every[-SEARCHED_ROWS:]))
            return [label for label in every if label not in margins] or every

        return line._replace(labels=labels)

    top = header.height - 1
    lines = [column_line(block, top, body, *each) for each in zip(header.side_columns, header.side_titles)]
    lines += [_row_line(block, *each, columns) for each in zip(header.label_rows, header.row_titles)]
    lines = list(map(without_margins, lines))
    corner = lines[0]
    is_titled = corner.title == "" or names.heads_labels(corner.title) or names.symbol(corner.title)
    if not is_titled and not corner.is_text and len(body):
        index = label_names(node)[0]
        if reading.known.fit(index, corner.labels(), node.name) != Fit.GOOD:
            reading.guess_order()
            mend = f"If they are, head the column '{index}'; if not, add a column of labels."
            reading.warn("this column's numbers are read as labels", corner.span, mend)
    order = assign_lines(reading, node, lines)
    if order is None:
        raise misfit(block, node)
    return _against_corner(reading, node, lines, order)


def _against_corner(reading: Reading, node: Symbol, lines: list[Line], order: list[int]) -> list[int]:
    """A corner may name the labels to its right, and not those below it. The sets' members show that."""
    if len(lines) != 2 or lines[1].title != "" or not reading.names.sets_named(lines[0].title):
        return order
    known = reading.known
    down, across = (label_names(node)[order.index(number)] for number in (0, 1))
    reading.ask_again()
    if not (known.knows(down, besides=node.name) or known.knows(across, besides=node.name)):
        return order
    side, top = lines[0].labels(), lines[1].labels()
    as_titled = {known.fit(down, side, node.name), known.fit(across, top, node.name)}
    swapped = {known.fit(down, top, node.name), known.fit(across, side, node.name)}
    if Fit.GOOD in as_titled or Fit.BAD not in as_titled or Fit.BAD in swapped or Fit.GOOD not in swapped:
        return order
    message = (
        f"for '{node.name}', read the labels across as '{down}' and those below as '{across}', going by the labels"
    )
    reading.warn(message, lines[0].span, f"Write {across} in the corner, which names the labels below it.")
    return order[::-1]


def _across(
    reading: Reading, block: Block, rows: list[int], indices: Sequence[str], columns: Picks, body: Picks
) -> Side:
    """The columns that are entries, with their labels. An upper row's label runs on over the empty cells after it."""
    lines = as_ints(columns)
    labels: Cells = block.spread[np.ix_(as_ints(rows), lines)].T.copy()
    for position in range(len(rows) - 1):
        labels[:, position] = run_on(labels[:, position])
    values = block.spread[np.ix_(as_ints(body), lines)].T
    are_sums = find_sums(reading, indices, labels, values, lambda line, at: block.at(rows[at], lines[line]))
    reading.strike(block.part([*rows, *body], lines[are_sums]))
    entries = Side(lines[~are_sums], rows, labels[~are_sums])
    follows_gap = np.diff((block.source_columns - np.arange(block.width))[entries.lines], prepend=0) > 0

    def span_at(line: int, position: int = -1) -> Span:
        return block.at(rows[position], entries.lines[line])

    doubt_gaps(reading, indices, entries.labels, follows_gap, span_at, "column")
    doubt_strangers(reading, indices, entries.labels, values[~are_sums], span_at)
    return entries


def _strike_sums(reading: Reading, block: Block, body: Picks, down: Side, columns: list[int], across: Side) -> None:
    """The cells at which rows and columns of sums cross belong to both warnings."""
    reading.strike(block.part(np.setdiff1d(body, down.lines), np.setdiff1d(columns, across.lines)))
