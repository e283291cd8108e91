"""A saved solution as a point: one value for each column of the problem."""

import math
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_dsl.data.json_file import parse_json
from bilevel_dsl.data.saved_tables import read_saved_tables
from bilevel_dsl.data.table import as_label
from bilevel_dsl.data.text import read_source
from bilevel_dsl.data.workbook import WORKBOOK_SUFFIXES
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import ModelError, Source, Span, suggest
from bilevel_dsl.problem.names import Family, display
from bilevel_dsl.problem.result import FORMAT, Result

Solution = Result | Mapping[str, Any] | str | PathLike[str]
_MEND_SHAPE = 'Write {"variables": {"x": {"a": 1, "b": 0}, "z": 2.5}}, as `bldsl solve -o FILE.json` does.'
_WITHOUT_POINT = ("infeasible", "unbounded", "unknown")
_LARGEST_VALUE = 1e300  # keeps out infinities, NaN, and whole numbers too large for a float


class NoPoint(ModelError):
    """The solution is a result whose solve found no point."""


def read_point(problem: Problem, solution: Solution, others: Iterable[Family] = ()) -> Floats:
    return read_values(problem, solution, others)[0]


def read_values(problem: Problem, solution: Solution, others: Iterable[Family]) -> tuple[Floats, dict[str, Floats]]:
    """The point in a result, in a dictionary of its shape, or in a JSON, CSV or xlsx file.

    A variable that the solution does not name is NaN. One that it names must have a value for every member. The values
    of the `others`, which are variables that have no column, come back by name.
    """
    span = None
    if isinstance(solution, str | PathLike):
        path = Path(solution)
        span = Span(Source(str(path)))
        content = _read_file(path)
    elif isinstance(solution, Result):
        content = solution.to_dict()
    else:
        content = solution
    variables, duals = _variables_and_duals(content, span)
    point = np.full(problem.width, math.nan)
    named = (family for family in others if family.name in variables)
    apart = {family.name: np.array(_values_in_order(family, variables[family.name], span)) for family in named}
    variables = {name: nested for name, nested in variables.items() if name not in apart}
    _fill(point, problem.column_families(duals=False), variables, span)
    _fill(point, problem.column_families(duals=True), duals, span)
    return point, apart


def _read_file(path: Path) -> Any:
    if path.suffix.lower() in (".csv", *WORKBOOK_SUFFIXES):
        return read_saved_tables(path)
    return parse_json(read_source(path))


def _variables_and_duals(content: Any, span: Span | None) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
    """The content is a whole result, or only what a result has under "variables"."""
    if not isinstance(content, Mapping):
        raise ModelError("this is not a solution", span, _MEND_SHAPE)
    if isinstance(content.get("variables"), Mapping):
        if content.get("format", FORMAT) != FORMAT:
            raise ModelError(f"the solution has format {content['format']}", span, "Upgrade bldsl to read it.")
        variables = content["variables"]
        if not variables and content.get("status") in _WITHOUT_POINT:
            raise NoPoint("the solution holds no values", span, "Give the result of a solve that found a point.")
        duals = content.get("duals") or {}
    else:
        variables = content
        duals = {}
    if not variables or not isinstance(duals, Mapping):
        raise ModelError("the solution holds no values", span, _MEND_SHAPE)
    return variables, duals


def _fill(point: Floats, families: Iterable[Family], given: Mapping[str, Any], span: Span | None) -> None:
    """Write the values that are given by name into the columns of their families."""
    by_name = {family.name: family for family in families}
    for name, nested in given.items():
        if name not in by_name:
            mend = suggest(str(name), by_name, "Use a solution of this model.")
            raise ModelError(f"the model has no variable '{name}'", span, mend)
        family = by_name[name]
        point[family.slice] = _values_in_order(family, nested, span)


def _values_in_order(family: Family, nested: Any, span: Span | None) -> list[float]:
    """A value for each member of the family. The solution must have these and no others."""
    unused = dict(_leaves(nested, (), [frozenset(labels) for labels in family.sets]))
    values = []
    for labels in family.all_labels():
        value = unused.pop(labels, None)
        if not isinstance(value, int | float | np.number) or not -_LARGEST_VALUE < value < _LARGEST_VALUE:
            raise ModelError(f"the solution has no number for {display((family.name, labels))}", span, _MEND_SHAPE)
        values.append(float(value))
    if unused:
        stranger = display((family.name, next(iter(unused))))
        raise ModelError(f"the model has no {stranger}", span, "Use the data it was solved with.")
    return values


def _leaves(node: Any, labels: tuple[str, ...], sets: list[frozenset[str]]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """What stands below `node` in mappings nested by the sets, with the labels that lead there."""
    if sets and isinstance(node, Mapping):
        members, *inner = sets
        for key, child in node.items():
            label = key if key in members else as_label(key)  # tidying takes longer than the look-up
            yield from _leaves(child, (*labels, label), inner)
    else:
        yield labels, node
