"""Several parameters in one table, with their names down a column or along one of two header rows, or joined with
the labels in one, as in `i,cost 2025,cost 2026`.

i,north,south     parameter,i,value     ,cost,,cap,
cost,1,2          cost,north,1          i,2025,2026,2025,2026
cap,90,80         cap,north,90          north,1,2,90,80
"""

from collections import defaultdict

from bilevel_dsl.data.findings import Claim
from bilevel_dsl.data.headers import HeaderNames, is_value_header
from bilevel_dsl.data.layout.block import Block, Cells, run_on
from bilevel_dsl.data.layout.long import read_long, value_columns
from bilevel_dsl.data.layout.named import read_named
from bilevel_dsl.data.layout.reading import Reading
from bilevel_dsl.data.layout.signs import SEARCHED_ROWS, holds_values
from bilevel_dsl.data.layout.slices import name_and_label
from bilevel_dsl.data.layout.tables import no_labels, table_of_values
from bilevel_dsl.data.layout.wide import read_row, read_wide
from bilevel_dsl.data.table import as_label
from bilevel_dsl.data.words import NAME_WORDS, words_of
from bilevel_dsl.language import ast

_NAME_COLUMNS = 4  # the names stand among the first columns


def _lines_by_name(names: HeaderNames, cells: Cells, first: int) -> dict[str, list[int]]:
    lines = defaultdict(list)
    for line, cell in enumerate(cells.tolist()[first:], first):
        if names.param(cell):
            lines[cell].append(line)
    return lines


def column_of_names(names: HeaderNames, block: Block) -> int | None:
    """The column in which at least half of the rows name a parameter, some with indices, beside numbers."""
    if block.height < 2:
        return None
    for column in range(min(block.width - 1, _NAME_COLUMNS)):
        title = block.cells[0, column]
        first = block.cells[1:SEARCHED_ROWS, column][~block.is_lone[1:SEARCHED_ROWS]]
        cells = [cell for cell in first if cell != "" and not names.heads_labels(cell)]
        params = [node for node in map(names.param, cells) if node]
        is_indexed = any(node.domain.indices for node in params)
        has_values = block.numeric[1:, column + 1 :].any()
        if not is_indexed or not has_values or names.param(title) or 2 * len(params) < len(cells):
            continue
        is_titled = not NAME_WORDS.isdisjoint(words_of(as_label(title)))
        heads_values = any(names.param(cell) and not is_value_header(cell) for cell in block.cells[0])
        if is_titled or not (
            heads_values or (all(len(node.name) == 1 for node in params) and len(params) < len(cells))
        ):
            return column
    return None


def read_by_column(reading: Reading, block: Block, column: int) -> None:
    names = reading.names
    cells = block.spread[:, column]
    is_outline = column == 0 and not (block.cells[1:, 0] == block.cells[:-1, 0])[block.filled[1:, 0]].any()
    if is_outline and block.filled[1:, 1].all() and not block.numeric[1:, 1].any():
        cells = run_on(cells)
    rows_of = _lines_by_name(names, cells, first=1)
    first_entry = min(min(rows) for rows in rows_of.values())
    header = [0, *(row for row in range(1, first_entry) if names.heads_labels(block.cells[row, column]))]
    has_values_column = any(map(is_value_header, block.cells[0]))
    for name, rows in rows_of.items():
        node, claim = names.param(name), reading.claim_of(name)
        assert node is not None
        reading.begin_block()
        reading.strike(block.part([*header, *rows], [column]))
        reading.note_unit(name, block.at(rows[0], column))
        used = [number for number in range(block.width) if number != column and block.filled[rows, number].any()]
        if not node.domain.indices:
            values = [number for number in used if node.within or holds_values(block, rows, number)]
            if len(values) == 1:
                reading.add(node, table_of_values(reading, block, node, no_labels(rows), no_labels(values)), claim)
        elif len(rows) == 1 and len(header) == len(node.domain.indices) and not has_values_column:
            read_row(reading, block.part([*header, *rows], range(column, block.width)), node, claim, first=1)
        elif used:
            read_named(reading, block.part([*header, *rows], used), node, claim)


def row_of_names(names: HeaderNames, block: Block) -> int | None:
    """Which of the first two rows names parameters, if the other holds the labels of one more of their indices."""
    if block.height < 3:
        return None
    for row, other in ((0, 1), (1, 0)):
        cells = block.cells[row] if row else run_on(block.cells[row])
        columns_of = _lines_by_name(names, cells, first=1)
        side_count = min((columns[0] for columns in columns_of.values()), default=0)
        for name, columns in columns_of.items():
            node = names.param(name)
            labels = block.cells[other] if other else run_on(block.cells[other])
            is_labelled = all(labels[column] != "" for column in columns)
            if node and len(node.domain.indices) == side_count + 1 and len(columns) > 1 and is_labelled:
                return row
    return None


def read_by_row(reading: Reading, block: Block, row: int) -> None:
    names = reading.names
    columns_of = _lines_by_name(names, block.cells[row] if row else run_on(block.cells[row]), first=1)
    side = list(range(min(columns[0] for columns in columns_of.values())))
    body = range(2, block.height)
    if row:
        block.relabel(0, range(len(side), block.width), run_on(block.cells[0, len(side) :]))
    for name, columns in columns_of.items():
        node, claim = names.param(name), reading.claim_of(name)
        assert node is not None
        reading.begin_block()
        reading.strike(block.part([row], [*side, *columns]))
        reading.note_unit(name, block.at(row, columns[0]))
        titles = block.cells[row, side].tolist()
        if len(node.domain.indices) > len(side):
            table = block.part([1 - row, *body], [*side, *columns])
            read_wide(reading, table, node, claim, titles)
        else:
            read_long(reading, block.part([row, *body], [*side, columns[0]]), {len(side): node}, None)


def joined_labels(names: HeaderNames, block: Block) -> dict[str, dict[int, str]]:
    """For each parameter whose last index is joined to its name in the header, the label in each of its columns."""
    labels: dict[str, dict[int, str]] = defaultdict(dict)
    for column, cell in enumerate(block.cells[0].tolist()):
        node, label = name_and_label(names, cell) or (None, "")
        if isinstance(node, ast.Param):
            labels[node.name][column] = label
    side = _side_of(names, block, labels)
    return {
        name: of_name
        for name, of_name in labels.items()
        if len(of_name) > 1 and len(side) > 0 and len(names.symbols[name].domain.indices) == len(side) + 1
    }


def _side_of(names: HeaderNames, block: Block, labels: dict[str, dict[int, str]]) -> list[int]:
    first = min((min(of_name) for of_name in labels.values()), default=0)
    return [column for column in range(first) if not names.param(block.cells[0, column])]


def read_joined(reading: Reading, block: Block, labels: dict[str, dict[int, str]]) -> None:
    names = reading.names
    side = _side_of(names, block, labels)
    others = [column for column in range(block.width) if not any(column in each for each in labels.values())]
    for name, of_name in labels.items():
        node = names.param(name)
        assert node is not None
        reading.begin_block()
        block.relabel(0, list(of_name), list(of_name.values()))
        read_wide(reading, block.part(columns=[*side, *of_name]), node, Claim.LOOSE)
    rest = block.part(columns=others)
    if params := value_columns(names, rest, 0):
        read_long(reading, rest, params, None)
