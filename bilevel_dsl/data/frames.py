"""pandas objects as tables. A default index (0, 1, ...) stands for positions, and any other for labels."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_dsl.data.grid import Grid, as_cell, grid_of
from bilevel_dsl.data.table import Axis, Table, as_label, axis_of
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import ModelError, Source, Span


def is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame | pandas.Index)


def _is_default(index: Any) -> bool:
    return type(index).__name__ == "RangeIndex" and index.name is None and (index.start, index.step) == (0, 1)


def frame_grid(name: str, frame: Any) -> Grid:
    frame = (
        frame
        if _is_default(frame.index)
        or (frame.index.names == [None] and frame.index.dtype.kind == "i" and _has_text(frame))
        else frame.reset_index()
    )
    rows = [list(frame.columns), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]
    return grid_of(
        name,
        Source(f"<frame {name}>".replace(" >", ">")),
        enumerate(([as_cell(cell) for cell in row] for row in rows), 1),
    )


def _has_text(frame: Any) -> bool:
    """Then whole numbers down the side are what filtering left of a default index."""
    return any(kind.kind not in "biuf" for kind in frame.dtypes)


def is_long(node: ast.Param, value: Any) -> bool:
    if value.ndim == 1:
        return False
    titles = {str(title).strip().casefold() for title in value.columns}
    keyed = any(name.casefold() in titles for name in node.domain.names) or node.name.casefold() in titles
    return keyed or (_is_default(value.index) and len(titles) > 0 and value.dtypes.iloc[0].kind not in "biuf")


def frame_members(value: Any) -> list[Any]:
    return value.tolist() if value.ndim == 1 else value.astype(object).to_numpy().tolist()


def _axes(index: Any) -> list[tuple[Any, Axis]]:
    if _is_default(index):
        return [(None, Axis(range(len(index)), np.arange(len(index)), frozenset([len(index)])))]
    levels = (index.get_level_values(level) for level in range(index.nlevels))
    return [(level.name, axis_of([as_label(as_cell(label)) for label in level.tolist()])) for level in levels]


def frame_table(node: ast.Param, value: Any, span: Span | None) -> Table:
    """A series, or a frame with one index across."""
    names = node.domain.names
    if not hasattr(value, "index"):
        value = value.to_series().reset_index(drop=True)
    axes = _axes(value.index)
    if value.ndim == 2 and (value.shape[1] != 1 or len(axes) != len(names)):
        height, width = value.shape
        axes = [(name, replace(axis, codes=np.repeat(axis.codes, width))) for name, axis in axes]
        axes += [(name, replace(axis, codes=np.tile(axis.codes, height))) for name, axis in _axes(value.columns)]
    if len(axes) != len(names):
        mend = f"Index it by {', '.join(names)}." if names else "Give one number."
        raise ModelError(f"the data for '{node.name}' has {len(axes)} indices, not {len(names)}", span, mend)
    if len(set(names)) == len(names):  # levels that carry an index's name go to its place
        named = {name: axis for name, axis in axes if name in names}
        rest = [axis for name, axis in axes if named.get(name) is not axis]
        axes = [(name, named[name] if name in named else rest.pop(0)) for name in names]
    try:
        values = value.to_numpy(dtype=float, na_value=np.nan).ravel()
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"the data for '{node.name}' is not all numbers: {error}", span, "Correct that entry."
        ) from None
    return Table(tuple(axis for _, axis in axes), values, lambda *_: span)
