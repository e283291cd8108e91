"""A result that was saved as CSV or as a workbook, read back into the shape of the JSON.

A CSV file, and a workbook's first sheet, has the columns kind, name, any labels, and the value. Each further sheet
holds one variable: its labels, and then its values under the header `x`, or `dual(row)` for a dual.
"""

import re
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from bilevel_dsl.data.csv_file import read_csv
from bilevel_dsl.data.grid import Cell, Grid
from bilevel_dsl.data.numbers import read_numbers
from bilevel_dsl.data.spreadsheet_text import restored, unescaped
from bilevel_dsl.data.table import as_label
from bilevel_dsl.data.workbook import WORKBOOK_SUFFIXES, read_workbook
from bilevel_dsl.problem.errors import ModelError

_SECTION_OF_KIND = {"variable": "variables", "dual": "duals"}
_KIND_AND_NAME = re.compile(r"(\w+)\((.*)\)")
_INDEX_COLUMN = re.compile(r"index([0-9]+)")

_Content = dict[str, Any]
_LabelOf = Callable[[Cell], str]


def read_saved_tables(path: Path) -> _Content:
    """The result's `variables` and `duals`, nested by name and label, and its `format` and `status` if it has them."""
    content: _Content = {"variables": {}, "duals": {}}
    is_workbook = path.suffix.lower() in WORKBOOK_SUFFIXES
    grids = read_workbook(path) if is_workbook else [read_csv(path)]

    @cache
    def label_of(cell: Cell) -> str:
        text = as_label(cell)
        return unescaped(text if is_workbook else restored(text))

    for number, grid in enumerate(grids):
        # A table that is too long for one sheet goes on in another, with a number added to the title.
        if number == 0 or (grid.name.startswith("result") and _header(grid) == ["kind", "name", "value"]):
            _read_first_table(content, grid, label_of)
        elif grid.rows:
            _read_further_sheet(content, grid, label_of)
    return content


def _header(grid: Grid) -> list[str]:
    return [as_label(cell).casefold() for row in grid.rows[:1] for cell in row]


def _read_first_table(content: _Content, grid: Grid, label_of: _LabelOf) -> None:
    """Columns are known by their headers, so a user may move them, or add one with remarks."""
    header = _header(grid)
    if "kind" not in header or "name" not in header:
        mend = "Give a file that `bldsl solve -o` wrote. Its first row has the headers kind, name and value."
        raise ModelError("this is not a saved result", grid.at(0), mend)
    value_column = header.index("value") if "value" in header else len(header) - 1
    key_columns = [header.index("kind"), header.index("name")]
    numbered = {int(found[1]): column for column, found in enumerate(map(_INDEX_COLUMN.fullmatch, header)) if found}
    if numbered:
        key_columns += [numbered[number] for number in sorted(numbered)]
    else:
        key_columns += range(max(key_columns) + 1, value_column)
    paths = {}
    for row in range(1, len(grid.rows)):
        keys = [label_of(cell) for column in key_columns if (cell := grid.cell(row, column)) != ""]
        if keys == ["result", "status"]:
            content["status"] = grid.cell(row, value_column)
        elif keys == ["result", "format"]:
            paths[row] = ["format"]
        elif len(keys) > 1 and keys[0] in _SECTION_OF_KIND:
            paths[row] = [_SECTION_OF_KIND[keys[0]], *keys[1:]]
    _add_values(content, grid, paths, value_column)


def _read_further_sheet(content: _Content, grid: Grid, label_of: _LabelOf) -> None:
    """The last header gives the kind and the name."""
    header, *body = grid.rows
    value_column = len(header) - 1
    title = label_of(header[value_column])
    wrapped = _KIND_AND_NAME.fullmatch(title)
    kind, name = wrapped.groups() if wrapped else ("variable", title)
    if section := _SECTION_OF_KIND.get(kind):
        paths = {row: [section, name, *map(label_of, cells[:value_column])] for row, cells in enumerate(body, 1)}
        _add_values(content, grid, paths, value_column)


def _add_values(content: _Content, grid: Grid, paths: dict[int, list[str]], value_column: int) -> None:
    """`paths` says where the value of each row belongs in the JSON."""
    values = read_numbers(grid, [(row, value_column) for row in paths])
    for (row, path), value in zip(paths.items(), values.tolist()):
        if not _insert(content, path, value):
            raise ModelError("this entry is given twice", grid.at(row), "Keep one of the two.")


def _insert(nested: dict[str, Any], path: Sequence[str], value: float) -> bool:
    """Put the value at the end of the path. Return False if that place is taken, or a number stands on the way."""
    for key in path[:-1]:
        nested = nested.setdefault(key, {})
        if not isinstance(nested, dict):
            return False
    if path[-1] in nested:
        return False
    nested[path[-1]] = value
    return True
