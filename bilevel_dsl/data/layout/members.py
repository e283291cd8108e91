"""A set's members: a list down a column or along a row, or for a subset a matrix of marks."""

import numpy as np

from bilevel_dsl.data.findings import Claim
from bilevel_dsl.data.headers import HeaderNames, label_names
from bilevel_dsl.data.layout.block import Block, Cells, Mask
from bilevel_dsl.data.layout.body import Side, entry_rows
from bilevel_dsl.data.layout.indices import assign_lines, column_line
from bilevel_dsl.data.layout.reading import Reading
from bilevel_dsl.data.layout.signs import SEARCHED_ROWS, form_of, title_count
from bilevel_dsl.data.layout.tables import no_labels, table_of_labels
from bilevel_dsl.data.layout.wide import wide_sides
from bilevel_dsl.data.numbers import truth_of
from bilevel_dsl.data.table import as_label, entries_of
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.data.words import SHORT_NAME, words_of
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import ModelError

_TICKS = {"x": True, "✓": True, "✔": True, "y": True, "n": False, "-": False, "": False}
_ROWS_FROM_TITLE = 2  # to the header
_GENERAL_TITLES = (["name"], ["id"], ["label"], ["member"], ["code"], ["value"], ["element"])


def marks_of(cells: Cells) -> Mask | None:
    """Which of the cells say yes, or None unless all are marks such as x, 1, TRUE, no or nothing."""
    said = {cell: _TICKS.get(str(cell).lower(), truth_of(cell or 0.0)) for cell in set(cells.ravel().tolist())}
    if None in said.values():
        return None
    return np.array([said[cell] for cell in cells.ravel()], bool).reshape(cells.shape)


def neighbouring_lists(names: HeaderNames, block: Block) -> list[ast.Set]:
    """The set over each column, if the columns are lists of their own and not the pairs of some subset."""
    titles = block.cells[0].tolist()
    sets = [node for node in map(names.symbol, titles) if isinstance(node, ast.Set) and not node.domain.indices]
    if not 1 < len({node.name for node in sets}) == block.width:
        return []
    lengths = block.filled.sum(axis=0).tolist()
    have_repeats = any(len(set(column) - {""}) < length for column, length in zip(block.cells.T.tolist(), lengths))
    are_plurals = all(as_label(title).casefold().endswith("s") for title in titles)
    return sets if not have_repeats and (are_plurals or len(set(lengths)) > 1) else []


def read_members(reading: Reading, block: Block, node: ast.Set, claim: Claim) -> int:
    """Read the members, and return the row at which their table begins."""
    names = reading.names
    arity = len(label_names(node))
    top = title_count(block) if arity > 1 else 0
    if arity == 2 and _is_matrix(reading, block.below(top), node):
        _read_matrix(reading, block.below(top), node, claim)
        return top
    header = _named_header(reading, block, node)
    if header is not None and not _is_along_row(block.below(header), arity):
        _read_columns(reading, block.below(header), node, claim, has_header=True)
        if header:
            _doubt_titles(reading, block, header, node)
        return header
    top = header if header is not None else title_count(block) if block.width > 1 else 0
    table = block.below(top)
    if _is_along_row(table, arity) or (arity == 1 and table.height == 1 and table.width > 1):
        first = int(names.symbol(table.cells[0, 0]) is node or header is not None)
        across = np.flatnonzero(table.filled[0])[first:]
        members = Side(across, [0], table.cells[0, across].reshape(-1, 1))
        reading.add(node, table_of_labels(reading, table, no_labels([0]), members), claim)
        reading.strike(table)
    else:
        _read_columns(reading, table, node, claim, has_header=_has_header(reading, table, node))
    return top


def _is_along_row(table: Block, arity: int) -> bool:
    """Whether the table is one row: the set's name and at least two members. Any less is a header without rows."""
    return arity == 1 and table.height == 1 and table.width > 2


def _named_header(reading: Reading, block: Block, node: ast.Set) -> int | None:
    """The row that names all the set's indices. Of a title and a header below it that both do, it is the header."""
    arity = len(label_names(node))

    def names_all(row: int) -> bool:
        titles = block.cells[row].tolist()
        named = [titles[column] for column in reading.names.named_positions(titles, node).values()]
        may_be_nodes = not any(map(reading.names.heads_labels, named))  # as source and sink
        if len(named) < arity or (may_be_nodes and (block.cells == named[0]).sum() > 1):
            return False
        return not _has_recurring_end(reading, block.below(row))

    first = next(filter(names_all, range(min(block.height, SEARCHED_ROWS))), None)
    if first is None or not block.is_lone[first]:
        return first
    if first > 0 and len(str(block.entries(first - 1)[0])) == len(str(block.entries(first)[0])) == 1:
        return None  # one of the letters a, b, c, ...
    for row in range(first + 1, min(block.height, first + _ROWS_FROM_TITLE + 1)):
        title = str(block.entries(row)[0])
        is_list_header = row == first + 1 < block.height - 1 and len(title) > SHORT_NAME
        if block.entries(first)[0] == block.sheet.grid.name and title in reading.names.model.symbols:
            is_list_header = False  # a member with the name of the set or of an alias
        if names_all(row) and (is_list_header or not block.is_lone[row]):
            return row
    return first


def _has_recurring_end(reading: Reading, table: Block) -> bool:
    """Whether the first row has a word such as `To`, and one of its cells is a label in another row."""
    ends = [
        cell for cell in table.entries(0) if reading.names.heads_labels(cell) and not reading.names.sets_named(cell)
    ]
    others = table.cells[(table.cells != table.cells[0]).any(axis=1)] if ends else table.cells[:0]
    recurs = [bool((others == cell).any()) for cell in table.entries(0)] if ends else []
    return any(recurs)


