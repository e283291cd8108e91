"""The rows below a header: which of them are entries, and with which labels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bilevel_dsl.data.layout.block import Block, Cells, Mask, Picks, as_ints
from bilevel_dsl.data.layout.gaps import doubt_gaps
from bilevel_dsl.data.layout.reading import Reading
from bilevel_dsl.data.layout.signs import is_note
from bilevel_dsl.data.layout.strangers import doubt_strangers
from bilevel_dsl.data.layout.sums import find_sums, is_sum_of_rest
from bilevel_dsl.data.numbers import is_value
from bilevel_dsl.data.table import as_label
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.data.words import words_of
from bilevel_dsl.problem.arrays import Ints
from bilevel_dsl.problem.errors import ModelError, Span


class Side(NamedTuple):
    """Rows of a block, and their labels in some of its columns. Of a header it is the other way round."""

    lines: Ints
    holders: Sequence[int]
    labels: Cells  # a row for each line, and a column for each holder


def refuse_overflow(block: Block, header: Picks, body: Picks) -> None:
    """Refuse a number to the right of the header: it may be the decimals of a number with a comma."""
    reach = int(np.flatnonzero((block.spread[as_ints(header)] != "").any(axis=0)).max(initial=0)) + 1
    rows = as_ints(body)
    rows = rows[block.filled[rows, :reach].any(axis=1)]
    beyond = np.argwhere(block.numeric[rows, reach:])
    if len(beyond):
        row, column = beyond[0]
        mend = "Give the column a header, or quote a number that holds the separator."
        raise ModelError("this cell is beyond the header", block.at(rows[row], reach + column), mend)


def without_units_row(reading: Reading, block: Block, body: Picks, value_columns: Sequence[int]) -> Ints:
    """The rows, without the first if it has no label, and text such as EUR or t over the numbers."""
    rows = as_ints(body)
    if not len(rows) or not value_columns:
        return rows
    first = block.cells[rows[0]]
    units = [column for column in value_columns if first[column] != ""]
    labels = [as_label(cell) for cell in first[: min(value_columns)] if cell != ""]
    has_label = any(words_of(label) not in ([], ["unit"]) and label[0] not in "([" for label in labels)
    if not units or has_label or any(is_value(first[column]) for column in units):
        return rows
    reading.strike(block.part(rows[:1]))
    for column in units:
        reading.note_unit(first[column], block.at(rows[0], column))
    return rows[1:]


def entry_rows(
    reading: Reading,
    block: Block,
    body: Picks,
    label_columns: Sequence[int],
    indices: Sequence[str],
    value_columns: Sequence[int],
    *,
    lists_members: bool = False,
) -> Side:
    """The rows that are entries. Notes are left unread, and totals are left out with a warning.

    A row with labels and no values counts too. That is usual in a table that `lists_members`, and doubtful elsewhere.
    """
    rows = as_ints(body)
    labels = block.spread[np.ix_(rows, as_ints(label_columns))]
    values = block.spread[np.ix_(rows, as_ints(value_columns))]
    has_value = np.asarray((values != "").any(axis=1))
    is_entry = has_value.copy()
    is_entry[~has_value] = (labels[~has_value] != "").all(axis=1)
    if label_columns:
        is_entry &= ~_notes(reading, block, rows, label_columns[0], indices[0], has_value)

    kept = np.flatnonzero(is_entry)
    if len(kept) and label_columns and (labels[kept[-1]] == "").all() and is_sum_of_rest(values[kept], -1):
        last = rows[kept[-1]]
        reading.warn("this row has no label and holds sums, so it is not read", block.at(last), "Call it Total.")
        reading.strike(block.part([last], value_columns))
        is_entry[kept[-1]] = False
        kept = kept[:-1]
    are_sums = find_sums(
        reading,
        indices,
        labels[kept],
        values[kept],
        lambda line, at: block.at(rows[kept[line]], label_columns[at]),
        lists_members=lists_members,
    )
    reading.strike(block.part(rows[kept[are_sums]], [*label_columns, *value_columns]))
    is_entry[kept[are_sums]] = False

    for position, column in enumerate(label_columns):
        if column != max(label_columns):
            _fill_down(reading, block, rows, column, labels[:, position], is_entry)
    if len(label_columns) == 1 and not lists_members and has_value.any():
        _doubt_bare_labels(reading, block, rows[is_entry & block.is_lone[rows]], indices[0])
    entries = Side(rows[is_entry], label_columns, labels[is_entry])

    def span_at(line: int, position: int = 0) -> Span:
        return block.at(entries.lines[line], label_columns[position])

    if not lists_members or len(indices) > 1:
        doubt_strangers(reading, indices, entries.labels, values[is_entry], span_at)
    if value_columns:
        follows_gap = np.diff(np.cumsum(block.follows_gap)[entries.lines], prepend=0) > 0
        doubt_gaps(reading, indices, entries.labels, follows_gap, span_at, "row")
    return entries


def _notes(reading: Reading, block: Block, rows: Ints, column: int, index: str, has_value: Mask) -> Mask:
    """Which rows are footnotes or headings: worded as such, or set apart from the entries, and no known members."""
    are_notes = np.zeros(len(rows), bool)
    sets_apart = has_value.any()
    is_apart = False
    previous = -1
    for line in np.flatnonzero(~block.has_number[rows]).tolist():
        row = rows[line]
        cell = block.cells[row, column]
        is_apart = block.is_lone[row] and (block.follows_gap[row] or (is_apart and line == previous + 1))
        previous = line
        if cell != "" and (is_note(cell) or (is_apart and (sets_apart or ":" in cell))):
            are_notes[line] = not reading.known.has(index, as_label(cell))
    if are_notes.any():
        reading.ask_again()
    return are_notes


def _fill_down(reading: Reading, block: Block, rows: Ints, column: int, labels: Cells, is_entry: Mask) -> None:
    """Repeat each label in the empty cells below it, if the column is an outline: one that never repeats a label."""
    is_given = labels != ""
    missing = np.flatnonzero(~is_given & is_entry)
    raw = block.cells[rows, column]
    if not len(missing) or ((raw[1:] == raw[:-1]) & (raw[1:] != "")).any():
        return
    source = np.maximum.accumulate(np.where(is_given, np.arange(len(labels)), 0))
    labels[missing] = labels[source[missing]]
    if labels[missing[0]] != "":
        reading.strike(block.part(rows[source[missing]], [column]))
        first = excerpt(as_label(labels[missing[0]]))
        message = f"this empty cell is read as '{first}', and each such cell in the column as the label above it"
        reading.warn(message, block.at(rows[missing[0]], column), "To be sure, fill in every label.")


def _doubt_bare_labels(reading: Reading, block: Block, rows: Ints, index: str) -> None:
    """A label with no values may be a heading. If the set is listed, a stranger will be refused anyway."""
    labels = {as_label(block.entries(row)[0]): row for row in rows.tolist()}
    unknown = [label for label in labels if not reading.known.has(index, label)]
    if unknown:
        reading.doubt_labels(unknown)
        more = f", and so are {len(unknown) - 1:,} more such labels" if len(unknown) > 1 else ""
        message = f"'{excerpt(unknown[0])}' has no values, and is read as a member of '{index}'{more}"
        reading.warn(message, block.at(labels[unknown[0]]), "If it is a heading or a note, delete it.")
