"""Everything that the user gives as data, gathered by name."""

import math
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, TypeAlias

from bilevel_dsl.data.dataset import Dataset
from bilevel_dsl.data.folders import data_files
from bilevel_dsl.data.table import as_label
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import ModelError, suggest

__all__ = ["DataSource", "Dataset", "data_files", "gather"]

DataSource: TypeAlias = str | PathLike[str] | Mapping[str, Any]


def gather(
    model: ast.Model, sources: Iterable[DataSource], overrides: Mapping[str, Any], encoding: str | None = None
) -> Dataset:
    """Read all the sources, or raise a `ModelError` with the faults of all of them.

    A later source replaces what an earlier one gave for the same name. Within one source, such as a folder, a name
    given twice is an error.
    """
    dataset = Dataset(overrides={name: _override(model, name, value) for name, value in overrides.items()})
    if sources := list(sources):
        from bilevel_dsl.data.merging import read_into  # a model that holds its own data does without the readers

        read_into(dataset, model, sources, encoding)
    return dataset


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
