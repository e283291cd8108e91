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


def read_saved_tables(path: Path) -> dict[str, Any]:
    """The result's `variables` and `duals`, nested by name and label, and its `format` if it states one."""
    content: dict[str, Any] = {"variables": {}, "duals": {}}
    is_workbook = path.suffix.lower() in WORKBOOK_SUFFIXES
    grids = read_workbook(path) if is_workbook else [read_csv(path)]

    @cache
    def label_of(cell: Cell) -> str:
        text = as_label(cell)
        return unescaped(text if is_workbook else restored(text))

    for number, grid in enumerate(grids):
        is_first_table = number == 0 or _goes_on_with_first_table(grid)
        keys = _keys_of_first_table(grid, label_of) if is_first_table else _keys_of_further_sheet(grid, label_of)
        _add_rows(content, grid, keys)
    return content


def _goes_on_with_first_table(grid: Grid) -> bool:
    """A table that is too long for one sheet goes on in another, with a number added to the title."""
    return grid.name.startswith("result") and list(map(list, grid.rows[:1])) == [["kind", "name", "value"]]


def _keys_of_first_table(grid: Grid, label_of: Callable[[Cell], str]) -> dict[int, list[str]]:
    """The kind, name and labels of each row below the header."""
    if not grid.rows or list(grid.rows[0][:2]) != ["kind", "name"]:
        raise ModelError("this is not a saved result", grid.at(0), "Give a file that `bldsl solve -o` wrote.")
    header, *body = grid.rows
    value_column = len(header) - 1
    return {row: [label_of(cell) for cell in cells[:value_column] if cell != ""] for row, cells in enumerate(body, 1)}


def _keys_of_further_sheet(grid: Grid, label_of: Callable[[Cell], str]) -> dict[int, list[str]]:
    """The kind, name and labels of each row below the header, which gives the kind and the name."""
    if not grid.rows:
        return {}
    header, *body = grid.rows
    value_column = len(header) - 1
    title = label_of(header[value_column])
    wrapped = _KIND_AND_NAME.fullmatch(title)
    kind, name = wrapped.groups() if wrapped else ("variable", title)
    if kind not in _SECTION_OF_KIND:
        return {}
    return {row: [kind, name, *map(label_of, cells[:value_column])] for row, cells in enumerate(body, 1)}


def _json_path(keys: list[str]) -> list[str] | None:
    """Where a row with this kind, name and labels belongs in the JSON, or None if a point has no use for it."""
    if keys == ["result", "format"]:
        return ["format"]
    if len(keys) > 1 and keys[0] in _SECTION_OF_KIND:
        return [_SECTION_OF_KIND[keys[0]], *keys[1:]]
    return None


def _add_rows(content: dict[str, Any], grid: Grid, keys_of_row: dict[int, list[str]]) -> None:
    paths = {row: path for row, keys in keys_of_row.items() if (path := _json_path(keys))}
    if not paths:
        return
    value_column = len(grid.rows[0]) - 1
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
