"""Everything that the user gives as data, gathered by name."""

import gc
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from bilevel_dsl.data import frames
from bilevel_dsl.data.csv_file import CSV_SUFFIXES, read_csv
from bilevel_dsl.data.grid import Grid
from bilevel_dsl.data.headers import label_names
from bilevel_dsl.data.json_file import read_json
from bilevel_dsl.data.layout import Layout
from bilevel_dsl.data.nested import member_table, parameter_table
from bilevel_dsl.data.table import Table, as_label
from bilevel_dsl.data.text import encoding_warnings, read_source
from bilevel_dsl.data.workbook import WORKBOOK_SUFFIXES, read_workbook
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import Diagnostic, ModelError, Span, raise_all, suggest

DataSource: TypeAlias = str | PathLike[str] | Mapping[str, Any]
_NamedTables: TypeAlias = Iterator[tuple[str, Table]]

_DATA_SUFFIXES = (*CSV_SUFFIXES, *WORKBOOK_SUFFIXES, ".json")
_UNREADABLE_SPREADSHEETS = (".xls", ".xlsb", ".ods", ".numbers")
_SKIPPED_PREFIXES = (".", "~$")  # hidden files, and the lock files of spreadsheet programs


@dataclass
class Dataset:
    """The data for one model: a table for each name, the scalars that `--set` overrides, and the readers' doubts."""

    tables: dict[str, Table] = field(default_factory=dict)
    overrides: dict[str, float | str] = field(default_factory=dict)
    warnings: list[Diagnostic] = field(default_factory=list)


def gather(
    model: ast.Model, sources: Iterable[DataSource], overrides: Mapping[str, Any], encoding: str | None = None
) -> Dataset:
    """Read all the sources, or raise a `ModelError` with the faults of all of them.

    A later source replaces what an earlier one gave for the same name. Within one source, such as a folder, a name
    given twice is an error.
    """
    dataset = Dataset(overrides={name: _override(model, name, value) for name, value in overrides.items()})
    reader = _SourceReader(model, dataset.warnings, encoding)
    for source in sources:
        from_this_source: dict[str, Table] = {}
        with _without_collection():
            tables = list(reader.tables(source))
        for name, table in tables:
            if name in from_this_source:
                message = f"'{name}' is also given at {from_this_source[name].locate(0, None)}"
                reader.faults.append(Diagnostic(message, table.locate(0, None), "Keep one of the two."))
            elif name in dataset.tables:
                message = f"'{name}' replaces the data given for it earlier"
                dataset.warnings.append(Diagnostic(message, table.locate(0, None)))
            from_this_source[name] = table
        dataset.tables |= from_this_source
    raise_all(reader.faults)
    return dataset


@contextmanager
def _without_collection() -> Iterator[None]:
    """Reading makes millions of lists and no cycles, and the collector would go through them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def data_files(path: Path) -> list[Path]:
    """The data files in a folder, in order of name. Any other path stands for itself."""
    if not path.is_dir():
        return [path]
    try:
        files = sorted(file for file in path.iterdir() if _is_data_file(file))
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}", mend="Name a folder that is readable.") from None
    if not files:
        mend = f"Put files of these kinds in it: {', '.join(_DATA_SUFFIXES)}."
        raise ModelError(f"the folder {path} holds no data", mend=mend)
    return files


def _is_data_file(path: Path) -> bool:
    return path.suffix.lower() in _DATA_SUFFIXES and not path.name.startswith(_SKIPPED_PREFIXES)


class _SourceReader:
    """Turns sources into tables. A fault in one file, sheet or key goes into `faults`, and the next is still read.

    The `_read` methods are generators: nothing is read, and so nothing is raised, until `_noting_faults` runs them.
    """

    def __init__(self, model: ast.Model, warnings: list[Diagnostic], encoding: str | None) -> None:
        self._encoding = encoding
        self._model = model
        self._warnings = warnings
        self.faults: list[Diagnostic] = []

    def tables(self, source: Any) -> _NamedTables:
        if isinstance(source, Mapping):
            for name, value in source.items():
                yield from self._noting_faults(self._read_named_value(str(name), value, None))
        elif isinstance(source, str | PathLike):
            for path in data_files(Path(source)):
                yield from self._noting_faults(self._read_file(path))
        elif frames.is_pandas(source) and source.ndim == 2:
            grid = frames.frame_grid("", source)
            yield from self._noting_faults(self._read_grid(grid))
        else:
            raise ModelError(f"a {type(source).__name__} is not data", mend="Give a path, or a dictionary by name.")

    def _noting_faults(self, tables: _NamedTables) -> _NamedTables:
        try:
            yield from tables
        except ModelError as error:
            self.faults += error.diagnostics

    def _read_file(self, path: Path) -> _NamedTables:
        """A file whose suffix is not a table's is read as JSON."""
        suffix = Path(path.name.lower().removesuffix(".gz")).suffix
        if suffix in _UNREADABLE_SPREADSHEETS:
            raise ModelError(f"{path} is in a format that cannot be read", mend="Save it as .xlsx or as CSV.")
        if suffix in WORKBOOK_SUFFIXES:
            for sheet in read_workbook(path):
                yield from self._noting_faults(self._read_grid(sheet))
        elif suffix in CSV_SUFFIXES:
            grid = read_csv(path, self._encoding)
            self._warnings += encoding_warnings(grid.source)
            yield from self._read_grid(grid)
        else:
            source = read_source(path, encoding=self._encoding)
            self._warnings += encoding_warnings(source)
            for name, value, span in read_json(source):
                yield from self._noting_faults(self._read_named_value(name, value, span))

    def _read_grid(self, grid: Grid) -> _NamedTables:
        yield from Layout(self._model, grid, self._warnings).tables()

    def _read_named_value(self, name: str, value: Any, span: Span | None) -> _NamedTables:
        """What a dictionary or a JSON file has under one key."""
        node = self._model.symbols.get(name)
        if not isinstance(node, ast.Set | ast.Param):
            known = [other.name for other in self._model.declarations if not isinstance(other, ast.Alias)]
            mend = suggest(name, known, "It is not used.")
            self._warnings.append(Diagnostic(f"the model has no set or parameter '{name}'", span, mend))
            return
        span = span or node.span  # a Python object has no place, so messages point at the declaration
        if isinstance(node, ast.Set):
            members = frames.frame_members(node, value) if frames.is_pandas(value) else value
            yield name, member_table(name, members, len(label_names(node)), span)
        elif not frames.is_pandas(value):
            yield name, parameter_table(self._model, node, value, span)
        elif frames.is_long(node, value):
            for found, table in self._read_grid(frames.frame_grid(name, value)):
                if found == name:  # the frame may have columns for other parameters too
                    yield name, table
        else:
            yield name, frames.frame_table(node, value, span)


def _override(model: ast.Model, name: str, value: Any) -> float | str:
    """The number, or the label, that `--set name=value` gives to a scalar parameter."""
    scalars = [node.name for node in model.declarations if isinstance(node, ast.Param) and not node.domain.indices]
    if name not in scalars:
        mend = suggest(name, scalars, f"Its scalar parameters are: {', '.join(scalars) or 'none'}.")
        raise ModelError(f"--set {name}: the model has no scalar parameter '{name}'", mend=mend)
    node = model.symbols[name]
    if isinstance(node, ast.Param) and node.within:
        return as_label(value)
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if math.isnan(number):
        raise ModelError(f"--set {name}: '{value}' is not a number", mend=f"Write it as in --set {name}=2.5.")
    return number
