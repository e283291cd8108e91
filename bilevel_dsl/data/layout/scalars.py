"""Lines of a name and a value, perhaps under a header such as `name,unit,value,description`."""

import numpy as np

from bilevel_dsl.data.findings import Claim
from bilevel_dsl.data.headers import HeaderNames, is_value_header
from bilevel_dsl.data.layout.block import Block
from bilevel_dsl.data.layout.reading import Reading
from bilevel_dsl.data.layout.signs import SEARCHED_ROWS, param_columns, scalar_column
from bilevel_dsl.data.layout.tables import no_labels, table_of_values
from bilevel_dsl.data.numbers import is_value
from bilevel_dsl.data.table import as_label
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.data.words import NAME_WORDS, words_of
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import ModelError, suggest

_SEARCHED_LINES = 10_000
_REMARK_WORDS = frozenset({"description", "unit", "note", "comment", "meaning", "remark", "source"})
_LIMIT_WORDS = frozenset({"min", "minimum", "max", "maximum", "low", "lower", "high", "upper", "old", "previous"})


def name_column(names: HeaderNames, block: Block) -> int | None:
    """The column of names, if the block is lines of scalars."""
    if _heads_indexed_table(names, block):
        return None
    texts = block.filled & ~block.numeric
    for row in np.flatnonzero(texts.any(axis=1))[:_SEARCHED_LINES].tolist():
        if (column := scalar_column(names, block, row)) is not None:
            return column
    if block.height > 1 and any(map(is_value_header, block.cells[0])):  # a form that is not filled in yet
        return next((column for column in range(block.width) if names.scalar(block.cells[1, column])), None)
    return None


def _heads_indexed_table(names: HeaderNames, block: Block) -> bool:
    """Whether the first row is the header of a table whose labels may happen to be the names of scalars."""
    if scalar_column(names, block, 0) is not None:
        return False
    titles = block.entries(0)[:SEARCHED_ROWS]
    lines = range(1, min(block.height, SEARCHED_ROWS))
    if len(lines) and all(any(map(names.scalar, block.entries(row)[:1])) for row in lines):
        return any(map(names.heads_labels, titles)) and NAME_WORDS.isdisjoint(words_of(as_label(titles[0])))
    params = param_columns(names, block, 0)
    has_values = any(not is_value_header(block.cells[0, column]) or block.filled[0].sum() > 2 for column in params)
    is_named = not NAME_WORDS.isdisjoint(words_of(as_label(titles[0])))
    return any(map(names.heads_labels, titles)) or has_values or (bool(params) and not is_named)


def read_scalars(reading: Reading, block: Block, column: int) -> None:
    names = reading.names
    has_header = names.scalar(block.cells[0, column]) is None and not block.has_number[0]
    titles = [as_label(cell) for cell in block.cells[0]] if has_header else []
    value_column = next((number for number, title in enumerate(titles) if is_value_header(title)), None)
    remarks = [number for number, title in enumerate(titles) if not _REMARK_WORDS.isdisjoint(words_of(title))]
    if value_column is not None or remarks or (titles and not NAME_WORDS.isdisjoint(words_of(titles[column]))):
        reading.strike(block.part([0]))
    for row in np.flatnonzero(block.filled[:, column])[int(has_header) :].tolist():
        name = block.cells[row, column]
        node = names.scalar(name)
        if node is None:
            _report_unknown(reading, block, row, column)
            continue
        reading.strike(block.part([row], [column, *remarks]))
        at = _value_column(block, node, row, column, titles) if value_column is None else value_column
        if at is not None and block.spread[row, at] != "":
            table = table_of_values(reading, block, node, no_labels([row]), no_labels([at]))
            reading.add(node, table, reading.claim_of(name))
            for unit in (column, *(number for number in remarks if "unit" in words_of(titles[number]))):
                reading.note_unit(block.cells[row, unit], block.at(row, unit))


def _value_column(block: Block, node: ast.Param, row: int, column: int, titles: list[str]) -> int | None:
    """The first value after the name, where no header says which it is. Any others are left unread."""
    filled = [number for number in range(column + 1, block.width) if block.filled[row, number]]
    values = [number for number in filled if node.within or is_value(block.cells[row, number])]
    if not titles:
        return next(iter(values or filled), None)
    if values and not _LIMIT_WORDS.isdisjoint(words_of(titles[values[0]])):
        message = f"cannot tell which column holds the value of '{node.name}'"
        raise ModelError(message, block.at(row, values[0]), "Head that column 'value'.")
    columns_with_numbers = np.flatnonzero(block.numeric[1:, column + 1 :].any(axis=0)) + column + 1
    if not node.within and len(columns_with_numbers):
        return int(columns_with_numbers[0])
    return next(iter(values or filled), None)


def _report_unknown(reading: Reading, block: Block, row: int, column: int) -> None:
    if block.numeric[row, column + 1 :].any():
        name = excerpt(as_label(block.cells[row, column]))
        mend = suggest(name, reading.names.symbols)
        reading.warn(f"the model has no scalar parameter '{name}'", block.at(row, column), mend)
        reading.strike(block.part([row]))


def read_single_number(reading: Reading, block: Block, node: ast.Param, claim: Claim) -> None:
    """The last row's only cell. What stands above it is its header."""
    last = block.height - 1
    if len(block.entries(last)) > 1 or block.has_number[:last].any():
        mend = "Keep one cell, and quote a decimal comma."
        raise ModelError(f"'{node.name}' is one number", block.at(last, min(1, block.width - 1)), mend)
    column = block.reach(last) - 1
    reading.add(node, table_of_values(reading, block, node, no_labels([last]), no_labels([column])), claim)
    if last == 1:
        reading.strike(block.part([0], [column]))
