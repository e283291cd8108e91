"""Doubts about what follows an empty row or column inside a table: more of its entries, or a side table."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from bilevel_dsl.data.layout.block import Cells, Mask
from bilevel_dsl.data.layout.reading import Reading
from bilevel_dsl.data.layout.signs import form_of
from bilevel_dsl.data.table import as_label
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.problem.errors import Span

_CHECKED_GAPS = 20  # at each end of a table
_COMPARED_LINES = 1000  # before a gap
_WHOLE_NUMBER = re.compile(r"-?[0-9]{1,18}")


def doubt_gaps(
    reading: Reading, indices: Sequence[str], labels: Cells, follows_gap: Mask, span_at: Callable[[int], Span], way: str
) -> None:
    """Warn at the first gap after which nothing shows that the table goes on. `way` is `row` or `column`.

    Each line has a row of `labels`, one for each index.
    """
    starts = np.flatnonzero(follows_gap[1:]) + 1
    if not len(starts) or not indices:
        return
    sizes = np.diff(starts, prepend=0)
    is_evenly_spaced = len(starts) == len(labels) - 1 or (len(starts) > 1 and len(set(sizes[1:].tolist())) == 1)
    is_evenly_spaced = is_evenly_spaced and (len(starts) > 2 or sizes[0] == sizes[-1])
    for line in sorted({*starts[:_CHECKED_GAPS].tolist(), *starts[-_CHECKED_GAPS:].tolist()}):
        first = list(map(as_label, labels[line]))
        before = [list(map(as_label, column)) for column in labels[max(0, line - _COMPARED_LINES) : line].T]
        is_known = all(map(reading.known.has, indices, first))
        if is_known or any(map(reading.known.excludes, indices, first)):
            continue  # a stranger to a listed set is refused later
        if not _goes_on(before, first, is_evenly_spaced=bool(is_evenly_spaced)):
            reading.doubt_labels(map(as_label, set(labels[line:].ravel().tolist()) - set(labels[:line].ravel())))
            message = (
                f"'{excerpt(','.join(first))}' follows an empty {way}, and is read as one more {way} of the same table"
            )
            mend = f"If it is, delete the empty {way}. If not, give what follows a header or a sheet of its own."
            reading.warn(message, span_at(line), mend)
            return


def _goes_on(before: list[list[str]], first: list[str], *, is_evenly_spaced: bool) -> bool:
    """Whether the labels after a gap are of the kind of those before it, and one recurs or is next in a series."""
    pairs = list(zip(before, first))
    if any(label not in earlier and _is_numeric(label) != _is_numeric(earlier[-1]) for earlier, label in pairs):
        return False
    return is_evenly_spaced or any(label in earlier or _is_next(earlier, label) for earlier, label in pairs)


def _is_numeric(label: str) -> bool:
    return not any(map(str.isalpha, label))


def _is_next(earlier: list[str], label: str) -> bool:
    """As 2030 is after 2020 and 2025, p7 after p3, and c after b."""
    last = earlier[-1]
    if all(map(_WHOLE_NUMBER.fullmatch, (*earlier[-2:], label))):
        step = int(last) - int(earlier[-2]) if len(earlier) > 1 else 1
        return int(label) - int(last) == step
    if len(last) == len(label) == 1:
        return ord(label) == ord(last) + 1
    is_decimal = label.replace(".", "", 1).replace(",", "", 1).isdigit()
    return not is_decimal and form_of(last) == form_of(label)
