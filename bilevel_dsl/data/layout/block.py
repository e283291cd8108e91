"""A grid as arrays, and rectangular parts of it."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from bilevel_dsl.data.grid import Area, Cell, Grid, require_few_cells
from bilevel_dsl.data.numbers import are_numbers
from bilevel_dsl.problem.arrays import Ints
from bilevel_dsl.problem.errors import Span

Cells = np.ndarray[Any, np.dtype[np.object_]]
Mask = np.ndarray[Any, np.dtype[np.bool_]]
Picks = Sequence[int] | Ints  # some rows, or some columns

_HEADER_ROWS = 30  # below these, a column is mostly of one kind, which is quick to confirm
_DOUBLE_SPACED_ROWS = 4  # so many rows, none of them next to another, are taken for a file with doubled line ends


class Sheet:
    """All of a grid's cells, with what the layouts ask of each."""

    def __init__(self, grid: Grid) -> None:
        self.grid = replace(grid, rows=[])  # tables keep the sheet, to name places, and need its cells only once
        height, width = len(grid.rows), len(grid.source_columns)
        require_few_cells(height * width, grid.source)
        is_written = np.arange(width) < np.fromiter(map(len, grid.rows), np.int64, height)[:, None]
        self.cells: Cells = np.full((height, width), "", object)
        self.cells[is_written] = np.fromiter(chain.from_iterable(grid.rows), object, int(is_written.sum()))
        self.filled: Mask = self.cells != ""
        self.numeric: Mask = np.zeros((height, width), bool)
        for part in (slice(_HEADER_ROWS), slice(_HEADER_ROWS, height)):
            for column in range(width):
                self.numeric[part, column] = are_numbers(self.cells[part, column].tolist())
        self.spread = self._with_merged_cells_filled()
        self.records = np.array(grid.record_numbers, np.int64)
        is_double_spaced = height >= _DOUBLE_SPACED_ROWS and np.diff(self.records).min() > 1
        self.row_step = 2 if is_double_spaced else 1

    def _with_merged_cells_filled(self) -> Cells:
        lines, columns = self.grid.source_lines, self.grid.source_columns
        spread = self.cells.copy() if self.grid.merged else self.cells
        for area in self.grid.merged:
            down = slice(bisect_left(lines, area.top), bisect_right(lines, area.bottom))
            across = slice(bisect_left(columns, area.left), bisect_right(columns, area.right))
            covered = spread[down, across]
            if covered.size and (lines[down.start], columns[across.start]) == (area.top, area.left):
                covered[~self.filled[down, across]] = covered[0, 0]
        return spread

    def whole(self) -> "Block":
        height, width = self.cells.shape
        return Block(self, np.arange(height), np.arange(width))


@dataclass(frozen=True, eq=False)
class Block:
    """Some rows and columns of a sheet. Its own rows and columns are counted from 0."""

    sheet: Sheet
    rows: Ints
    columns: Ints

    @property
    def height(self) -> int:
        return len(self.rows)

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def places(self) -> tuple[Ints, ...]:
        """What picks the block out of an array as large as the sheet."""
        return np.ix_(self.rows, self.columns)

    @cached_property
    def source_columns(self) -> Ints:
        return np.array(self.sheet.grid.source_columns)[self.columns]

    @cached_property
    def cells(self) -> Cells:
        return self._of(self.sheet.cells)

    def _of(self, array: np.ndarray) -> np.ndarray:
        """The block's part of an array as large as the sheet. Most blocks are the whole sheet."""
        is_whole = array.shape == (self.height, self.width) and _is_rising(self.rows) and _is_rising(self.columns)
        return array if is_whole else array[self.places]

    @cached_property
    def spread(self) -> Cells:
        """The cells, with a merged cell's content in each of the cells that it covers."""
        return self.cells if self.sheet.spread is self.sheet.cells else self.sheet.spread[self.places]

    @cached_property
    def filled(self) -> Mask:
        return self._of(self.sheet.filled)

    @cached_property
    def numeric(self) -> Mask:
        return self._of(self.sheet.numeric)

    @cached_property
    def has_number(self) -> Mask:
        """For each row, whether any of its cells is a number."""
        return np.asarray(self.numeric.any(axis=1))

    @cached_property
    def is_lone(self) -> Mask:
        """For each row, whether it is a single cell of text, as a title, a note or a member of a list is."""
        return (self.filled.sum(axis=1) == 1) & ~self.has_number

    @cached_property
    def follows_gap(self) -> Mask:
        """For each row, whether the row above it is empty within this block."""
        records = self.sheet.records[self.rows]
        return np.diff(records, prepend=records[:1]) > self.sheet.row_step

    def part(self, rows: Picks | None = None, columns: Picks | None = None) -> "Block":
        return Block(
            self.sheet,
            self.rows if rows is None else self.rows[as_ints(rows)],
            self.columns if columns is None else self.columns[as_ints(columns)],
        )

    def below(self, row: int) -> "Block":
        """The block from this row on."""
        return self.part(range(row, self.height)) if row else self

    def trimmed(self) -> "Block":
        """The block without its empty rows and columns."""
        rows, columns = np.flatnonzero(self.filled.any(axis=1)), np.flatnonzero(self.filled.any(axis=0))
        return self if (len(rows), len(columns)) == self.filled.shape else self.part(rows, columns)

    def relabel(self, row: int, columns: Picks, labels: Cells | Sequence[Cell]) -> None:
        """Give cells of a header row other labels, in the `spread` of the blocks that are cut from now on."""
        sheet = self.sheet
        if sheet.spread is sheet.cells:
            sheet.spread = sheet.cells.copy()
        sheet.spread[self.rows[row], self.columns[as_ints(columns)]] = labels

    def entries(self, row: int) -> list[Cell]:
        """The row's cells that are not empty."""
        return self.cells[row][self.filled[row]].tolist()

    def reach(self, row: int) -> int:
        """The number of columns up to the row's last filled cell."""
        return int(np.flatnonzero(self.filled[row]).max(initial=-1)) + 1

    def at(self, row: int, column: int | None = None) -> Span:
        """The place of a cell, by default the first that is filled in the row."""
        column = int(np.argmax(self.filled[row])) if column is None else column
        return self.sheet.grid.at(int(self.rows[row]), int(self.columns[column]))

    def area(self) -> Area:
        lines, columns = self.sheet.grid.source_lines, self.sheet.grid.source_columns
        return Area(
            top=lines[self.rows.min()],
            left=columns[self.columns.min()],
            bottom=lines[self.rows.max()],
            right=columns[self.columns.max()],
        )


def run_on(cells: Cells) -> Cells:
    """The cells, with each empty one taking the content of the last before it that is filled."""
    return cells[np.maximum.accumulate(np.where(cells != "", np.arange(len(cells)), 0))]


def _is_rising(numbers: Ints) -> bool:
    return bool((np.diff(numbers) > 0).all())


def as_ints(picks: Picks) -> Ints:
    return np.arange(picks.start, picks.stop) if isinstance(picks, range) else np.asarray(picks, np.int64)
