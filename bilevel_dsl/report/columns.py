"""A long table as text, made a column at a time. Each distinct label or number is formatted once, however often it
stands in the table."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints
from bilevel_dsl.problem.clock import check_running_clock

_ROWS_AT_ONCE = 20_000  # a few milliseconds of work, after which a save that is no longer wanted can end

Texts = np.ndarray  # of str objects


class Column(NamedTuple):
    """Row r holds `cells[codes[r]]`."""

    cells: Sequence[Any]
    codes: Ints

    def texts(self, form: Callable[[Any], str]) -> Texts:
        """Return the text of each row."""
        distinct: list[str] = []
        for batch in batches(range(len(self.cells))):
            distinct += map(form, self.cells[batch])
        return np.array(distinct, object)[self.codes]


def plain_column(cells: Sequence[Any]) -> Column:
    return Column(cells, np.arange(len(cells)))


def number_column(values: Floats) -> Column:
    distinct, codes = np.unique(values + 0.0, return_inverse=True)  # adding 0.0 turns -0.0 into 0.0
    return Column(distinct.tolist(), codes)


def batches(rows: range) -> Iterator[slice]:
    """Yield the rows a few at a time, for as long as the thread's clock runs."""
    for start in rows[::_ROWS_AT_ONCE]:
        check_running_clock()
        yield slice(start, min(start + _ROWS_AT_ONCE, rows.stop))


def joined(parts: Sequence[str | Texts], count: int) -> str:
    """Return `count` rows, each of which is the parts side by side. A plain text is the same in every row."""
    pieces = np.empty((count, len(parts)), object)
    for place, part in enumerate(parts):
        pieces[:, place] = part
    return "".join(pieces.ravel().tolist())
