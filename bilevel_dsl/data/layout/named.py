"""A table that its corner, its title or its sheet ties to a parameter, and whose header does not."""

import numpy as np

from bilevel_dsl.data.findings import Claim
from bilevel_dsl.data.headers import is_value_header
from bilevel_dsl.data.known import Fit
from bilevel_dsl.data.layout.block import Block
from bilevel_dsl.data.layout.body import entry_rows, refuse_overflow
from bilevel_dsl.data.layout.indices import distinct_labels
from bilevel_dsl.data.layout.long import read_long
from bilevel_dsl.data.layout.reading import Reading
from bilevel_dsl.data.layout.scalars import read_single_number
from bilevel_dsl.data.layout.signs import SEARCHED_ROWS, holds_text, holds_values, is_year
from bilevel_dsl.data.layout.tables import no_labels, table_of_values
from bilevel_dsl.data.layout.wide import misfit, read_row, read_wide
from bilevel_dsl.data.table import as_label
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import ModelError


def read_named(reading: Reading, block: Block, node: ast.Param, claim: Claim) -> None:
    """One number, a long table whose values have some other header or none, one row, or a wide table."""
    if not node.domain.indices:
        read_single_number(reading, block, node, claim)
        return
    block = _below_remarks(reading, block)
    arity = len(node.domain.indices)
    if _begins_with_entry(reading, block, node):
        _read_without_header(reading, block, node, claim)
    elif (column := _value_column(reading, block, node)) is not None:
        read_long(reading, block, {column: node}, None, claim)
    elif arity == 1 and block.width == 1 and block.numeric[0, 0]:
        raise misfit(block, node)
    elif arity == 1:
        corner = block.cells[0, 0]
        has_corner = corner == "" or bool(reading.names.named_positions([corner], node))
        has_row_title = block.height > 1 and not node.within and not holds_values(block, [1], 0)
        read_row(reading, block, node, claim, first=int(has_corner or has_row_title))
    else:
        read_wide(reading, block, node, claim)


def _below_remarks(reading: Reading, block: Block) -> Block:
    """The block without first rows such as `Costs, 2026`, which are narrower than the header that follows them."""
    names = reading.names
    for row in range(min(block.height - 2, SEARCHED_ROWS)):
        corner, next_corner = block.cells[row : row + 2, 0]
        is_narrow = block.reach(row) < block.reach(row + 1) and block.filled[row, : block.reach(row)].all()
        has_header_below = not block.has_number[row + 1] or next_corner == "" or names.heads_labels(next_corner)
        if not (is_narrow and has_header_below) or names.heads_labels(corner):
            is_same_width = block.reach(row) == block.reach(row + 1) < block.reach(row + 2)
            if not (is_same_width and not block.has_number[row + 2]):
                return block.below(row)
    return block


def _begins_with_entry(reading: Reading, block: Block, node: ast.Param) -> bool:
    """Whether the first row is labels and a value, rather than a header."""
    names = reading.names
    arity = len(node.domain.indices)
    cells = block.cells[0, : block.reach(0)].tolist()
    if len(cells) != arity + 1 or cells[0] == "" or len(names.named_positions(cells, node)) == arity:
        return False
    if node.within:
        is_heading = names.names_set_of(cells[-1], node.within) or is_value_header(cells[-1])
        return not is_heading and not names.named_positions(cells[:-1], node)
    if not holds_values(block, [0], arity) or (not block.numeric[0, arity] and arity > 1):
        return False
    if arity == 1:
        return bool(block.numeric[0, 1] or not block.numeric[1:, 1].any())
    if names.heads_labels(cells[0]) or names.symbol(cells[0]) is node or len(cells) != block.reach(block.height - 1):
        return False
    return bool(block.numeric[0, 0] or not block.numeric[0, arity - 1])  # unlike plant,2025,2026


