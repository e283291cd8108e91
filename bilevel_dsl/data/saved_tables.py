"""A result that was saved as CSV or as a workbook, read back into the shape of the JSON."""

import re
from pathlib import Path
from typing import Any

from bilevel_dsl.data.grid import WORKBOOKS, read_csv, read_workbook
from bilevel_dsl.data.numbers import read_numbers
from bilevel_dsl.data.spreadsheet_text import restored
from bilevel_dsl.data.table import as_label
from bilevel_dsl.problem.errors import ModelError

_SECTIONS = {"variable": "variables", "dual": "duals"}


def read_saved_tables(path: Path) -> dict[str, Any]:
    content: dict[str, Any] = {"variables": {}, "duals": {}}
    is_workbook = path.suffix.lower() in WORKBOOKS
    for number, grid in enumerate(read_workbook(path) if is_workbook else [read_csv(path)]):
        texts = [
            [as_label(cell) if is_workbook else restored(as_label(cell)) for cell in row] for row in grid.rows
        ] or [[""]]
        if number:
            wrapped = re.fullmatch(r"(\w+)\((.*)\)", texts[0][-1])
            kind, name = wrapped.groups() if wrapped else ("variable", texts[0][-1])
            paths = [[kind, name, *row[: len(texts[0]) - 1]] for row in texts]
        elif texts[0][:2] == ["kind", "name"]:
            paths = [[cell for cell in row[: len(texts[0]) - 1] if cell] for row in texts]
        else:
            raise ModelError("this is not a saved result", grid.at(0), "Give a file that `bldsl solve -o` wrote.")
        rows = [
            row
            for row, keys in enumerate(paths)
            if row and len(keys) > 1 and (keys[0] in _SECTIONS or keys == ["result", "format"])
        ]
        for row, value in zip(rows, read_numbers(grid, [(row, len(texts[0]) - 1) for row in rows]).tolist()):
            kind, *keys = paths[row]
            node = content[_SECTIONS[kind]] if kind in _SECTIONS else content
            for key in keys[:-1]:
                node = node.setdefault(key, {}) if isinstance(node, dict) else node
            if not isinstance(node, dict) or keys[-1] in node:
                raise ModelError("this entry is given twice", grid.at(row), "Keep one of the two.")
            node[keys[-1]] = value
    return content
