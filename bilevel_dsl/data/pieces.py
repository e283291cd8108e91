"""A source as pieces: one for each sheet, file of cells, or key of a dictionary."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from bilevel_dsl.data import frames
from bilevel_dsl.data.csv_file import CSV_SUFFIXES, read_csv
from bilevel_dsl.data.folders import data_files
from bilevel_dsl.data.grid import Grid
from bilevel_dsl.data.headers import HeaderNames, label_names
from bilevel_dsl.data.json_file import read_json
from bilevel_dsl.data.nested import member_table, parameter_table
from bilevel_dsl.data.parquet_file import PARQUET_SUFFIXES, read_parquet
from bilevel_dsl.data.records import are_records, records_grid
from bilevel_dsl.data.table import Table
from bilevel_dsl.data.text import encoding_warnings, read_source
from bilevel_dsl.data.workbook import WORKBOOK_SUFFIXES, read_workbook
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import Diagnostic, ModelError, Source, Span, suggest

_UNREADABLE_SPREADSHEETS = (".xlsb", ".numbers")


@dataclass(frozen=True)
class Cells:
    """A grid whose layout is still to be found. A frame under a parameter's name gives `only` that parameter."""

    grid: Grid
    only: str = ""


@dataclass(frozen=True)
class Named:
    """A table that came under its name."""

    name: str
    table: Table


Piece = Cells | Named


@dataclass
class SourceReader:
    """Turns sources into pieces. A fault in one file or key goes into `faults`, and the next is still read.

    The `_read` methods are generators: nothing is read, and so nothing is raised, until `_noting_faults` runs them.
    """

    names: HeaderNames
    encoding: str | None
    warnings: list[Diagnostic]
    faults: list[Diagnostic] = field(default_factory=list)

    def pieces(self, source: Any) -> Iterator[Piece]:
        if isinstance(source, Mapping):
            for name, value in source.items():
                yield from self._noting_faults(self._read_named_value(str(name), value, None))
        elif isinstance(source, str | PathLike):
            for path in data_files(Path(source)):
                yield from self._noting_faults(self._read_file(path))
        elif frames.is_pandas(source) and source.ndim == 2:
            yield Cells(frames.frame_grid("", source))
        else:
            raise ModelError(f"a {type(source).__name__} is not data", mend="Give a path, or a dictionary by name.")

    def _noting_faults(self, pieces: Iterator[Piece]) -> Iterator[Piece]:
        try:
            yield from pieces
        except ModelError as error:
            self.faults += error.diagnostics

    def _read_file(self, path: Path) -> Iterator[Piece]:
        """A file whose suffix is not a table's is read as JSON."""
        suffix = Path(path.name.lower().removesuffix(".gz")).suffix
        if suffix in _UNREADABLE_SPREADSHEETS:
            raise ModelError(f"{path} is in a format that cannot be read", mend="Save it as .xlsx or as CSV.")
        if suffix in WORKBOOK_SUFFIXES:
            sheets = read_workbook(path)
            wanted = [sheet for sheet in sheets if sheet.rows or self.names.strict_symbol(sheet.name)]
            yield from map(Cells, wanted or sheets)
        elif suffix in PARQUET_SUFFIXES:
            yield Cells(read_parquet(path))
        elif suffix in CSV_SUFFIXES:
            grid = read_csv(path, self.encoding)
            self.warnings += encoding_warnings(grid.source)
            yield Cells(grid)
        else:
            source = read_source(path, encoding=self.encoding)
            self.warnings += encoding_warnings(source)
            for name, value, span in read_json(source):
                yield from self._noting_faults(self._read_named_value(name, value, span))

    def _read_named_value(self, name: str, value: Any, span: Span | None) -> Iterator[Piece]:
        """What a dictionary or a JSON file has under one key."""
        node = self.names.symbols.get(name)
        if are_records(self.names, node, value):
            source = Source(f"{span.source.name}[{name}]" if span else f"<records {name}>")
            yield Cells(records_grid(name, source, value))
            return
        if node is None:
            mend = suggest(name, self.names.symbols, "It is not used.")
            self.warnings.append(Diagnostic(f"the model has no set or parameter '{name}'", span, mend))
            return
        origin = str(span) if span else "Python"
        span = span or node.span  # a Python object has no place, so messages point at the declaration
        if isinstance(node, ast.Set):
            members = frames.frame_members(self.names, node, value) if frames.is_pandas(value) else value
            table = member_table(name, members, len(label_names(node)), span)
        elif not frames.is_pandas(value):
            table = parameter_table(self.names.model, node, value, span)
        elif frames.is_long(self.names, node, value):
            yield Cells(frames.frame_grid(name, value), only=name)  # it may have columns for other parameters too
            return
        else:
            table = frames.frame_table(self.names, node, value, span, self.warnings)
        yield Named(name, replace(table, origin=origin))
