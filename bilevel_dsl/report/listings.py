"""Values as lists for the HTML page: a row for each member, with its labels and then its numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints, Mask
from bilevel_dsl.problem.names import Family
from bilevel_dsl.problem.printable import printable
from bilevel_dsl.problem.result import Values
from bilevel_dsl.report.numbers import aligned, counted, is_nonzero, lined_up
from bilevel_dsl.report.summary import title_of

MOST_ROWS = 200  # of one list; this keeps the page of a large model small
SHOWN_WHOLE = 16  # up to so many rows, those that are all zero are shown too
_LABEL_LENGTH = 48


@dataclass(frozen=True)
class Listing:
    """A table with columns of labels, and then columns of numbers."""

    title: str
    header: Sequence[str]
    labels: Sequence[Sequence[str]]  # by row
    numbers: Sequence[Sequence[str]]  # by row
    caption: str = ""  # how many rows there are, and which are left out
    meanings: Sequence[tuple[str, str]] = ()  # names with their descriptions


def shortened(label: str) -> str:
    """A label for the page. A long one loses its middle, since labels often differ only at an end."""
    text = printable(label)
    half = _LABEL_LENGTH // 2
    return text if len(text) <= _LABEL_LENGTH else f"{text[:half]}…{text[-half:]}"


def labels_of(family: Family, members: Ints) -> list[list[str]]:
    return [list(map(shortened, family.labels(member))) for member in members.tolist()]


def greatest(sizes: Floats, most: int) -> Ints:
    """The positions of at most `most` sizes, the greatest first, and in their own order where they tie."""
    return np.argsort(-sizes, kind="stable")[:most]


def meanings_of(tables: Sequence[Values]) -> list[tuple[str, str]]:
    return [(title_of(table), printable(table.family.description)) for table in tables if table.family.description]


def scalars(tables: Sequence[Values]) -> Listing:
    """Values without indices, each with digits of its own, since they may be in any units."""
    values = np.concatenate([table.values for table in tables])
    rows, caption = _chosen_rows(np.abs(values), is_nonzero(values))
    shown = [tables[row] for row in rows.tolist()]
    return Listing(
        title="",
        header=("name", "value"),
        labels=[[shortened(title_of(table))] for table in shown],
        numbers=[[number] for number in lined_up(values[rows])],
        caption=caption,
        meanings=meanings_of(shown),
    )


def side_by_side(tables: Sequence[Values]) -> Listing:
    """Declarations over one index, a column for each. A member that a filter leaves out has an empty cell."""
    first = tables[0].family
    members = np.unique(np.concatenate([table.family.positions[0] for table in tables]))
    values = np.zeros((len(tables), len(members)))
    exists = np.zeros(values.shape, bool)
    for column, table in enumerate(tables):
        places = np.searchsorted(members, table.family.positions[0])
        values[column, places] = table.values
        exists[column, places] = True
    rows, caption = _chosen_rows(_standing(values), is_nonzero(np.abs(values).max(axis=0)))
    columns = [np.where(kept[rows], aligned(column[rows]), "").tolist() for column, kept in zip(values, exists)]
    return Listing(
        title="" if len(rows) else ", ".join(map(title_of, tables)),
        header=(*first.indices, *map(title_of, tables)),
        labels=[[shortened(first.sets[0][member])] for member in members[rows].tolist()],
        numbers=list(zip(*columns)),
        caption=caption,
        meanings=meanings_of(tables),
    )


def largest_entries(table: Values, most: int) -> Listing:
    """The entries of one declaration that are not zero, the largest in size first."""
    family, values = table.family, table.values
    nonzero = np.flatnonzero(is_nonzero(values))
    shown = nonzero[greatest(np.abs(values[nonzero]), most)]
    is_whole = len(shown) == len(nonzero)
    return Listing(
        title=f"{title_of(table)}, largest first",
        header=(*family.indices, family.name),
        labels=labels_of(family, shown),
        numbers=[[number] for number in aligned(values[shown])],
        caption="All that are not zero." if is_whole else f"{most} of the {len(nonzero):,} that are not zero.",
    )


def _standing(values: Floats) -> Floats:
    """For each member, its greatest share of a declaration's largest value, which compares across units."""
    sizes = np.where(is_nonzero(values), np.abs(np.nan_to_num(values)), 0.0)
    largest = sizes.max(axis=1, keepdims=True, initial=0.0)
    return (sizes / np.where(largest > 0, largest, 1.0)).max(axis=0)


def _chosen_rows(sizes: Floats, nonzero: Mask) -> tuple[Ints, str]:
    """The rows to show, in their own order, and a caption that accounts for the others."""
    count = len(sizes)
    if count <= SHOWN_WHOLE:
        return np.arange(count), counted(count, "row") + "."
    rows = np.flatnonzero(nonzero)
    if not len(rows):
        return rows, f"{count:,} rows, all zero."
    remarks = [counted(count, "row") + "."]
    if len(rows) < count:
        remarks.append(f"Left out: {count - len(rows):,} with only zeros.")
    if len(rows) > MOST_ROWS:
        remarks.append(f"Shown: the {MOST_ROWS} with the largest values, of {len(rows):,}.")
        rows = np.sort(rows[greatest(sizes[rows], MOST_ROWS)])
    return rows, " ".join(remarks)