def _read_without_header(reading: Reading, block: Block, node: ast.Param, claim: Claim) -> None:
    if len(node.domain.indices) > 1:
        mend = f"Add the header {','.join((*node.domain.names, node.name))}, or empty a wide table's corner."
        raise ModelError("the table has no header", block.at(0), mend)
    refuse_overflow(block, [0], range(block.height))
    (index,) = node.domain.names
    first = as_label(block.cells[0, 0])
    is_unlike_rest = block.height > 2 and not block.numeric[0, 0] and bool(block.numeric[1:, 0].all())
    are_years = list(map(is_year, block.cells[:SEARCHED_ROWS, 1]))
    is_unlike_rest = is_unlike_rest or (are_years[0] and not any(are_years[1:]))
    if (is_unlike_rest or node.within) and not reading.known.has(index, first):
        reading.doubt_labels([first, as_label(block.cells[0, 1])])
        message = f"the table has no header, so '{excerpt(first)}' is read as a member of '{index}'"
        if is_unlike_rest or not _recurs(block):
            reading.warn(message, block.at(0), f"Begin it with the header {index},{node.name}.")
    down = entry_rows(reading, block, range(block.height), [0], [index], [1])
    reading.add(node, table_of_values(reading, block, node, down, no_labels([1])), claim)


def _recurs(block: Block) -> bool:
    """Whether the first row's value is a number, or is that of another row too. A header's would be neither."""
    return bool(block.numeric[0, 1]) or block.cells[0, 1] in block.cells[1:, 1].tolist()


def _value_column(reading: Reading, block: Block, node: ast.Param) -> int | None:
    """The column of values, if the table is a long one."""
    arity = len(node.domain.indices)
    titles = block.cells[0, : block.reach(0)].tolist()
    body = range(1, block.height)
    named = _columns_of_labels(reading, block, node)
    others = [column for column in range(len(titles)) if column not in named.values()]
    headed = [column for column in others if is_value_header(titles[column])]
    if arity > 1 and block.height > 1 and titles[0] == "":  # a matrix over one set has its labels down the side too
        headed = [column for column in headed if titles[column] not in block.cells[1:, 0].tolist()]
    is_row = arity == 1 and block.height == 2 and not named and len(titles) > 2 and block.numeric[1, 1:].all()
    has_spare_columns = arity > 1 and len(named) < arity < len(titles) - 1
    is_matrix = has_spare_columns and block.height > 1 and block.numeric[1:, arity - 1 :].all()
    if (
        len(headed) == 1
        and not (is_row or is_matrix)
        and len(titles) > arity
        and (len(named) == arity or headed[0] >= arity)
    ):
        return headed[0]
    if len(named) == arity and not _are_nodes_across(reading, block, node, named):
        column = _beside_named_labels(reading, block, node, named, others)
        if column is not None and _may_be_no_header(block, column):
            _say_column(reading, block, node, column)
        return column
    if arity == 1:
        return _of_one_index(reading, block, node, titles)
    if len(titles) != arity + 1 or "" in titles or node.within or not len(body):
        return None
    side = [tuple(cells) for cells in block.cells[1:, : arity - 1][~block.is_lone[1:]].tolist()]
    is_long = len(set(side)) < len(side) or not holds_values(block, body, arity - 1)
    if not is_long or block.numeric[0, arity - 1 :].any():
        return None
    _say_column(reading, block, node, arity)
    return arity


def _may_be_no_header(block: Block, column: int) -> bool:
    """Whether a first row that names all the indices may as well be an entry, or the labels of a matrix."""
    if block.width == 2:
        return bool(block.numeric[0, column]) and not is_year(block.cells[0, column])
    is_matrix = block.height > 1 and block.width == 3 and bool(block.numeric[1:, 1:].all())
    return is_matrix and len(set(block.cells[1:, 0].tolist())) == block.height - 1


