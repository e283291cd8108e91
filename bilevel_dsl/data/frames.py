"""pandas objects as tables. A default index (0, 1, ...) stands for positions, and any other for labels.

pandas is never imported here, since that is slow: whoever passes one of its objects has imported it already.
"""

import sys
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bilevel_dsl.data.grid import Grid, as_cell, grid_of_values
from bilevel_dsl.data.headers import HeaderNames, label_names
from bilevel_dsl.data.table import (
    NUMERIC_KINDS,
    Axis,
    Table,
    always_at,
    as_label,
    axis_of,
    coded_labels,
    positional_axis,
)
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import Diagnostic, ModelError, Source, Span


class _Level(NamedTuple):
    """One level of a pandas index."""

    name: Any
    axis: Axis


def is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame | pandas.Index)


def _is_default(index: Any) -> bool:
    return type(index).__name__ == "RangeIndex" and index.name is None and (index.start, index.step) == (0, 1)


def _is_numeric(dtype: Any) -> bool:
    return dtype.kind in NUMERIC_KINDS


def frame_grid(name: str, frame: Any) -> Grid:
    """The frame as if it were a CSV file: its column names and then its rows, with its index if that holds labels."""
    if _index_holds_labels(frame):
        frame = _with_index_as_columns(frame)
    body = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    source = Source(f"<frame {name}>" if name else "<frame>")
    return grid_of_values(name, source, [list(frame.columns), *body])


def _index_holds_labels(frame: Any) -> bool:
    """Unnamed whole numbers beside a column of text are no labels, but what filtering left of a default index."""
    index = frame.index
    if _is_default(index):
        return False
    unnamed_whole_numbers = index.names == [None] and index.dtype.kind == "i"
    has_text = not all(_is_numeric(dtype) for dtype in frame.dtypes)
    return not (unnamed_whole_numbers and has_text)


def _with_index_as_columns(frame: Any) -> Any:
    """A level that is a column too, as after `set_index("i", drop=False)`, appears once. The two must agree."""
    new_levels = []
    for number, name in enumerate(frame.index.names):
        if name is None or name not in frame.columns:
            new_levels.append(number)
        elif frame[name].ndim > 1 or _labels(frame[name]) != _labels(frame.index.get_level_values(number)):
            message = f"the frame has both an index and a column '{name}', and they differ"
            raise ModelError(message, mend="Drop or rename one of the two.")
    return frame.reset_index(level=new_levels, allow_duplicates=True) if new_levels else frame


def _labels(values: Any) -> list[str]:
    return [as_label(as_cell(value)) for value in values.tolist()]


def is_long(names: HeaderNames, node: ast.Param, value: Any) -> bool:
    """Whether the parameter's labels stand in columns of a frame, so that it is to be read as a grid."""
    if value.ndim == 1:
        return False
    titles = {str(title).strip().casefold() for title in value.columns}
    if any(name.casefold() in titles for name in (*node.domain.names, node.name)):
        return True
    if _is_default(value.index) and any(names.param(str(title)) is node for title in value.columns):
        return True
    starts_with_text = len(titles) > 0 and not _is_numeric(value.dtypes.iloc[0])
    return starts_with_text and len(titles) > bool(node.within) and _is_default(value.index)


def frame_members(names: HeaderNames, node: ast.Set, value: Any) -> list[Any]:
    """A set's members as a list. Of a frame that has a column for each index, only those columns count."""
    if value.ndim == 1:
        return value.tolist()
    columns = names.named_positions(list(map(as_cell, value.columns)), node)
    if len(columns) == len(label_names(node)):
        value = value.iloc[:, [columns[position] for position in sorted(columns)]]
    return value.astype(object).to_numpy().tolist()


def frame_table(
    names: HeaderNames, node: ast.Param, value: Any, span: Span | None, warnings: list[Diagnostic]
) -> Table:
    """A parameter's entries from a series, a bare `Index` of values, or a wide frame."""
    indices = node.domain.names
    if not hasattr(value, "index"):  # a bare `Index`
        value = value.to_series().reset_index(drop=True)
    levels = _levels_of_entries(value, len(indices))
    if len(levels) != len(indices):
        mend = f"Index it by {', '.join(indices)}." if indices else "Give one number."
        raise ModelError(f"the data for '{node.name}' has {len(levels)} indices, not {len(indices)}", span, mend)
    axes = _in_declared_order(names, node, levels)
    titles = [as_label(level.name) for level in levels if level.name is not None]
    if len(indices) - len(names.named_positions(titles, node)) > 1 and len(titles) > 1:
        message = f"for '{node.name}', read the levels {', '.join(titles)} as {', '.join(indices)}, by position alone"
        warnings.append(Diagnostic(message, span, "Name the levels after the indices."))
    if node.within:
        cells = value.astype(object).where(value.notna(), "").to_numpy().ravel()
        places, labels = coded_labels(_labels(cells))
        return Table(axes, places, always_at(span), labels)
    try:
        values = value.to_numpy(dtype=float, na_value=np.nan).ravel()
    except (TypeError, ValueError) as error:
        message = f"the data for '{node.name}' is not all numbers: {error}"
        raise ModelError(message, span, "Correct that entry.") from None
    return Table(axes, values, always_at(span))


def _levels(index: Any) -> list[_Level]:
    if _is_default(index):
        return [_Level(None, positional_axis(len(index), np.arange(len(index))))]
    levels = []
    for number in range(index.nlevels):
        level = index.get_level_values(number)
        levels.append(_Level(level.name, axis_of(_labels(level))))
    return levels


def _levels_of_entries(value: Any, arity: int) -> list[_Level]:
    """The levels down the side and then those across the top, with a key for each entry, row by row."""
    down = _levels(value.index)
    if value.ndim == 1:
        return down
    height, width = value.shape
    if width == 1 and len(down) == arity:  # a series, kept as a frame
        return down
    across = _levels(value.columns)
    return [
        *(_Level(name, replace(axis, codes=np.repeat(axis.codes, width))) for name, axis in down),
        *(_Level(name, replace(axis, codes=np.tile(axis.codes, height))) for name, axis in across),
    ]


def _in_declared_order(names: HeaderNames, node: ast.Param, levels: list[_Level]) -> tuple[Axis, ...]:
    """A level that names an index goes to that index's place. The others fill the remaining places in order."""
    named = names.named_positions([as_cell(level.name) for level in levels], node)
    others = (number for number in range(len(levels)) if number not in named.values())
    return tuple(levels[named[at] if at in named else next(others)].axis for at in range(len(levels)))
