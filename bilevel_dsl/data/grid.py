"""A grid of cells that remember their place: what a CSV file, a sheet and a long frame have in common."""

import datetime
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, compress, islice
from operator import itemgetter
from typing import Any, NamedTuple

from bilevel_dsl.data.table import PADDING
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.errors import Source, Span

Cell = str | float  # "" is empty; only a workbook or a frame has cells that are numbers already
Place = tuple[int, int]  # a row and a column of a grid, counted from 0

UNCALCULATED = "#UNCALCULATED"  # stands for a formula with no saved value
ERROR_VALUES = frozenset(
    {UNCALCULATED, "#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", "#SPILL!", "#CALC!", "#ERROR!"}
)

_EXACT_INTEGERS = 2**53  # a float holds every whole number below this; a larger one stays text, to keep its digits
_LETTERS = 26
_BATCH_ROWS = 50_000  # the limit on cells is checked after so many rows


class Area(NamedTuple):
    """A rectangle of cells in a source, counted from 1, with both ends included."""

    top: int
    left: int
    bottom: int
    right: int

    def __str__(self) -> str:
        """As a spreadsheet writes it, such as `B2:D9`."""
        first = f"{column_letters(self.left)}{self.top}"
        last = f"{column_letters(self.right)}{self.bottom}"
        return first if first == last else f"{first}:{last}"


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells, without empty rows and columns, and with no empty cells at the end of a row."""

    name: str  # of the file or the sheet, which may be a set's or a parameter's
    source: Source
    rows: list[list[Cell]]
    source_lines: list[int]  # each row's line in the source, counted from 1
    source_columns: list[int]  # each column's number in the source, counted from 1
    record_numbers: list[int]  # each row's place among the records; a quoted cell of a CSV file may take several lines
    separator: str = ""  # of a CSV file
    merged: Sequence[Area] = ()
    is_hidden: bool = False

    def at(self, row: int, column: int = 0) -> Span:
        """The cell's place in the source. A column beyond the last counts as the last."""
        if row >= len(self.source_lines):
            return Span(self.source)
        column = min(column, len(self.source_columns) - 1)
        return cell_span(self.source, self.source_lines[row], self.source_columns[column])

    def cell(self, row: int, column: int) -> Cell:
        """The cell's content, which is "" beyond the end of its row."""
        return self.rows[row][column] if column < len(self.rows[row]) else ""


def cell_span(source: Source, line: int, column: int) -> Span:
    """A span of length 0, which messages show as a row and a column of a table."""
    return Span(source, line, column, length=0)


def column_letters(number: int) -> str:
    """A spreadsheet's name for a column: A for 1, AA for 27."""
    letters = ""
    while number:
        number, last = divmod(number - 1, _LETTERS)
        letters = chr(ord("A") + last) + letters
    return letters


def column_number(letters: str) -> int:
    """The inverse of `column_letters`."""
    number = 0
    for letter in letters:
        number = number * _LETTERS + ord(letter) - ord("A") + 1
    return number


def require_few_cells(count: int, source: Source) -> None:
    mend = "Split it, delete stray cells far from the table, or use JSON."
    limits.within_limit(count, limits.TABLE_CELLS, "cells in the table", Span(source), mend)


def grid_of(name: str, source: Source, records: Iterable[tuple[int, Sequence[Any]]], separator: str = "") -> Grid:
    """The grid of some records, each a line number and its values. Spaces around a cell are dropped."""
    rows: list[list[Cell]] = []
    lines: list[int] = []
    size = 0
    records = iter(records)
    while batch := list(islice(records, _BATCH_ROWS)):
        values = list(map(itemgetter(1), batch))
        size += sum(map(len, values)) + len(batch)  # an empty line counts too, or a file of them would have no limit
        require_few_cells(size, source)
        lines += map(itemgetter(0), batch)
        rows += _as_cells(values)
    rows = [row if not row or row[-1] != "" else _without_empty_end(row) for row in rows]
    numbers = list(compress(range(len(rows)), rows))
    lines = list(compress(lines, rows))
    rows = list(filter(None, rows))

    columns = _filled_columns(rows)
    has_empty_columns = columns != list(range(len(columns)))
    if has_empty_columns:
        rows = [[row[column] for column in columns if column < len(row)] for row in rows]
    return Grid(
        name=name,
        source=source,
        rows=rows,
        source_lines=lines,
        source_columns=[column + 1 for column in columns],
        record_numbers=numbers,
        separator=separator,
    )


def _without_empty_end(row: list[Cell]) -> list[Cell]:
    end = len(row)
    while end and row[end - 1] == "":
        end -= 1
    return row[:end]


def _as_cells(rows: list[Sequence[Any]]) -> list[list[Cell]]:
    """Each distinct value is looked at once, and most need no change."""
    try:
        distinct = set(chain.from_iterable(rows))
    except TypeError:  # a list in a cell of a frame or a record
        return [list(map(_trimmed_cell, row)) for row in rows]
    odd = [value for value in distinct if type(value) is not float or math.isnan(value)]
    odd = [value for value in odd if type(value) is not str or value.strip(PADDING) != value]
    changes = {value: cell for value, cell in zip(odd, map(_trimmed_cell, odd)) if cell is not value}
    if not changes:
        return rows if set(map(type, rows)) == {list} else list(map(list, rows))  # type: ignore[return-value]
    return [list(map(changes.get, row, row)) for row in rows]


def _trimmed_cell(value: Any) -> Cell:
    if isinstance(value, float) and math.isnan(value):
        return ""
    cell = value if type(value) is str else as_cell(value)
    return cell.strip(PADDING) if isinstance(cell, str) else cell


def _filled_columns(rows: list[list[Cell]]) -> list[int]:
    filled: set[int] = set()
    filled_from_left = 0  # so many of the first columns are known to be filled
    width = max(map(len, rows), default=0)
    for row in rows:
        if filled_from_left == width:
            break
        if len(row) > filled_from_left:
            filled.update(column for column, cell in enumerate(row) if cell != "")
            while filled_from_left in filled:
                filled_from_left += 1
    return sorted(filled)


def grid_of_values(name: str, source: Source, rows: Iterable[Sequence[Any]], first_line: int = 1) -> Grid:
    """The grid of rows that follow one another, as a workbook, a frame or a Parquet file gives them."""
    return grid_of(name, source, enumerate(rows, first_line))


def as_cell(value: Any) -> Cell:
    """A value from a workbook or a frame as a cell. A date becomes ISO text, without the time if that is midnight."""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if type(value) is datetime.timedelta:
        return _duration(value)
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < _EXACT_INTEGERS):
        return float(value)
    return "" if value is None else str(value)


def _duration(length: datetime.timedelta) -> str:
    """In hours, as a spreadsheet shows it: 25:30:00."""
    hours, rest = divmod(abs(length), datetime.timedelta(hours=1))
    sign = "-" if length.days < 0 else ""
    return f"{sign}{hours}{str(rest).removeprefix('0')}"
