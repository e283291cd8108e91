"""Numbers as people write them. A table has one decimal mark, and its unambiguous cells say which."""

import math
import re
from collections.abc import Sequence

import numpy as np

from bilevel_dsl.data.grid import Grid
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.errors import ModelError

_SPACES = " \u00a0\u202f\u2009'’"
_NAMED = {"inf": math.inf, "infinity": math.inf, "∞": math.inf}


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group}{_SPACES}][0-9]{{3}})+"
    return re.compile(rf"(?:(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that fits."""
    sign, body = -1 if text[0] in "-−–" else 1, text[1:] if text[0] in "+-−–" else text
    if body.lower() in _NAMED:
        return dict.fromkeys(_PATTERNS, sign * _NAMED[body.lower()])
    divisor, body = 100 if body.endswith("%") else 1, body.removesuffix("%").rstrip()
    marks = (mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(body))
    return {mark: sign * float(re.sub(f"[^0-9eE+{mark}-]", "", body).replace(",", ".")) / divisor for mark in marks}


def read_numbers(grid: Grid, places: Sequence[tuple[int, int]]) -> Floats:
    """NaN for an empty cell."""
    cells = [grid.cell(*place) for place in places]
    first = dict(zip(reversed(cells), reversed(places)))
    readings = {text: _readings(text) for text in dict.fromkeys(cells) if isinstance(text, str) and text}
    evidence: dict[str, str] = {}
    for text, found in readings.items():
        if not found:
            mend = "Write a plain number, or leave the cell empty. A long table's header names its indices."
            raise ModelError(f"'{text[:40]}' is not a number", grid.at(*first[text]), mend)
        if len(found) == 1:
            evidence.setdefault(next(iter(found)), text)
        if len(evidence) == 2:
            message = f"'{evidence['.']}' has a decimal point, but '{evidence[',']}' a decimal comma"
            raise ModelError(message, grid.at(*first[text]), "Use one of the two throughout the table.")
    mark = next(iter(evidence), "")
    for text, found in () if mark else readings.items():
        # 1.234 is plainly a fraction, except among semicolons, which go with decimal commas.
        if found["."] != found[","] and ("," in text or grid.separator == ";"):
            low, high = sorted(found.values(), key=abs)
            mend = "Leave out the thousands separator, or add a zero to the decimals."
            raise ModelError(f"'{text}' could be {low:g} or {high:g}", grid.at(*first[text]), mend)
    values = {"": math.nan} | {text: found[mark or "."] for text, found in readings.items()}
    return np.array([values[cell] if isinstance(cell, str) else cell for cell in cells], float)


def is_number(cell: str | float) -> bool:
    return not isinstance(cell, str) or bool(cell and _readings(cell))
