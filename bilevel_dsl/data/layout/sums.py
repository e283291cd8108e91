"""Rows and columns of totals, which are no members."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from bilevel_dsl.data.grid import Cell
from bilevel_dsl.data.layout.block import Cells, Mask
from bilevel_dsl.data.layout.reading import Reading
from bilevel_dsl.data.numbers import numbers_of
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.problem.errors import ModelError, Span

_TOTAL = re.compile(
    r"(?:(?:grand|sub|row|column)[ -]?)?(?:totale?s?|totaal|sum|summe|somme|suma|gesamt(?:summe)?|average|avg|mean"
    r"|итого|всего|合计|合計|σ)\b|all$|.*\s(?:sub)?total$",
    re.IGNORECASE,
)
_STATISTIC = re.compile(r"(?:min|max|minimum|maximum|count|median)\.?", re.IGNORECASE)  # doubted, but never left out
_ALL = "all"  # as likely a product or a segment as a total
_CHECKED_LABELS = 50  # further labels are judged as the last of these was, or a table of subtotals would be slow
_REPORTED_LABELS = 3
_LEAST_SUMMANDS, _MOST_SUMMANDS = 3, 20_000  # of a sum under an ordinary label; more would be slow to add up
_EXACT = 1e-4
_ROUNDING = 0.005  # the share by which a sum of rounded numbers may be off


def is_total(label: Cell) -> bool:
    return isinstance(label, str) and bool(_TOTAL.match(label) or _STATISTIC.fullmatch(label))


def find_sums(
    reading: Reading,
    indices: Sequence[str],
    labels: Cells,
    values: Cells,
    span_at: Callable[[int, int], Span],
    *,
    lists_members: bool = False,
) -> Mask:
    """Which lines hold sums. Each line has a row of `labels`, one for each index, and a row of `values`.

    A label such as Total stays a member if the set is known to have it, or if its numbers are no sums.
    """
    are_totals = np.zeros(labels.shape, bool)
    for position, index in enumerate(indices):
        column = labels[:, position].tolist()
        totals = {label for label in set(column) if is_total(label) and not reading.known.has(index, str(label))}
        if totals:
            are_totals[:, position] = list(map(totals.__contains__, column))
    holds_sums: dict[str, bool] = {}
    places: dict[str, Span] = {}
    are_sums = np.zeros(len(labels), bool)
    adds_up = False
    for line in np.flatnonzero(are_totals.any(axis=1)).tolist():
        position = int(np.argmax(are_totals[line]))
        label = labels[line, position]
        if label not in holds_sums:
            is_no_member = reading.known.excludes(indices[position], label) or "" in labels[line].tolist()
            if not is_no_member and len(holds_sums) < _CHECKED_LABELS:
                test = _adds_up_throughout if label.casefold() == _ALL else _adds_up
                adds_up = test(labels, values, are_totals, line)
            holds_sums[label] = is_no_member or (adds_up and not _STATISTIC.fullmatch(label))
            places[label] = span_at(line, position)
        are_sums[line] = holds_sums[label]
    sums = {label: place for label, place in places.items() if holds_sums[label]}
    _report(reading, sums, "holds sums, and is not read", "If it is a member, list it in its set.")
    if not lists_members:
        members = {label: place for label, place in places.items() if label not in sums}
        mend = "If it sums up the others, delete it. If not, list it in its set."
        _report(reading, members, "is read as a member like the others", mend)
    return are_sums


def _report(reading: Reading, places: dict[str, Span], verdict: str, mend: str) -> None:
    """A warning for each of the first labels. The last of them counts the rest."""
    shown = list(places)[:_REPORTED_LABELS]
    for label in shown:
        rest = len(places) - len(shown) if label == shown[-1] else 0
        more = f"; likewise {rest:,} more such labels, up to '{excerpt(list(places)[-1])}'" if rest else ""
        reading.warn(f"'{excerpt(label)}' {verdict}{more}", places[label], mend)
    if places:
        reading.doubt_labels(places)


def _adds_up(labels: Cells, values: Cells, are_totals: Mask, line: int) -> bool:
    """Whether the line is the sum or the mean of those with its other labels, or of those since the last total."""
    is_plain = ~np.asarray(are_totals.any(axis=1))
    peers = _peers(labels, are_totals, line)
    run = np.zeros(len(labels), bool)
    run[np.flatnonzero(~is_plain[:line]).max(initial=-1) + 1 : line] = True
    columns = np.flatnonzero(values[line] != "")[:_CHECKED_LABELS]
    return any(_is_sum(values[:, column], line, group) for column in columns for group in (peers, run))


def _adds_up_throughout(labels: Cells, values: Cells, are_totals: Mask, line: int) -> bool:
    """Whether the lines with this one's label have several numbers, and all of them are sums or means."""
    position = int(np.argmax(are_totals[line]))
    is_alike = (labels[:, position] == labels[line, position]) & (are_totals.sum(axis=1) == 1)
    cells = np.argwhere((values != "") & is_alike[:, None])[:_CHECKED_LABELS].tolist()
    return len(cells) > 1 and all(
        _is_sum(values[:, column], at, _peers(labels, are_totals, at)) for at, column in cells
    )


def is_sum_of_rest(values: Cells, line: int) -> bool:
    """Whether each number of the line is the sum of its column's others, in a table too large for that to be chance."""
    columns = np.flatnonzero(values[line] != "")[:_CHECKED_LABELS]
    if len(columns) * (len(values) - 1) < _LEAST_SUMMANDS or len(values) > _MOST_SUMMANDS:
        return False
    summands = 0
    for column in columns:
        total, *parts = _numbers([values[line, column], *np.delete(values[:, column], line).tolist()])
        if not math.isclose(total, math.fsum(parts), rel_tol=_EXACT):
            return False
        summands += int(np.count_nonzero(parts)) - 1
    return summands >= _LEAST_SUMMANDS - 1


def _peers(labels: Cells, are_totals: Mask, line: int) -> Mask:
    """The lines that are no totals, and have this line's other labels."""
    others = ~are_totals[line]
    peers = np.asarray(~are_totals.any(axis=1) & (labels[:, others] == labels[line, others]).all(axis=1))
    if peers[:line].any() and peers[line:].any():
        peers[:] = False  # in low, mean, high, the mean is a member
    return peers


def _is_sum(column: Cells, line: int, group: Mask) -> bool:
    total, *parts = _numbers([column[line], *column[group].tolist()])
    sums = (math.fsum(parts), math.fsum(parts) / len(parts)) if len(parts) > 1 else ()
    return total != 0 and any(math.isclose(total, each, rel_tol=_ROUNDING) for each in sums)


def _numbers(cells: list[Cell]) -> list[float]:
    """The finite numbers of the cells, or a single 0 if any is not one."""
    try:
        numbers = numbers_of([cell for cell in cells if cell != ""], lambda entry: None, "")
    except ModelError:
        return [0.0]
    return numbers.tolist() if np.isfinite(np.abs(numbers).sum()) else [0.0]