def _columns_of_labels(reading: Reading, block: Block, node: ast.Param) -> dict[int, int]:
    """The column that names each index. A title over numbers may instead be a member, of a set with labels of text."""
    named = reading.names.named_positions(block.cells[0].tolist(), node)
    roots = list(map(reading.names.model.root, node.domain.names))

    def is_member(position: int) -> bool:
        column = named[position]
        twins = [named[other] for other in named if other != position and roots[other] == roots[position]]
        if block.height == 1 or holds_text(block, range(1, block.height), column):
            return False
        title = block.cells[0, column]
        return any(not block.numeric[1:, twin].any() or (block.cells[1:, twin] == title).any() for twin in twins)

    return {position: column for position, column in named.items() if not is_member(position)}


def _are_nodes_across(reading: Reading, block: Block, node: ast.Param, named: dict[int, int]) -> bool:
    """Whether titles such as `source` and `sink` stand over numbers, in a matrix over one set of texts."""
    body = range(1, block.height)
    is_square = len(named) == 2 and len(set(map(reading.names.model.root, node.domain.names))) == 1
    has_values_below = any(holds_values(block, body, column) for column in named.values())
    return is_square and not node.within and has_values_below and holds_text(block, body, 0)


def _beside_named_labels(
    reading: Reading, block: Block, node: ast.Param, named: dict[int, int], others: list[int]
) -> int | None:
    arity = len(named)
    body = range(1, block.height)
    if len(others) == 1 and (arity == 1 or max(named.values()) < arity or not block.numeric[1:, -1].all()):
        return others[0]
    with_values = [column for column in others if not node.within and holds_values(block, body, column)]
    if len(others) == 1 or (len(with_values) == 1 and (arity > 1 or block.height > 2)):
        return (with_values or others)[0]
    is_row = arity == 1 and block.height == 2
    has_label_like_index = arity > 1 and any(holds_values(block, body, column) for column in named.values() if column)
    if is_row or (has_label_like_index and sorted(named.values()) != list(range(arity))):
        return None
    if has_label_like_index and arity == 2 and len(set(block.cells[1:, 0].tolist())) == block.height - 1:
        message = f"'{block.cells[0, 1]}' is read as a label across the top, since no column is headed '{node.name}'"
        reading.warn(message, block.at(0, 1), f"If this is a long table, head its column of values '{node.name}'.")
        return None
    message = f"cannot tell which column holds the values of '{node.name}'"
    raise ModelError(message, block.at(0), f"Head that column '{node.name}'.")


def _of_one_index(reading: Reading, block: Block, node: ast.Param, titles: list[str | float]) -> int | None:
    if len(titles) == 2 and block.height == 2 and block.numeric[1].all() and titles[0] != "":
        return _of_two_by_two(reading, block, node)
    if len(titles) == 2:
        return 1
    if block.height == 2:
        return None
    numeric = np.flatnonzero(block.numeric[1:].any(axis=0)).tolist()
    if len(numeric) != 1 or numeric == [0] or node.within:
        raise misfit(block, node)
    return numeric[0]


def _of_two_by_two(reading: Reading, block: Block, node: ast.Param) -> int | None:
    """Two texts over two numbers are a header and one entry, or two labels and their values."""
    (index,) = node.domain.names
    if reading.known.fit(index, distinct_labels(block.cells[0].tolist()), node.name) == Fit.GOOD:
        return None
    if not reading.known.has(index, as_label(block.cells[1, 0])):
        reading.guess_order()
        mend = f"If they are, head the column '{index}'; if not, write the labels down a column."
        reading.warn("this column's numbers are read as labels", block.at(0, 0), mend)
    return 1


def _say_column(reading: Reading, block: Block, node: ast.Param, column: int) -> None:
    title = excerpt(as_label(block.cells[0, column]))
    message = f"the column '{title}' is read as the values of '{node.name}', by position alone"
    reading.warn(message, block.at(0, column), f"If that is right, head it '{node.name}'.")
