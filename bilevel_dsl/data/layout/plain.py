"""A sheet that is one plain table: a header, and below it rows that all have its shape.

The shape then says which cells are labels, whatever they spell. A town may be called `To`, or after a parameter.
"""

from typing import NamedTuple

import numpy as np

from bilevel_dsl.data.headers import HeaderNames, Symbol, is_value_header, label_names
from bilevel_dsl.data.layout.block import Block
from bilevel_dsl.data.layout.reading import Reading
from bilevel_dsl.data.layout.signs import SEARCHED_ROWS, is_year, param_columns, scalar_column, title_count
from bilevel_dsl.data.table import as_label
from bilevel_dsl.data.words import NAME_WORDS, SHORT_NAME, words_of
from bilevel_dsl.language import ast


class Plain(NamedTuple):
    """`scalars` are the last rows, if they may as well be scalars' names with their values."""

    table: Block
    scalars: dict[int, ast.Param]


def plain_table(names: HeaderNames, whole: Block, namesake: Symbol | None) -> Plain | None:
    """`namesake` is what has exactly the sheet's name."""
    table = whole.below(title_count(whole))
    if table.height < 2 or table.width < 2:
        return None
    params = _long_columns(names, table, namesake)
    if params:
        values = [column for column, node in params.items() if not node.within]
    elif isinstance(namesake, ast.Param) and namesake.domain.indices:
        values = [] if namesake.within else _namesakes_columns(names, table, namesake)
    elif namesake is not None and table.width == len(label_names(namesake)):
        values = []
    else:
        return None
    is_plain = _has_plain_values(names, table, values) if values else _has_plain_labels(names, table)
    return Plain(table, _last_scalars(names, table)) if is_plain else None


def ends_in_scalars(reading: Reading, plain: Plain) -> bool:
    """Whether the last rows are scalars. They are entries if other tables have their labels, or give those scalars."""
    table, known = plain.table, reading.known
    if not plain.scalars:
        return False
    reading.ask_again()
    if any(known.is_label(as_label(table.cells[row, 0])) for row in plain.scalars):
        return False
    row, node = next(iter(plain.scalars.items()))
    if node.name in known.given_twice:
        message = f"'{table.cells[row, 0]}' is read as a label, since another table gives '{node.name}'"
        reading.warn(message, table.at(row), "If it is the parameter, keep one of the two.")
        return False
    if node.default is not None and not table.follows_gap[row] and len(node.name) > SHORT_NAME:
        message = f"'{table.cells[row, 0]}' is read as the parameter '{node.name}', and not as a label of the table"
        reading.warn(message, table.at(row), "If that is right, leave an empty row above it. If not, list its set.")
    return len(node.name) > SHORT_NAME or bool(table.follows_gap[row])


def _long_columns(names: HeaderNames, table: Block, namesake: Symbol | None) -> dict[int, ast.Param]:
    """The columns of parameters, if the first row is the header of a long table."""
    params = param_columns(names, table, 0)
    titles = [as_label(cell) for column, cell in enumerate(table.cells[0]) if column not in params]
    if table.has_number[0] or (isinstance(namesake, ast.Param) and namesake not in params.values()):
        return {}
    if any(NAME_WORDS.intersection(words_of(title)) and not names.heads_labels(title) for title in titles):
        return {}
    is_corner = 0 in params and not params[0].within and not table.numeric[1:, 0].all()
    has_labels = all(0 < len(node.domain.indices) <= len(titles) for node in params.values())
    return params if has_labels and not is_corner else {}


def _namesakes_columns(names: HeaderNames, table: Block, node: ast.Param) -> list[int]:
    arity = len(node.domain.indices)
    titles = table.cells[0].tolist()
    names_all = len(names.named_positions(titles, node)) == arity
    is_long = arity == 1 or (table.width == arity + 1 and (names_all or is_value_header(titles[-1])))
    return list(range(min(arity if is_long else arity - 1, table.width - 1), table.width))


def _has_plain_values(names: HeaderNames, table: Block, values: list[int]) -> bool:
    """Whether the columns `values` hold numbers alone, each under a title of its own, and the others have no holes."""
    others = [column for column in range(table.width) if column not in values]
    titles = set(table.cells[0, values].tolist()) - {""}
    filled = table.filled[1:, values]
    has_labels_below = not table.filled[0, 0] and names.sets_named(table.cells[1, 0])
    if has_labels_below and any(node and len(node.domain.indices) > 1 for node in map(names.param, titles)):
        return False
    if len(titles) < len(values) or (filled != table.numeric[1:, values]).any() or not table.filled[1:, others].all():
        return False
    for row in (np.flatnonzero(~filled.all(axis=1)) + 1)[-SEARCHED_ROWS:].tolist():
        is_title = not filled[row - 1].any() and names.symbol(table.cells[row, 0])
        if is_title and scalar_column(names, table, row) is None:
            return False
    return not _has_second_header(names, table, values, others)


def _has_second_header(names: HeaderNames, table: Block, values: list[int], others: list[int]) -> bool:
    """A row such as `town,2025,2026` has the shape of an entry. Its numbers, or the labels below it, give it away."""
    if len(values) > 1 and len(set(map(tuple, table.cells[1:, others].tolist()))) < table.height - 1:
        return True
    rows = np.arange(1, table.height - 1)
    is_repeat = (table.cells[1:-1, values] == table.cells[0, values]).all(axis=1)
    for row in rows[is_repeat | table.follows_gap[rows]][:SEARCHED_ROWS].tolist():
        corner, cells = table.cells[row, 0], table.cells[row, values].tolist()
        are_periods = len(values) > 1 and list(map(as_label, cells)) == list(map(str, range(1, len(cells) + 1)))
        are_labels = is_repeat[row - 1] or all(map(is_year, cells)) or (are_periods and row > 1)
        if are_labels and (names.heads_labels(corner) or names.param(corner)):
            return True
    return False


def _has_plain_labels(names: HeaderNames, table: Block) -> bool:
    """Whether a table of labels alone has no holes, and no second header below an empty row."""
    rows = np.flatnonzero(table.follows_gap[:-1])[:SEARCHED_ROWS].tolist()
    has_header = any(
        all(names.symbol(cell) or names.heads_labels(cell) for cell in table.cells[row]) for row in rows if row > 1
    )
    has_scalar = any(scalar_column(names, table, row) is not None for row in (0, *rows))
    return bool(table.filled.all() and not has_header and not has_scalar)


def _last_scalars(names: HeaderNames, table: Block) -> dict[int, ast.Param]:
    """The lines of a scalar's name and a value that stand after the last empty row, or are narrower than the table."""
    gaps = np.flatnonzero(table.follows_gap)
    is_gap_telling = 0 < len(gaps) < table.height - 1 and gaps[-1] > 1
    scalars = {}
    for row in reversed(range(2, table.height)[-SEARCHED_ROWS:]):
        is_narrower = table.reach(row) < table.reach(0)
        if not is_narrower and not (is_gap_telling and table.width == 2 and row >= gaps[-1]):
            break
        node = names.scalar(table.cells[row, 0])
        if node and scalar_column(names, table, row) == 0:
            scalars[row] = node
    return dict(reversed(scalars.items()))
