"""Warnings that name every filled cell which no reader used."""

import numpy as np

from bilevel_dsl.data.layout.block import Block
from bilevel_dsl.data.layout.reading import Reading
from bilevel_dsl.data.table import as_label
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.data.words import SHORT_NAME
from bilevel_dsl.problem.errors import suggest
from bilevel_dsl.problem.printable import printable

_MOST_WARNINGS = 8  # of each kind for one block; the last then covers all that is left
_QUOTED_CELLS = 3


def report_unread(reading: Reading, block: Block, header: int | None) -> None:
    """`header` is the first row of the block's table, or None if nothing in the block was read."""
    unread = reading.unread[block.places]
    if header is None:
        mend = likely_name(reading, block) or "If it is data, head it with the names of a set and a parameter."
        _report_cells(reading, block, unread, mend)
        return
    is_unused = (
        unread[header] & (unread[header:] == block.filled[header:]).all(axis=0) & unread[header + 1 :].any(axis=0)
    )
    for column in np.flatnonzero(is_unused)[:_MOST_WARNINGS].tolist():
        title = excerpt(as_label(block.cells[header, column]))
        others = reading.names.symbols.keys() - {title}
        reading.warn(f"the column '{title}' is not used", block.at(header, column), suggest(title, sorted(others)))
        unread[header:, column] = False
    rows = np.flatnonzero(unread.any(axis=1))
    runs = np.split(rows, (np.flatnonzero(np.diff(rows) > 1) + 1)[: _MOST_WARNINGS - 1])
    for run in runs:
        _report_cells(reading, block.part(run), unread[run], "If it is data, move it into a table or give it a header.")


def likely_name(reading: Reading, block: Block) -> str:
    """Advice, if a text at the top of the block is close to a parameter's name."""
    names = reading.names
    params = [name for name in names.symbols if names.param(name)]
    texts = [cell for row in range(min(block.height, 2)) for cell in block.entries(row)[:_MOST_WARNINGS]]
    for text in (cell for cell in texts if isinstance(cell, str) and not names.symbol(cell)):
        longer = [name for name in params if len(name) > SHORT_NAME and name.casefold() in text.casefold()]
        if advice := suggest(longer[0] if longer else text, params):
            return f"'{printable(excerpt(text))}' is no name in the model. {advice}"
    return ""


def _report_cells(reading: Reading, block: Block, unread: np.ndarray, mend: str) -> None:
    rows, columns = np.nonzero(unread)
    if not len(rows):
        return
    first = zip(rows[:_QUOTED_CELLS], columns[:_QUOTED_CELLS])
    quoted = ", ".join(f"'{excerpt(as_label(block.cells[place]))}'" for place in first)
    if len(rows) == 1:
        message = f"{quoted} is not read"
    else:
        more = ", ..." if len(rows) > _QUOTED_CELLS else ""
        message = f"{len(rows):,} cells in {block.part(rows, columns).area()} are not read: {quoted}{more}"
    reading.warn(message, block.at(rows[0], columns[0]), mend)
