"""Tables that stand one above another."""

from itertools import pairwise

import numpy as np

from bilevel_dsl.data.headers import HeaderNames, is_value_header
from bilevel_dsl.data.layout.block import Block
from bilevel_dsl.data.layout.signs import SEARCHED_ROWS, form_of, param_columns, scalar_column
from bilevel_dsl.data.words import SHORT_NAME
from bilevel_dsl.language import ast

_LEAST_LIST = 3  # rows of a list under a set's name; with fewer it is a title and a subtitle
_ROWS_TO_VALUES = 3  # a header's values begin within so many rows, as one may hold units


def stacked(names: HeaderNames, block: Block, *, at_gaps: bool) -> list[Block]:
    """The block cut above each table: at its empty rows, or else where one table follows another at once."""
    cutter = _Cutter(names, block)
    for row in cutter.rows_after_gaps() if at_gaps else cutter.rows_that_may_be_headers():
        cutter.consider(row, at_gaps)
    if len(cutter.starts) == 1:
        return [block]
    return [block.part(range(start, end)) for start, end in pairwise([*cutter.starts, block.height])]


class _Cutter:
    """Goes down the rows. A *line* is a row that is more than a lone text."""

    def __init__(self, names: HeaderNames, block: Block) -> None:
        self._names = names
        self._block = block
        self._lines = np.flatnonzero(~block.is_lone)
        self._reach = block.width - np.argmax(block.filled[:, ::-1], axis=1)
        self.starts = [0]

    def rows_after_gaps(self) -> list[int]:
        """Of very many, those that plainly go on from the row before are passed over, to keep a long table fast."""
        block = self._block
        rows = np.flatnonzero(block.follows_gap)
        if len(rows) <= SEARCHED_ROWS:
            return rows.tolist()
        is_alike = block.has_number[rows]
        for kind in (block.filled, block.numeric):
            is_alike &= (kind[rows] == kind[rows - 1]).all(axis=1)
        columns = np.argmax(block.filled[rows], axis=1)
        pairs = zip(block.cells[rows, columns].tolist(), block.cells[rows - 1, columns].tolist())
        is_alike &= [label == before or form_of(label) == form_of(before) for label, before in pairs]
        return rows[~is_alike].tolist()

    def rows_that_may_be_headers(self) -> list[int]:
        """Rows of text over numbers, lone texts and the rows below them, and both ends, where scalars are kept."""
        block, has_number = self._block, self._block.has_number
        numbers_below = np.roll(block.numeric, -1, axis=0) | np.roll(block.numeric, -2, axis=0)
        candidates = ~has_number & (block.filled & numbers_below).any(axis=1)
        candidates |= block.is_lone & np.roll(has_number, 1)
        candidates |= np.roll(self._block.is_lone, 1) & has_number
        candidates[:SEARCHED_ROWS] = candidates[-SEARCHED_ROWS:] = True
        return (np.flatnonzero(candidates[1:]) + 1).tolist()

    def consider(self, row: int, after_gap: bool) -> None:
        first, end = np.searchsorted(self._lines, [self.starts[-1], row])
        above = self._lines[first:end]
        if not len(above):
            is_start = after_gap and self._ends_list(row)
        elif self._block.is_lone[row]:
            is_start = self._titles_table(row, above, after_gap)
        else:
            is_start = self._opens_table(row, above, after_gap)
        if is_start:
            self.starts.append(row)

    def _first_cell(self, row: int) -> str | float:
        return self._block.entries(row)[0]

    def _ends_list(self, row: int) -> bool:
        """Whether the lone cells above are a set's name and its members, and this row is no further member."""
        start = self.starts[-1]
        headings = range(start, min(start + 2, row - _LEAST_LIST + 1))
        if not any(isinstance(self._names.symbol(self._first_cell(heading)), ast.Set) for heading in headings):
            return False
        if self._block.is_lone[row]:
            return row + 1 < self._block.height and self._names.symbol(self._first_cell(row)) is not None
        return len(self._block.entries(row)) > 1

    def _titles_table(self, row: int, above: np.ndarray, after_gap: bool) -> bool:
        """Whether the lone cells from this row on are the titles of a new table, or a list."""
        block = self._block
        end = row + 1
        while end < min(block.height, row + SEARCHED_ROWS) and block.is_lone[end] and not block.follows_gap[end]:
            end += 1
        named = [self._names.symbol(self._first_cell(title)) for title in range(row, end if after_gap else row + 1)]
        has_table = end < block.height and not block.is_lone[end]
        opens_table = has_table and self._opens_table(end, above, after_gap)
        if not after_gap:
            return any(named) and opens_table
        is_list = isinstance(named[0], ast.Set) and (end > row + 1 or (has_table and len(block.entries(end)) == 1))
        if is_list or (end < block.height and any(isinstance(node, ast.Param) for node in named)):
            return True
        return opens_table and (any(named) or not block.follows_gap[end])

    def _opens_table(self, row: int, above: np.ndarray, after_gap: bool) -> bool:
        are_scalars = self._are_scalars(above)
        if scalar_column(self._names, self._block, row) is not None:
            return not are_scalars and self._opens_scalars(row, above, after_gap)
        if after_gap:
            is_headless = are_scalars and scalar_column(self._names, self._block, above[0]) is not None
            return is_headless or self._is_header_after_gap(row, above)
        return self._is_header_at_once(row, above, are_scalars)

    def _are_scalars(self, lines: np.ndarray) -> bool:
        names, block = self._names, self._block
        has_empty_corner = np.argmax(block.filled[lines[0]]) > np.argmax(block.filled[lines[:2][-1]])
        if has_empty_corner or names.heads_labels(self._first_cell(lines[0])):
            return False
        return any(scalar_column(names, block, line) is not None for line in lines[:2])

    def _opens_scalars(self, row: int, above: np.ndarray, after_gap: bool) -> bool:
        """A scalar's name below a table may also be the label of one of its rows."""
        block = self._block
        if len(above) == 1 and not block.has_number[above[0]]:
            return False
        is_narrower = self._reach[row] < self._reach[above[-SEARCHED_ROWS:]].min()
        is_long_name = len(str(self._first_cell(row))) > SHORT_NAME
        if after_gap:
            return bool(is_narrower or is_long_name)
        is_at_end = row >= block.height - SEARCHED_ROWS and self._reach[row:].max() < self._reach[above[-1]]
        return bool(is_narrower and is_long_name and is_at_end)

    def _is_header_after_gap(self, row: int, above: np.ndarray) -> bool:
        block = self._block
        if len(above) == 1 and self._is_spaced_from_body(above[0], row):
            return False
        corner = self._first_cell(row)
        may_be_label = len(str(corner)) <= SHORT_NAME and self._repeats_shape(row, above)
        if self._names.heads_labels(corner) and not may_be_label:
            return True
        if not block.has_number[row]:
            return self._is_header_of_text(row, above)
        return self._is_header_of_numbers(row, above, may_be_label)

    def _is_spaced_from_body(self, first: int, row: int) -> bool:
        """Whether the only line above is this row's header, or the titles of tables that stand side by side."""
        block = self._block
        has_neighbours = (np.diff(block.source_columns[block.filled[first]]) == 1).any()
        if not block.has_number[first] and not has_neighbours:
            return True
        is_header = not block.has_number[first] or self._names.heads_labels(self._first_cell(first))
        return bool(is_header and block.has_number[row] and self._reach[row] <= self._reach[first])

    def _is_header_of_text(self, row: int, above: np.ndarray) -> bool:
        names, block = self._names, self._block
        cells = block.entries(row)
        is_text_below_number = (block.filled[row] & block.numeric[above[-1]]).any()
        is_elsewhere = (block.filled[row] & ~block.filled[above[-SEARCHED_ROWS:]].any(axis=0)).any()
        is_all_names = all(names.symbol(cell) or names.heads_labels(cell) for cell in cells)
        if is_text_below_number or is_elsewhere or is_all_names or self._is_long_header(row):
            return True
        if row + 1 == block.height or not block.has_number[above[-1]]:
            return False
        heads_scalars = any(map(is_value_header, cells)) and scalar_column(names, block, row + 1) is not None
        is_row_of_titles = any(map(names.param, cells)) and names.heads_labels(self._first_cell(row + 1))
        return heads_scalars or is_row_of_titles or self._is_long_header(row + 1)

    def _is_header_of_numbers(self, row: int, above: np.ndarray, may_be_label: bool) -> bool:
        """Whether a row with numbers has them as labels: beside a parameter's name, an empty corner, or further out."""
        names, block = self._names, self._block
        previous = above[-1]
        if not names.param(self._first_cell(previous)):
            corner = names.param(self._first_cell(row))
            if corner is not None:
                return len(corner.domain.indices) > 1 and not may_be_label
            below = names.param(self._first_cell(min(row + 1, block.height - 1)))
            if below is not None and len(below.name) > SHORT_NAME and self._reach[row + 1] == self._reach[row]:
                return True
        left = int(np.argmax(block.filled[previous]))
        has_empty_corner = not block.filled[row, left] and block.numeric[row].sum() == block.filled[row].sum()
        if has_empty_corner and (len(above) == 1 or block.numeric[previous, left + 1 : left + 2].all()):
            return True
        return bool(self._reach[row] > self._reach[above[:SEARCHED_ROWS]].max() and block.has_number[previous])

    def _repeats_shape(self, row: int, above: np.ndarray) -> bool:
        """Whether the row is like the one before it, down to a label of a letter or two."""
        block, previous = self._block, above[-1]
        is_alike = (block.numeric[row] == block.numeric[previous]).all() and self._reach[row] == self._reach[previous]
        label = self._first_cell(previous)
        are_initials = len(str(label)) == 1 and abs(ord(str(label)) - ord(str(self._first_cell(row))[0])) == 1
        return bool(is_alike and are_initials)

    def _is_header_at_once(self, row: int, above: np.ndarray, after_scalars: bool) -> bool:
        names, block = self._names, self._block
        previous = above[-1]
        corner = block.cells[row, 0]
        if after_scalars:
            is_corner = names.heads_labels(corner) or (names.param(corner) and not names.scalar(corner))
            has_empty_corner = corner == "" and block.filled[previous, 0]
            return bool(is_corner or has_empty_corner or self._is_long_header(row))
        if len(above) > 1 and self._is_header_with_numbers(row, above):
            return True
        if len(above) == 1 or block.has_number[row] or names.heads_labels(block.cells[previous, 0]):
            return False
        has_values_below = (block.filled[row] & block.numeric[row + 1 : row + _ROWS_TO_VALUES].any(axis=0)).any()
        return bool(has_values_below and (names.heads_labels(corner) or self._is_long_header(row)))

    def _is_header_with_numbers(self, row: int, above: np.ndarray) -> bool:
        """Whether a row such as `plant,2025,2026` is below a title, or begins as the header above does."""
        names, block = self._names, self._block
        corner = block.cells[row, 0]
        if not block.has_number[row] or len(str(corner)) <= SHORT_NAME or not names.heads_labels(corner):
            return False
        is_titled = block.is_lone[row - 1] and names.param(self._first_cell(row - 1)) is not None
        return bool(is_titled or names.sets_named(corner) & names.sets_named(block.cells[above[0], 0]))

    def _is_long_header(self, row: int) -> bool:
        """Whether the row names a parameter over numbers."""
        below = self._block.numeric[row + 1 : row + _ROWS_TO_VALUES]
        params = param_columns(self._names, self._block, row)
        return not self._block.has_number[row] and any(below[:, column].any() for column in params)
