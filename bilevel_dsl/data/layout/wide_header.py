"""The header of a wide table: its rows of labels, and the titles of the columns of labels at its side.

i,a,b        ,a,,b,          j,a,,b,
north,1,2    i,1,2,1,2       t,1,2,1,2
             north,5,6,7,8   i,,,,
                             north,5,6,7,8
"""

from typing import NamedTuple

import numpy as np

from bilevel_dsl.data.grid import Cell
from bilevel_dsl.data.headers import HeaderNames, Symbol, corner_parts, label_names
from bilevel_dsl.data.layout.block import Block


class WideHeader(NamedTuple):
    height: int  # of the whole header
    label_rows: list[int]
    row_titles: list[Cell]  # one for each of the `label_rows`
    side_columns: list[int]
    side_titles: list[Cell]


def wide_header(names: HeaderNames, block: Block, node: Symbol) -> WideHeader:
    """The header of a table with at least one column of labels at its side."""
    arity = len(label_names(node))
    height = 1
    while height < block.height - 1 and _continues_header(names, block, node, height):
        height += 1
    label_rows = list(range(height))[-(arity - 1) :]
    side_count = arity - len(label_rows)
    title_row = height - 1
    if height < block.height and _only_names_indices(names, block, height, side_count):
        title_row = height
        height += 1

    side_columns = _side_columns(names, block, node, title_row, side_count)
    side_titles = [block.spread[title_row, column] for column in side_columns]
    row_titles: list[Cell] = [_last_filled(block, row, side_columns) if row != title_row else "" for row in label_rows]
    parts = corner_parts(side_titles[-1])
    if len(parts) == 2 and not names.sets_named(side_titles[-1]) and any(map(names.heads_labels, parts)):
        side_titles[-1], row_titles[-1] = parts
    elif title_row in label_rows[1:] and all(row_titles[:-1]) and side_count == 1:
        # Below other rows' titles, the corner may be this row's title as well as the column's.
        side_titles = [side_titles[0] if names.names_set_of(side_titles[0], label_names(node)[0]) else ""]
    return WideHeader(height, label_rows, row_titles, side_columns, side_titles)


def _last_filled(block: Block, row: int, columns: list[int]) -> Cell:
    return next((block.cells[row, column] for column in reversed(columns) if block.filled[row, column]), "")


def _continues_header(names: HeaderNames, block: Block, node: Symbol, row: int) -> bool:
    """Whether the rows above leave columns that cannot be told apart, and this row can be one of labels."""
    arity = len(label_names(node))
    if block.is_lone[row] or not block.filled[row, -1]:
        return False
    corner = block.cells[row, 0]
    names_index = bool(names.named_positions([corner], node))
    has_room = row < arity - max(1, len(names.named_positions(block.cells[row - 1, :arity].tolist(), node)))
    above = [tuple(cells) for cells in block.cells[:row, max(1, arity - row) :].T.tolist()]
    is_incomplete = len(set(above)) < len(above) or any(cells[-1] == "" for cells in above)
    if has_room:
        return is_incomplete or names_index or (corner == "" and not block.filled[row - 1, 0])
    is_text_over_numbers = not block.has_number[row] and block.has_number[row + 1]
    return bool(is_incomplete and (names_index or (is_text_over_numbers and corner == "")))


def _only_names_indices(names: HeaderNames, block: Block, row: int, side_count: int) -> bool:
    """Whether the row is the one in which pandas puts the titles of the side columns."""
    is_empty_beyond = not block.filled[row, side_count:].any()
    return is_empty_beyond and all(map(names.heads_labels, block.cells[row, :side_count]))


def _side_columns(names: HeaderNames, block: Block, node: Symbol, title_row: int, count: int) -> list[int]:
    """The first columns, unless the header names as many others, as it does when the labels come last."""
    first = list(range(count))
    titles = block.cells[title_row].tolist()
    if len(names.named_positions(titles[:count], node)) == count:
        return first
    named = sorted(names.named_positions(titles, node).values())
    texts = block.filled[title_row + 1 :] & ~block.numeric[title_row + 1 :]
    is_text = np.asarray(texts.any(axis=0))
    is_label_like = all(is_text[column] or not (is_text[0] or titles[0] == "") for column in named)
    return named if len(named) == count and is_label_like else first
