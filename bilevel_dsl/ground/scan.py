"""The combinations of a domain's indices, gone through in pieces.

A filter or a constant sum may visit far more combinations than fit in memory, as long as it keeps few. Two limits
hold: `GROUND_ENTRIES` on what is held at once, and `SCANNED_ENTRIES` on what one domain visits. A domain that stands
inside another is visited again for each of that one's pieces, and those visits add up.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from bilevel_dsl.ground.frame import Frame, Members
from bilevel_dsl.language import ast
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.arrays import Ints
from bilevel_dsl.problem.clock import check_running_clock

PIECE_SIZE = 2_000_000  # combinations: 16 MB an array, so that nested scans fit in memory
_COMBINATIONS = "combinations of indices"

# The combinations so far, by a domain's identity and the number of joins made, within this thread's outermost scan.
_visits: ContextVar[Counter[tuple[int, int]] | None] = ContextVar("visits", default=None)


@contextmanager
def counting() -> Iterator[None]:
    """Within the outermost of these, the visits to each domain add up."""
    visits = _visits.get()
    token = _visits.set(Counter() if visits is None else visits)
    try:
        yield
    finally:
        _visits.reset(token)


class Scan:
    """Each row of a frame with each combination of a domain's indices, in order, and in at least one piece.

    The `joins` come first, so that their full product is never formed. Then come the indices that are still unbound.
    `sizes` are those of the domain's sets. If the pieces are `all_kept`, too many are refused before any is made.
    """

    def __init__(
        self,
        frame: Frame,
        domain: ast.Domain,
        joins: Sequence[tuple[list[str], Members]],
        sizes: Mapping[str, int],
        *,
        all_kept: bool,
    ) -> None:
        self._frame = frame
        self._domain = domain
        self._joins = joins
        self._all_kept = all_kept
        bound = {*frame.positions, *(name for names, _ in joins for name in names)}
        unbound = [(name, size) for name, size in sizes.items() if name not in bound]
        # Empty sets go first. They make the size zero, so the limits say nothing about the product of the others.
        self._unbound = sorted(unbound, key=lambda index: index[1] > 0)

    def __iter__(self) -> Iterator[Frame]:
        if self._joins:
            return self._joined(self._frame, 0, limits.GROUND_ENTRIES)
        self._admit(self._frame.size, joins_made=0)
        return self._crossed(self._frame, 0, limits.GROUND_ENTRIES)

    def _joined(self, frame: Frame, number: int, room: int) -> Iterator[Frame]:
        """Apply the joins from this one on. `room` is the most rows to make at once."""
        if number == len(self._joins):
            yield from self._crossed(frame, 0, room)
            return
        expansion = frame.joining(*self._joins[number])
        self._admit(int(expansion.counts.sum()), joins_made=number + 1)
        for run, room_left in _runs(expansion.counts, 1, room):
            yield from self._joined(expansion.of(run), number + 1, room_left)

    def _crossed(self, frame: Frame, number: int, room: int) -> Iterator[Frame]:
        """Add the unbound indices from this one on."""
        if number == len(self._unbound):
            yield frame
            return
        expansion = frame.crossing(*self._unbound[number])
        for run, room_left in _runs(expansion.counts, self._product(number + 1), room):
            yield from self._crossed(expansion.of(run), number + 1, room_left)

    def _product(self, first: int) -> int:
        return math.prod(size for _, size in self._unbound[first:])

    def _admit(self, rows: int, *, joins_made: int) -> None:
        """Refuse the rows if they are too many. After the last join, it is known what they will turn into."""
        is_last = joins_made == len(self._joins)
        count = rows * self._product(0) if is_last else rows
        if is_last and self._all_kept:
            limits.within_limit(count, limits.GROUND_ENTRIES, _COMBINATIONS, self._domain.span)
        visits = _visits.get()
        if visits is not None:
            visits[id(self._domain), joins_made] += count
            count = visits[id(self._domain), joins_made]
        limits.within_limit(count, limits.SCANNED_ENTRIES, f"{_COMBINATIONS} to scan", self._domain.span)
        if count > PIECE_SIZE:
            check_running_clock()


def gathered(pieces: Iterable[Frame], domain: ast.Domain) -> Frame:
    """Return the pieces, of which there is at least one, as one frame."""
    kept = []
    size = 0
    with counting():
        for piece in pieces:
            size += piece.size
            limits.within_limit(size, limits.GROUND_ENTRIES, f"{_COMBINATIONS} kept so far", domain.span)
            kept.append(piece)
    return Frame.stacked(kept)


def _runs(counts: Ints, factor: int, room: int) -> Iterator[tuple[slice, int]]:
    """Yield runs of rows, each with the room for its later steps. Row r will turn into `counts[r] * factor` rows.

    If there is room for all, they are one run. Otherwise each run makes about a piece, or is a single row.
    """
    if int(counts.sum()) * factor <= room:
        yield slice(None), room
        return
    ends = np.cumsum(counts)
    start = 0
    while start < len(counts):
        check_running_clock()
        last_end = ends[start] - counts[start] + PIECE_SIZE // factor
        stop = max(int(np.searchsorted(ends, last_end, side="right")), start + 1)
        yield slice(start, stop), PIECE_SIZE
        start = stop
