"""Everything that the user gives as data, gathered by name."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from bilevel_dsl.data import frames
from bilevel_dsl.data.grid import TEXT_TABLES, WORKBOOKS, Grid, read_csv, read_workbook
from bilevel_dsl.data.json_file import read_json
from bilevel_dsl.data.layout import Layout
from bilevel_dsl.data.nested import member_table, value_table
from bilevel_dsl.data.table import Table
from bilevel_dsl.data.text import encoding_warnings, read_source
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import Diagnostic, ModelError, Span, raise_all, suggest

DataSource: TypeAlias = str | PathLike[str] | Mapping[str, Any]
_OTHER_SPREADSHEETS = (".xls", ".xlsb", ".ods", ".numbers")


@dataclass
class Dataset:
    tables: dict[str, Table] = field(default_factory=dict)
    overrides: dict[str, float] = field(default_factory=dict)
    warnings: list[Diagnostic] = field(default_factory=list)


def gather(model: ast.Model, sources: Iterable[DataSource], overrides: Mapping[str, Any]) -> Dataset:
    """A later source replaces what an earlier one gave for the same name; within a source that is an error."""
    dataset = Dataset(overrides={name: _override(model, name, value) for name, value in overrides.items()})
    reader = _Reader(model, dataset.warnings)
    for source in sources:
        own: dict[str, Table] = {}
        for name, table in reader.tables(source):
            if name in own:
                message = f"'{name}' is also given at {own[name].locate(0, None)}"
                reader.faults.append(Diagnostic(message, table.locate(0, None), "Keep one of the two."))
            elif name in dataset.tables:
                dataset.warnings.append(
                    Diagnostic(f"'{name}' replaces the data given for it earlier", table.locate(0, None))
                )
            own[name] = table
        dataset.tables |= own
    raise_all(reader.faults)
    return dataset


def data_files(path: Path) -> list[Path]:
    """A folder's data files, without hidden ones and spreadsheet programs' lock files."""
    if not path.is_dir():
        return [path]
    kinds = (*TEXT_TABLES, *WORKBOOKS, ".json")
    try:
        files = sorted(f for f in path.iterdir() if f.suffix.lower() in kinds and not f.name.startswith((".", "~$")))
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}", mend="Name a folder that is readable.") from None
    if not files:
        raise ModelError(
            f"the folder {path} holds no data", mend=f"Put files of these kinds in it: {', '.join(kinds)}."
        )
    return files


class _Reader:
    def __init__(self, model: ast.Model, warnings: list[Diagnostic]) -> None:
        self._model, self._warnings = model, warnings
        self.faults: list[Diagnostic] = []

    def tables(self, source: Any) -> Iterator[tuple[str, Table]]:
        if isinstance(source, Mapping):
            parts = [self._named(str(name), value, None) for name, value in source.items()]
        elif isinstance(source, str | PathLike):
            parts = [self._file(path) for path in data_files(Path(source))]
        elif frames.is_pandas(source) and source.ndim == 2:
            parts = [self._grid(frames.frame_grid("", source))]
        else:
            raise ModelError(f"a {type(source).__name__} is not data", mend="Give a path, or a dictionary by name.")
        for part in parts:
            yield from self._collecting(part)

    def _collecting(self, part: Iterator[tuple[str, Table]]) -> Iterator[tuple[str, Table]]:
        try:
            yield from part
        except ModelError as error:
            self.faults += error.diagnostics

    def _file(self, path: Path) -> Iterator[tuple[str, Table]]:
        kind = Path(path.name.lower().removesuffix(".gz")).suffix
        if kind in _OTHER_SPREADSHEETS:
            raise ModelError(f"{path} is in a format that cannot be read", mend="Save it as .xlsx or as CSV.")
        if kind in WORKBOOKS or kind in TEXT_TABLES:
            for grid in read_workbook(path) if kind in WORKBOOKS else [read_csv(path)]:
                self._warnings += encoding_warnings(grid.source)
                yield from self._collecting(self._grid(grid))
            return
        source = read_source(path)
        self._warnings += encoding_warnings(source)
        for name, value, span in read_json(source):
            yield from self._collecting(self._named(name, value, span))

    def _grid(self, grid: Grid) -> Iterator[tuple[str, Table]]:
        return Layout(self._model, grid, self._warnings).tables()

    def _named(self, name: str, value: Any, span: Span | None) -> Iterator[tuple[str, Table]]:
        node = self._model.symbols.get(name)
        if not isinstance(node, ast.Set | ast.Param):
            known = [d.name for d in self._model.declarations if not isinstance(d, ast.Alias)]
            mend = suggest(name, known, "It is not used.")
            self._warnings.append(Diagnostic(f"the model has no set or parameter '{name}'", span, mend))
            return
        span, framed = span or node.span, frames.is_pandas(value)
        if isinstance(node, ast.Set):
            if framed and value.ndim == 2 and set(value.columns) >= set(node.domain.names or [name]):
                value = value[list(node.domain.names or [name])]
            yield (
                name,
                member_table(
                    name, frames.frame_members(value) if framed else value, max(1, len(node.domain.indices)), span
                ),
            )
        elif framed and frames.is_long(node, value):
            yield from (pair for pair in self._grid(frames.frame_grid(name, value)) if pair[0] == name)
        else:
            yield (
                name,
                frames.frame_table(node, value, span) if framed else value_table(name, value, node.domain.names, span),
            )


def _override(model: ast.Model, name: str, value: Any) -> float:
    scalars = [d.name for d in model.declarations if isinstance(d, ast.Param) and not d.domain.indices]
    if name not in scalars:
        mend = suggest(name, scalars, f"Its scalar parameters are: {', '.join(scalars) or 'none'}.")
        raise ModelError(f"--set {name}: the model has no scalar parameter '{name}'", mend=mend)
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if math.isnan(number):
        raise ModelError(f"--set {name}: '{value}' is not a number", mend=f"Write it as in --set {name}=2.5.")
    return number