def _doubt_titles(reading: Reading, block: Block, header: int, node: ast.Set) -> None:
    """A single word right above a list's header may be a member, and the header another."""
    above = as_label(block.entries(header - 1)[0])
    is_title = " " in above or block.follows_gap[header] or reading.names.symbol(above) is node
    if block.width == 1 and not is_title:
        message = f"'{excerpt(above)}' is read as a title, and not as a member of '{node.name}'"
        reading.warn(message, block.at(header - 1), f"Begin the list with the header {node.name}.")


def _has_header(reading: Reading, table: Block, node: ast.Set) -> bool:
    """Whether a first row that does not name every index is a header all the same. A doubt is reported."""
    names, known = reading.names, reading.known
    indices = label_names(node)
    cells = table.entries(0)
    if _has_recurring_end(reading, table):
        return False
    if names.symbol(cells[0]) is node or (len(cells) > 1 and all(map(names.heads_labels, cells))):
        return True
    if table.width > len(indices):
        if table.has_number[0] or not (names.named_positions(cells, node) or _is_general(cells[0])):
            mend = f"Write one member on each line, under the header {','.join(indices)}."
            row = int(np.argmax(table.filled[:, len(indices) :].any(axis=1)))
            raise ModelError(f"this is more than a member of '{node.name}'", table.at(row, len(indices)), mend)
        return True
    labels = list(map(as_label, cells))
    if table.height == 1 or all(map(known.has, indices, labels)) or _is_like_next(table):
        return False
    reading.doubt_labels(labels)
    is_excluded = all(map(known.excludes, indices, labels))
    is_header = is_excluded or all(map(_is_general, labels)) or (table.numeric[1:].all() and not table.has_number[0])
    shown = excerpt(",".join(labels))
    if is_header:
        message = f"'{shown}' is read as a header, and not as a member of '{node.name}'"
    else:
        message = f"the list has no header, so '{shown}' is read as a member of '{node.name}'"
    reading.warn(message, table.at(0), f"Begin the list with the header {','.join(indices)}.")
    return bool(is_header)


def _is_general(cell: str | float) -> bool:
    return words_of(as_label(cell)) in _GENERAL_TITLES


def _is_like_next(table: Block) -> bool:
    """Whether the first row is plainly an entry: it has the second's form, as p1 has p2's, or its labels recur."""
    first, second = (list(map(form_of, table.cells[row])) for row in (0, 1))
    are_initials = all(len(label) == 1 for label in (*first, *second))
    recurs = table.width > 1 and not set(table.entries(0)).isdisjoint(table.cells[1:].ravel().tolist())
    return first == second or are_initials or recurs


def _read_columns(reading: Reading, table: Block, node: ast.Set, claim: Claim, *, has_header: bool) -> None:
    indices = label_names(node)
    body = range(int(has_header), table.height)
    columns: list[int] | None = list(range(len(indices)))
    if table.width < len(indices) and len(body):
        raise ModelError("a label is missing", table.at(body[0]), f"Give each member {len(indices)} labels.")
    if has_header and table.width >= len(indices):
        lines = [column_line(table, 0, body, column) for column in range(table.width)]
        titles = table.cells[0].tolist()
        named = reading.names.named_positions(titles, node) or ({0: 0} if len(indices) == 1 else {})
        columns = assign_lines(reading, node, lines, named)
    if columns is None:
        mend = f"Head one column for each index: {', '.join(indices)}."
        raise ModelError(f"cannot tell which columns hold the members of '{node.name}'", table.at(0), mend)
    columns = [min(column, table.width - 1) for column in columns]
    down = entry_rows(reading, table, body, columns, indices, [], lists_members=True)
    _refuse_partial_members(table, body, columns)
    if has_header:
        reading.strike(table.part([0], columns))
        down = _flagged(reading, table, node, down)
    reading.add(node, table_of_labels(reading, table, down, no_labels(columns[:1])), claim)


def _refuse_partial_members(table: Block, body: range, columns: list[int]) -> None:
    """A row with some of its labels is a fault, unless it is set apart as a note."""
    given = table.spread[body.start :, columns] != ""
    is_apart = table.is_lone[body.start :] & np.maximum.accumulate(table.follows_gap[body.start :])
    partial = np.flatnonzero(given.any(axis=1) & ~given.all(axis=1) & ~is_apart)
    if len(partial):
        column = columns[int(np.argmin(given[partial[0]]))]
        raise ModelError("a label is missing", table.at(body.start + partial[0], column), "Fill it in.")


def _flagged(reading: Reading, table: Block, node: ast.Set, down: Side) -> Side:
    """The rows that say yes in a column under the subset's own name, or all rows if there is no such column."""
    for column, title in enumerate(table.cells[0]):
        if column not in down.holders and node.domain.indices and reading.names.symbol(title) is node:
            marks = marks_of(table.cells[down.lines, column])
            if marks is not None:
                reading.strike(table.part([0, *down.lines], [*down.holders, column]))
                return Side(down.lines[marks], down.holders, down.labels[marks])
    return down


def _is_matrix(reading: Reading, table: Block, node: ast.Set) -> bool:
    if table.width < 3 or table.height < 2 or marks_of(table.cells[1:, 1:]) is None:
        return False
    first_two = table.cells[0, :2].tolist()
    return len(reading.names.named_positions(first_two, node)) < 2 and bool(table.filled[0, 1:].all())


def _read_matrix(reading: Reading, table: Block, node: ast.Set, claim: Claim) -> None:
    down, across, order = wide_sides(reading, table, node)
    marks = marks_of(table.cells[np.ix_(down.lines, across.lines)])
    assert marks is not None
    reading.add(node, entries_of(table_of_labels(reading, table, down, across, order), np.flatnonzero(marks)), claim)
