"""What a row or a column looks like. Both the splitting and the readers go by these signs."""

import re

import numpy as np

from bilevel_dsl.data.grid import Cell
from bilevel_dsl.data.headers import HeaderNames, Symbol
from bilevel_dsl.data.layout.block import Block, Picks, as_ints
from bilevel_dsl.data.numbers import is_value
from bilevel_dsl.data.table import as_label
from bilevel_dsl.language import ast

SEARCHED_ROWS = 30  # for a header; this is generous for real files, and keeps a large table from being searched

_NAME_COLUMNS = 3  # a scalar's name may follow a number and a description
_DIGITS = re.compile(r"\d+")
_YEAR = re.compile("(19|20)[0-9][0-9]")
_NOTE = re.compile(
    r"(?:total|count|sources?|notes?|remarks?|comments?|quelle|hinweis|n\.?b\.?|(?:last )?updated)\s*:"
    r"|(?:[*†‡#]+|\(?\d\))\s+\w|\*+\w+ ",
    re.IGNORECASE,
)


def is_note(cell: Cell) -> bool:
    """Whether the cell begins as a footnote does."""
    return isinstance(cell, str) and _NOTE.match(cell) is not None


def form_of(label: Cell) -> str:
    """What labels such as p1 and p20 have in common."""
    return _DIGITS.sub("0", as_label(label))


def is_year(cell: Cell) -> bool:
    return _YEAR.fullmatch(as_label(cell)) is not None


def title_count(block: Block) -> int:
    """How many rows of a single text stand above the table. A block that has nothing else is a list, and has none.

    A lone cell at the right, over numbers, is the header of a table with an empty corner.
    """
    count = int(np.argmin(block.is_lone))
    heads_last_column = count > 0 and block.width > 1 and block.filled[count - 1, -1] and block.numeric[count, -1]
    return count - 1 if heads_last_column else count


def caption(names: HeaderNames, block: Block) -> Symbol | None:
    """The set or parameter that a title of the block names. The nearest to a table counts, and a list's first."""
    is_list = block.is_lone.all()
    titles = range(min(block.height, 2)) if is_list else reversed(range(min(title_count(block), SEARCHED_ROWS)))
    named = (names.symbol(block.entries(row)[0]) for row in titles)
    return next(filter(None, named), None)


def param_columns(names: HeaderNames, block: Block, row: int) -> dict[int, ast.Param]:
    """The columns in which the row names a parameter, each with its parameter."""
    texts = np.flatnonzero(block.filled[row] & ~block.numeric[row]).tolist()
    params = ((column, names.param(block.cells[row, column])) for column in texts)
    return {column: node for column, node in params if node is not None}


def scalar_column(names: HeaderNames, block: Block, row: int) -> int | None:
    """The column of the name, if the row is a line of a scalar's name and its value."""
    columns = np.flatnonzero(block.filled[row]).tolist()
    for number, column in enumerate(columns[:-1][:_NAME_COLUMNS]):
        node = names.scalar(block.cells[row, column])
        following = block.cells[row, columns[number + 1 :]]
        if node and not names.strict_symbol(following[0]) and (node.within or any(map(is_value, following))):
            return column
    return None


def holds_values(block: Block, rows: Picks, column: int) -> bool:
    """Whether the column has a value in these rows, or nothing at all."""
    rows = as_ints(rows)
    if block.numeric[rows, column].any():
        return True
    texts = set(block.cells[rows, column].tolist()) - {""}
    return not texts or any(map(is_value, texts))


def holds_text(block: Block, rows: Picks, column: int) -> bool:
    """Whether the column is mostly text in these rows."""
    rows = as_ints(rows)
    return 2 * block.numeric[rows, column].sum() < block.filled[rows, column].sum()
