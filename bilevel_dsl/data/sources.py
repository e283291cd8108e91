"""Everything that the user gives as data, gathered by name."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from bilevel_dsl.data.json_file import read_json
from bilevel_dsl.data.nested import member_table, value_table
from bilevel_dsl.data.table import Table
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import Diagnostic, ModelError, Span, raise_all, suggest

DataSource: TypeAlias = str | PathLike[str] | Mapping[str, Any]


@dataclass
class Dataset:
    tables: dict[str, Table] = field(default_factory=dict)
    overrides: dict[str, float] = field(default_factory=dict)
    warnings: list[Diagnostic] = field(default_factory=list)


def gather(model: ast.Model, sources: Iterable[DataSource], overrides: Mapping[str, Any]) -> Dataset:
    """A later source replaces what an earlier one gave for the same name."""
    dataset = Dataset(overrides={name: _override(model, name, value) for name, value in overrides.items()})
    faults: list[Diagnostic] = []
    for source in sources:
        for name, value, span in _items(source):
            symbol = model.symbols.get(name)
            if not isinstance(symbol, ast.Set | ast.Param):
                known = [d.name for d in model.declarations if not isinstance(d, ast.Alias)]
                mend = suggest(name, known, "It is not used.")
                dataset.warnings.append(Diagnostic(f"the model has no set or parameter '{name}'", span, mend))
                continue
            if name in dataset.tables:
                dataset.warnings.append(Diagnostic(f"'{name}' replaces the data given for it earlier", span))
            try:
                dataset.tables[name] = _table(symbol, value, span)
            except ModelError as error:
                faults += error.diagnostics
    raise_all(faults)
    return dataset


def _items(source: DataSource) -> Iterator[tuple[str, Any, Span | None]]:
    if isinstance(source, Mapping):
        yield from ((str(name), value, None) for name, value in source.items())
    elif isinstance(source, str | PathLike):
        yield from read_json(Path(source))
    else:
        raise ModelError(f"a {type(source).__name__} is not data", mend="Give a path, or a dictionary by name.")


def _table(symbol: ast.Set | ast.Param, value: Any, span: Span | None) -> Table:
    span = span or symbol.span
    if isinstance(symbol, ast.Set):
        return member_table(symbol.name, value, max(1, len(symbol.domain.indices)), span)
    return value_table(symbol.name, value, symbol.domain.names, span)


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
