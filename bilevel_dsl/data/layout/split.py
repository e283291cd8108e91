"""A sheet cut into blocks, one for each table.

An empty row or column does not by itself end a table, since people space their tables out. The sheet is cut only where
what follows has a header, a title or labels of its own.
"""

from bilevel_dsl.data.headers import HeaderNames, Symbol
from bilevel_dsl.data.layout.block import Block
from bilevel_dsl.data.layout.side_by_side import side_by_side
from bilevel_dsl.data.layout.stacked import stacked


def split(names: HeaderNames, whole: Block, namesake: Symbol | None) -> list[Block]:
    """The blocks in reading order. Each filled cell is in exactly one. `namesake` is what the sheet is named after."""
    blocks = []
    pending = [whole]
    while pending:
        block = pending.pop().trimmed()
        parts = stacked(names, block, at_gaps=True)
        if len(parts) == 1:
            parts = side_by_side(names, block, namesake)
        if len(parts) == 1:
            parts = stacked(names, block, at_gaps=False)
        if len(parts) == 1:
            blocks.append(block)
        else:
            pending += reversed(parts)
    return blocks
