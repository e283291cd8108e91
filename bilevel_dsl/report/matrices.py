"""A declaration with several indices, for the HTML page: a matrix of numbers, or a heat map if that is too large.

One index runs across: the last, unless another fits the page better. The others run down, together.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bilevel_dsl.ground.frame import encode
from bilevel_dsl.problem.arrays import Ints
from bilevel_dsl.problem.names import Family
from bilevel_dsl.problem.printable import printable
from bilevel_dsl.problem.result import Values
from bilevel_dsl.report.heat import Picture, picture, shades
from bilevel_dsl.report.listings import MOST_ROWS, SHOWN_WHOLE, Listing, labels_of, largest_entries
from bilevel_dsl.report.numbers import aligned, counted, is_nonzero
from bilevel_dsl.report.summary import title_of

_MOST_COLUMNS = 30
_MOST_CELLS = 2400
_EASY_COLUMNS = 12  # more may need scrolling
_DIGITS = 4  # of the largest entry, since a matrix has less room than a list
_LISTED_ENTRIES = 100  # beside a heat map


class _Axis(NamedTuple):
    """The rows, or the columns."""

    indices: list[int]  # which of the family's run along it
    line_of: Ints  # for each member, its row or its column
    examples: Ints  # for each row or column, one of its members

    def names(self, family: Family) -> tuple[str, ...]:
        return tuple(family.indices[index] for index in self.indices)

    def labels(self, family: Family, lines: Ints) -> list[list[str]]:
        return [[labels[index] for index in self.indices] for labels in labels_of(family, self.examples[lines])]

    def lines_with(self, members: Ints) -> Ints:
        return np.flatnonzero(np.bincount(self.line_of[members]))


class _Layout(NamedTuple):
    down: _Axis
    across: _Axis
    rows: Ints  # those that a matrix would show
    columns: Ints

    @property
    def shape(self) -> tuple[int, int]:
        """With all rows and columns."""
        return len(self.down.examples), len(self.across.examples)

    @property
    def fits(self) -> bool:
        rows, columns = len(self.rows), len(self.columns)
        return rows <= MOST_ROWS and columns <= _MOST_COLUMNS and rows * columns <= _MOST_CELLS


class Cell(NamedTuple):
    text: str  # empty for a member that a filter leaves out
    shade: int


@dataclass(frozen=True)
class Matrix:
    down: tuple[str, ...]  # the names of the indices
    across: str
    row_labels: list[list[str]]
    column_labels: list[str]
    cells: list[list[Cell]]

    @property
    def cell_width(self) -> int:
        """In characters. It is the same for all columns, so that the shades can be compared."""
        return max(len(cell.text) for row in self.cells for cell in row)


@dataclass(frozen=True)
class HeatMap:
    down: str  # the indices, with their first and last labels
    across: str
    picture: Picture
    entries: Listing


@dataclass(frozen=True)
class Grid:
    """One declaration. It has neither a matrix nor a heat map if all is zero."""

    title: str
    description: str
    caption: str
    matrix: Matrix | None = None
    heat_map: HeatMap | None = None


def grid_of(table: Values) -> Grid:
    family = table.family
    title, description = title_of(table), printable(family.description)
    nonzero = np.flatnonzero(is_nonzero(table.values))
    if not len(nonzero):
        return Grid(title, description, f"{counted(family.size, 'value')}, all zero.")
    layouts = [_layout(family, index, nonzero) for index in reversed(range(len(family.indices)))]
    fitting = [layout for layout in layouts if layout.fits]
    easy = [layout for layout in fitting if len(layout.columns) <= _EASY_COLUMNS]
    layout = (easy or fitting or layouts)[0]
    height, width = layout.shape
    caption = f"{height:,} × {width:,}: {counted(family.size, 'value')}, {len(nonzero):,} not zero."
    if not layout.fits:
        return Grid(title, description, caption, heat_map=_heat_map(table, layout, nonzero))
    left_out = {"row": height - len(layout.rows), "column": width - len(layout.columns)}
    if any(left_out.values()):
        lines = " and ".join(counted(count, noun) for noun, count in left_out.items() if count)
        caption += f" Left out: {lines} with only zeros."
    return Grid(title, description, caption, matrix=_matrix(table, layout))


def _layout(family: Family, index_across: int, nonzero: Ints) -> _Layout:
    down = _axis(family, [index for index in range(len(family.indices)) if index != index_across])
    across = _axis(family, [index_across])
    is_small = max(len(down.examples), len(across.examples)) <= SHOWN_WHOLE
    shown = np.arange(family.size) if is_small else nonzero
    return _Layout(down, across, rows=down.lines_with(shown), columns=across.lines_with(shown))


def _axis(family: Family, indices: list[int]) -> _Axis:
    shape = [len(family.sets[index]) for index in indices]
    codes = encode([family.positions[index] for index in indices], shape, family.size)
    _, examples, line_of = np.unique(codes, return_index=True, return_inverse=True)
    return _Axis(indices, line_of, examples)


def _matrix(table: Values, layout: _Layout) -> Matrix:
    down, across, rows, columns = layout
    family = table.family
    members = np.flatnonzero(np.isin(down.line_of, rows) & np.isin(across.line_of, columns))
    values = table.values[members]
    row_of = np.searchsorted(rows, down.line_of[members]).tolist()
    column_of = np.searchsorted(columns, across.line_of[members]).tolist()
    cells = [[Cell("", 0)] * len(columns) for _ in rows]
    for row, column, text, shade in zip(row_of, column_of, aligned(values, _DIGITS), shades(values).tolist()):
        cells[row][column] = Cell(text, shade)
    return Matrix(
        down=down.names(family),
        across=across.names(family)[0],
        row_labels=down.labels(family, rows),
        column_labels=[label for (label,) in across.labels(family, columns)],
        cells=cells,
    )


def _heat_map(table: Values, layout: _Layout, nonzero: Ints) -> HeatMap:
    down, across = layout.down, layout.across
    return HeatMap(
        down=_extent(table.family, down),
        across=_extent(table.family, across),
        picture=picture(down.line_of[nonzero], across.line_of[nonzero], table.values[nonzero], layout.shape),
        entries=largest_entries(table, _LISTED_ENTRIES),
    )


def _extent(family: Family, axis: _Axis) -> str:
    first, last = (", ".join(labels) for labels in axis.labels(family, np.array([0, -1])))
    return f"{', '.join(axis.names(family))} from {first} to {last}"
