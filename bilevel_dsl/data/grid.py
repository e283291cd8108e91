"""CSV files and workbooks as grids of cells that remember their place."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from bilevel_dsl.data.text import read_bytes, read_source
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.errors import ModelError, Source, Span

Cell = str | float  # "" is empty; only a workbook or a frame has cells that are numbers already
TEXT_TABLES = (".csv", ".tsv", ".txt")
WORKBOOKS = (".xlsx", ".xlsm")
_SEPARATORS = "\t;|,"  # a comma is the likeliest to stand inside a cell, so it loses ties
_SAMPLE_ROWS = 200


@dataclass(frozen=True, eq=False)
class Grid:
    """Without empty rows and columns, and with no empty cells at the end of a row."""

    name: str
    source: Source
    rows: list[list[Cell]]
    lines: list[int]
    columns: list[int]
    separator: str = ""

    def at(self, row: int, column: int = 0) -> Span:
        known = row < len(self.lines) and self.columns
        return (
            Span(self.source, self.lines[row], self.columns[min(column, len(self.columns) - 1)], 0)
            if known
            else Span(self.source)
        )

    def cell(self, row: int, column: int) -> Cell:
        return self.rows[row][column] if column < len(self.rows[row]) else ""


def grid_of(name: str, source: Source, numbered: Iterable[tuple[int, Sequence[Cell]]], separator: str = "") -> Grid:
    rows, lines, size = [], [], 0
    used: set[int] = set()
    for line, cells in numbered:
        size += len(cells) + 1
        limits.within_limit(size, limits.TABLE_CELLS, "cells in the table", Span(source), "Split it, or use JSON.")
        row = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
        while row and row[-1] == "":
            row.pop()
        if row:
            rows.append(row)
            lines.append(line)
            used.update(k for k, cell in enumerate(row) if cell != "")
    columns = sorted(used)
    if columns and len(columns) <= columns[-1]:
        rows = [[row[k] for k in columns if k < len(row)] for row in rows]
    return Grid(name, source, rows, lines, [k + 1 for k in columns], separator)


def _records(source: Source, separator: str, skip: int = 0) -> Iterator[tuple[int, list[str]]]:
    reader, line = csv.reader(io.StringIO(source.text), delimiter=separator, skipinitialspace=True), 1
    try:
        for record in reader:
            if line > skip:
                yield line, record
            line = reader.line_num + 1
    except csv.Error as error:
        raise ModelError(
            f"this is not CSV: {error}", Span(source, line), "Look for a quote that is not closed."
        ) from None


def _fit(source: Source, separator: str) -> int:
    """How many of the first rows have the commonest width, if that is more than one cell."""
    widths = Counter(len(record) for _, record in islice(_records(source, separator), _SAMPLE_ROWS) if len(record) > 1)
    return max(widths.values(), default=0)


def read_csv(path: Path) -> Grid:
    source = read_source(path)
    declared = re.match(r'"?sep=([^"\n\w])', source.text)
    sample = Source(source.name, source.text[:100_000])
    separator = declared[1] if declared else max(_SEPARATORS, key=lambda candidate: _fit(sample, candidate))
    return grid_of(path.name.split(".")[0], source, _records(source, separator, skip=bool(declared)), separator)


def read_workbook(path: Path) -> list[Grid]:
    import openpyxl

    content = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that we do not read
            unpacked = sum(entry.file_size for entry in archive.infolist())
            limits.within_limit(unpacked, limits.DATA_BYTES, f"unpacked bytes in {path}", None, "Split the workbook.")
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), True, data_only=saved) for saved in (True, False)
            )
            return [
                _sheet(Source(f"{path}[{sheet.title}]"), sheet, formulas[sheet.title]) for sheet in values.worksheets
            ]
    except (ModelError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in the zip, XML or openpyxl code
        raise ModelError(
            f"{path} is not a readable workbook: {error}", mend="Save it again as .xlsx, without a password."
        ) from None


def _sheet(source: Source, values: Any, formulas: Any) -> Grid:
    def cell(line: int, column: int, saved: Any, written: Any) -> Cell:
        value = saved.value
        if value is None and written.data_type == "f" and saved.data_type == "n":
            mend = "Open the workbook in a spreadsheet program and save it."
            raise ModelError("this formula has no saved value", Span(source, line, column, 0), mend)
        if isinstance(value, int) and re.fullmatch("00+", saved.number_format or ""):
            return str(value).zfill(len(saved.number_format))  # shown as 007
        return as_cell(value)

    values.reset_dimensions()  # some programs write a wrong size, which would cut the table short
    formulas.reset_dimensions()
    rows = (
        (line, [cell(line, column, *pair) for column, pair in enumerate(zip(*both), 1)])
        for line, both in enumerate(zip(values.iter_rows(), formulas.iter_rows()), 1)
    )
    return grid_of(values.title, source, rows)


def as_cell(value: Any) -> Cell:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < 2**53):
        return float(value)
    return "" if value is None else str(value)
