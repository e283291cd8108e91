"""Tables that stand beside one another, with empty columns between them."""

from itertools import pairwise

import numpy as np

from bilevel_dsl.data.headers import HeaderNames, Symbol, label_names
from bilevel_dsl.data.layout.block import Block
from bilevel_dsl.data.layout.signs import SEARCHED_ROWS, caption, holds_text, param_columns, scalar_column, title_count
from bilevel_dsl.language import ast


def side_by_side(names: HeaderNames, block: Block, namesake: Symbol | None) -> list[Block]:
    """The block cut at each empty column that has a table of its own to its right."""
    edges = _edges(block)
    if len(edges) == 2:
        return [block]
    cuts = [block.width]
    for left, middle in reversed(list(pairwise(edges[:-1]))):
        before = block.part(columns=range(left, middle)).trimmed()
        sample_end = min(cuts[-1], middle + SEARCHED_ROWS)
        after = block.part(columns=range(middle, sample_end)).trimmed()
        is_needed = _lacks_columns(namesake, middle) and np.isin(after.rows[1:], before.rows).all()
        if _stands_alone(names, before, after, is_needed=bool(is_needed)):
            cuts.append(middle)
    return [block.part(columns=range(start, end)) for start, end in pairwise([0, *reversed(cuts)])]


def _edges(block: Block) -> list[int]:
    """Where each run of neighbouring columns begins, and the end. A column with only titles in it counts as empty."""
    used = np.flatnonzero(block.filled[~block.is_lone].any(axis=0))
    numbers = block.source_columns[used]
    return [0, *used[1:][np.diff(numbers) > 1].tolist(), block.width]


def _lacks_columns(namesake: Symbol | None, count: int) -> bool:
    """Whether so many columns are too few for the table that the sheet is named after."""
    return namesake is not None and count < len(label_names(namesake)) + isinstance(namesake, ast.Param)


def _stands_alone(names: HeaderNames, before: Block, after: Block, *, is_needed: bool) -> bool:
    """Whether `after` is a table of its own, rather than more columns of `before`."""
    if after.width > 1 and caption(names, after):
        return True
    if any(scalar_column(names, after, row) is not None for row in range(min(after.height, 2))):
        return True
    top = title_count(after) if after.width > 1 else 0
    body = range(top + 1, after.height)
    params = {column: node for column, node in param_columns(names, after, top).items() if node.domain.indices}
    if params:
        is_corner = 0 in params and not params[0].within and holds_text(after, body, 0)
        return is_corner or _has_own_labels(names, before, after, top, params)
    if is_needed or (after.width == 1 and _awaits_labels(names, before)):
        return False
    corner = after.cells[top, 0]
    reaches_further = not np.isin(after.rows[top + 1 :], before.rows).all()
    return bool(corner == "" or names.heads_labels(corner) or reaches_further or holds_text(after, body, 0))


def _awaits_labels(names: HeaderNames, block: Block) -> bool:
    """Whether the block is columns of values alone."""
    params = param_columns(names, block, 0).values()
    return len(params) == block.width and all(node.domain.indices for node in params)


def _has_own_labels(names: HeaderNames, before: Block, after: Block, top: int, params: dict[int, ast.Param]) -> bool:
    column, node = next(iter(params.items()))
    arity = len(node.domain.indices)
    if len(names.named_positions(after.cells[top].tolist(), node)) == arity:
        return True
    if column < arity:
        return False
    left_header = before.sheet.cells[after.rows[top], before.columns].tolist()
    if len(names.named_positions(left_header, node)) < arity:
        return True
    shared_labels = set(before.cells[:, 0].tolist()) & set(after.cells[top + 1 :, 0].tolist())
    return bool(shared_labels - {""})
