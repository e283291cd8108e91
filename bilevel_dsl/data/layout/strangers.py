"""Rows and columns that are read as members, and may be something else: a sum, a remark, an example.

Nothing here changes what is read. A label that the model or another table confirms raises no doubt.
"""

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bilevel_dsl.data.grid import Cell
from bilevel_dsl.data.layout.block import Cells
from bilevel_dsl.data.layout.reading import Reading
from bilevel_dsl.data.layout.signs import form_of
from bilevel_dsl.data.layout.sums import is_sum_of_rest, is_total
from bilevel_dsl.data.table import as_label
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.problem.errors import Span

_WORDINGS = {
    "it may stand for the label above": r"""["”″〃]|''|ditto|do\.|dto\.?|idem|same as above""",
    "it looks like an example": r"(?:e\.g\.|z\.b\.|example\b).*",
    "it looks commented out": r"(?:#|//) ?[^\W\d].*",
    "it has a footnote's mark": r".*\w ?[*†‡]",
}
_MARKED = re.compile("|".join(f"({pattern})" for pattern in _WORDINGS.values()), re.IGNORECASE)
_WORKED_OUT = re.compile(
    r"(?:share|diff(?:erence)?|delta|change|variance|ratio|rank|peak|ytd|check|comments?|notes?|remarks?|unnamed: \d+)"
    r"(?: ?\(?%\)?)?|% .*",
    re.IGNORECASE,
)
_LIST_JOINT = re.compile(r" ?[,;] ?")
_SAMPLE = 1000  # of the distinct labels, at each end
_LEAST_OTHERS = 2


def doubt_strangers(
    reading: Reading, indices: Sequence[str], labels: Cells, values: Cells, span_at: Callable[[int, int], Span]
) -> None:
    """Each line has a row of `labels`, one for each index, and a row of `values`. One warning an index at most."""
    for position, index in enumerate(indices):
        column = labels[:, position].tolist()
        suspects = list(_by_wording(column))
        if len(indices) == 1 and len(column) > _LEAST_OTHERS and values.size:
            suspects += _at_the_ends(reading, index, column, values)
        known = reading.known
        suspects = [
            (label, reason)
            for label, reason in suspects
            if not (is_total(label) or known.has(index, as_label(label)) or known.excludes(index, as_label(label)))
        ]
        if suspects:
            reading.doubt_labels(as_label(label) for label, _ in suspects)
            label, reason = suspects[0]
            message = f"'{excerpt(as_label(label))}' is read as a member of '{index}', though {reason}"
            mend = f"If it is one, list the members of '{index}'. If not, correct or delete it."
            reading.warn(message, span_at(column.index(label), position), mend)


def _by_wording(column: list[Cell]) -> Iterator[tuple[Cell, str]]:
    distinct = dict.fromkeys(column)
    texts = [label for label in distinct if isinstance(label, str)]
    for label in dict.fromkeys(texts[:_SAMPLE] + texts[-_SAMPLE:]):
        if marked := _MARKED.fullmatch(label):
            yield label, list(_WORDINGS)[(marked.lastindex or 1) - 1]
        elif len(parts := _LIST_JOINT.split(label)) > 1 and any(part in distinct for part in parts):
            yield label, "it looks like a list of several"


def _at_the_ends(reading: Reading, index: str, column: list[Cell], values: Cells) -> Iterator[tuple[Cell, str]]:
    """What people add to a table stands first or last."""
    for line, others in ((-1, slice(-1)), (0, slice(1, None))):
        label = column[line]
        forms = set(map(form_of, column[others][:_SAMPLE]))
        is_filled = values[line] != ""
        if _WORKED_OUT.fullmatch(as_label(label)):
            yield label, "it looks like the title of a remark or a calculation"
        elif is_sum_of_rest(values, line):
            yield label, "its numbers are the sums of the others"
        elif forms <= {"0", "0-0-0", "0:0", "0:0:0"} and any(map(str.isalpha, as_label(label))):
            yield label, "the other labels are numbers"
        elif is_filled[0] and len(is_filled) > 1 and not is_filled[1:].any() and line and _are_full(values[others]):
            yield label, "it has only one value"
        elif len(as_label(label).split()) > 1 and reading.names.sets_named(label):
            yield label, "it names a set"


def _are_full(values: Cells) -> bool:
    return bool(np.all(values != ""))
