"""A saved solution as a point."""

import math
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_dsl.data.grid import WORKBOOKS
from bilevel_dsl.data.json_file import parse_json
from bilevel_dsl.data.saved_tables import read_saved_tables
from bilevel_dsl.data.table import as_label
from bilevel_dsl.data.text import read_source
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import ModelError, Source, Span, suggest
from bilevel_dsl.problem.names import Family, display
from bilevel_dsl.problem.result import FORMAT, Result

Solution = Result | Mapping[str, Any] | str | PathLike[str]
_SHAPE = 'Write {"variables": {"x": {"a": 1, "b": 0}, "z": 2.5}}, as `bldsl solve -o FILE.json` does.'


def read_point(problem: Problem, solution: Solution) -> Floats:
    """NaN for a variable that is not named. A named variable must list every member."""
    span, content = None, solution.to_dict() if isinstance(solution, Result) else solution
    if isinstance(solution, str | PathLike):
        path = Path(solution)
        tabular = path.suffix.lower() in (".csv", *WORKBOOKS)
        span, content = Span(Source(str(path))), read_saved_tables(path) if tabular else parse_json(read_source(path))
    if not isinstance(content, Mapping):
        raise ModelError("this is not a solution", span, _SHAPE)
    parts = [content, {}]
    if isinstance(content.get("variables"), Mapping):
        if content.get("format", FORMAT) != FORMAT:
            raise ModelError(f"the solution has format {content['format']}", span, "Upgrade bldsl to read it.")
        parts = [content["variables"], content.get("duals") or {}]
    if not parts[0] or not isinstance(parts[1], Mapping):
        raise ModelError("the solution holds no values", span, _SHAPE)
    point = np.full(problem.width, math.nan)
    for values, duals in zip(parts, (False, True)):
        families = {family.name: family for family in problem.column_families(duals=duals)}
        for name, nested in values.items():
            if name not in families:
                mend = suggest(str(name), families, "Use a solution of this model.")
                raise ModelError(f"the model has no variable '{name}'", span, mend)
            point[families[name].slice] = _values(families[name], nested, span)
    return point


def _leaves(node: Any, labels: tuple[str, ...], depth: int) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(node, Mapping) and depth:
        for label, child in node.items():
            yield from _leaves(child, (*labels, as_label(label)), depth - 1)
    else:
        yield labels, node


def _values(family: Family, nested: Any, span: Span | None) -> list[float]:
    given, values = dict(_leaves(nested, (), len(family.indices))), []
    for labels in family.all_labels():
        value = given.pop(labels, None)
        if not isinstance(value, int | float | np.number) or not -1e300 < value < 1e300:
            raise ModelError(f"the solution has no number for {display((family.name, labels))}", span, _SHAPE)
        values.append(float(value))
    for labels in given:
        raise ModelError(f"the model has no {display((family.name, labels))}", span, "Use the data it was solved with.")
    return values
