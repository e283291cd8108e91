"""The lines of a model as the rows of an `align` environment of a given width."""

from collections.abc import Iterator
from typing import NamedTuple

from bilevel_dsl.export.typeset.mathematics import Line
from bilevel_dsl.export.typeset.ruler import Ruler
from bilevel_dsl.export.typeset.widths import QUAD

_FOLLOWER_HEADING = "\\text{where"  # how the line above a follower's problem begins
_BEFORE_QUANTIFIER = 2 * QUAD
_WIDEST_COLUMN = 0.4  # the share of the room that a column of quantifiers may take


class _Row(NamedTuple):
    markup: str  # after the first `&`
    width: float


def aligned_rows(lines: list[Line], ruler: Ruler, width: float, *, numbered: bool) -> Iterator[str]:
    """A line that takes several rows has its number on the last. No line may have been broken up yet."""
    room = width - max(ruler.width(line.lead) for line in lines) - QUAD
    for line, rows in zip(lines, _laid_out(lines, ruler, room)):
        is_heading = line.parts[0].startswith(_FOLLOWER_HEADING)
        for count, row in enumerate(rows, 1):
            lead = f"{line.lead} \\quad " if line.lead and count == 1 else ""
            has_no_number = numbered and (is_heading or count < len(rows))
            yield f"{lead}& {row}" + (" \\notag" if has_no_number else "")


def _laid_out(lines: list[Line], ruler: Ruler, room: float) -> list[list[str]]:
    """The quantifiers get a column of their own, unless that takes more rows."""
    trailing = [_with_quantifier_behind(line, ruler, room) for line in lines]
    column = max(ruler.width(line.quantifier) for line in lines) + _BEFORE_QUANTIFIER
    if column > _WIDEST_COLUMN * room:
        return trailing
    formulas = [_rows(line.parts[0], ruler, room - column) for line in lines]
    fits = all(row.width <= room - column for rows in formulas for row in rows)
    if not fits or sum(map(len, formulas)) > sum(map(len, trailing)):
        return trailing
    return [_ending_in(rows, "&&", line.quantifier) for line, rows in zip(lines, formulas)]


def _with_quantifier_behind(line: Line, ruler: Ruler, room: float) -> list[str]:
    """The quantifier follows the formula's last row if there is room, and otherwise has rows of its own."""
    rows = _rows(line.parts[0], ruler, room)
    if not line.quantifier or rows[-1].width + _BEFORE_QUANTIFIER + ruler.width(line.quantifier) <= room:
        return _ending_in(rows, "\\qquad", line.quantifier)
    below = _rows(line.quantifier, ruler, room - _BEFORE_QUANTIFIER)
    return [row.markup for row in rows] + [f"\\qquad {row.markup}" for row in below]


def _rows(formula: str, ruler: Ruler, room: float) -> list[_Row]:
    first, *rest = ruler.broken(formula, room)
    return [_Row(first, ruler.width(first)), *(_Row(f"\\quad {part}", QUAD + ruler.width(part)) for part in rest)]


def _ending_in(rows: list[_Row], separator: str, quantifier: str) -> list[str]:
    markup = [row.markup for row in rows]
    if quantifier:
        markup[-1] += f" {separator} {quantifier}"
    return markup
