"""Numbers as people write them: 1,234.5 or 1.234,5 or 1 234,5; 5%; $3, 3 EUR and (3); TRUE and no.

A table has one decimal mark. A cell such as 2.5 can be read with only one of the two, and so settles which. A cell such
as 1,234 can be read with either, and is an error if nothing settles it.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bilevel_dsl.data.grid import ERROR_VALUES, UNCALCULATED, Cell, Grid, Place
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.errors import ModelError, Span

_OTHER_GROUPERS = " \u00a0\u202f\u2009'’"  # spaces and apostrophes group thousands under either decimal mark
_MINUS_SIGNS = "-−–"
_SIGNS = "+" + _MINUS_SIGNS
_NAMED_NUMBERS = {"inf": math.inf, "infinity": math.inf, "∞": math.inf}
_TRUTHS = {"true": 1.0, "wahr": 1.0, "vrai": 1.0, "false": 0.0, "falsch": 0.0, "faux": 0.0}
_ANSWERS = {"yes": 1.0, "no": 0.0}  # values in a column of values, but elsewhere as likely a label or a header

CURRENCY = (
    r"(?:US|CA|AU|NZ|HK|[ACRS])?\$|[€£¥￥₹₽₩₺₪₴₫฿₦]|zł|Kč|kr\.?|руб\.?|Ft"
    r"|USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|RUB|INR|BRL|MXN|ZAR|KRW|TRY|SGD|HKD"
)
# The long patterns stay text, and are compiled when first used, to keep the command's start short.
_CURRENCY_FIRST = rf"([{re.escape(_SIGNS)}]?)\s*({CURRENCY})\s*(.+)"
_CURRENCY_LAST = rf"(.+?)\s*({CURRENCY})"
_SYMBOL_OF_CODE = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥"}
_WITH_DECIMAL_POINT = ("$", "£")  # in front of a number, which is then in the English manner
_ACCOUNTANTS_ZERO = ("-", "–")  # beside a currency's sign

_PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?(?:[eE][+-]?[0-9]+)?")
_PLAIN_LINES = re.compile(rf"(?:{_PLAIN_NUMBER.pattern}\n)*+")
_MAY_BE_NUMBER = rf"[^\w]|[0-9]|{CURRENCY}|(?i:inf|{'|'.join(_TRUTHS)})"
_COULD_BE_GROUPED = re.compile(r"-?[1-9][0-9]{0,2}[.,][0-9]{3}(?:[eE].*)?")


class _Reading(NamedTuple):
    """A cell's value under each decimal mark with which it is a number, and its currency."""

    by_mark: dict[str, float]
    currency: str = ""


def _unsigned_number(mark: str, grouper: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{grouper}{_OTHER_GROUPERS}][0-9]{{3}})+"
    in_lakhs = r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}|" if grouper == "," else ""
    with_whole_part = rf"(?:{grouped}|{in_lakhs}[0-9]+)(?:[{mark}][0-9]*)?"
    fraction_only = rf"[{mark}][0-9]+"
    exponent = r"[eE][+-]?[0-9]+"
    return re.compile(rf"(?:{with_whole_part}|{fraction_only})(?:{exponent})?")


_PATTERN_OF_MARK = {".": _unsigned_number(mark=".", grouper=","), ",": _unsigned_number(mark=",", grouper=".")}
_GROUPERS_OF_MARK = {mark: re.compile(f"[^0-9eE+{mark}-]") for mark in _PATTERN_OF_MARK}


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    if not isinstance(cell, str) or _PLAIN_NUMBER.fullmatch(cell):
        return True
    return re.match(_MAY_BE_NUMBER, cell) is not None and cell.lower() not in _ANSWERS and bool(_reading(cell).by_mark)


def are_numbers(cells: list[Cell]) -> list[bool] | bool:
    """`is_number` of each of the cells, or one answer for all."""
    texts = _texts(cells)
    if _are_plain(texts):
        return True
    verdict: dict[Cell, bool] = {text: is_number(text) for text in set(texts)}
    if len(texts) == len(cells) and not any(verdict.values()):
        return False
    return [verdict.get(cell, True) for cell in cells]


def _texts(cells: list[Any]) -> list[str]:
    kinds = set(map(type, cells))
    if kinds == {str}:
        return cells
    return [cell for cell in cells if isinstance(cell, str)] if str in kinds else []


def _are_plain(texts: list[str]) -> bool:
    """Whether all the texts are numbers as programs write them. One match of all is much faster than one of each."""
    lines = "\n".join([*texts, ""])
    return lines.count("\n") == len(texts) and _PLAIN_LINES.fullmatch(lines) is not None


def is_value(cell: Cell) -> bool:
    """Whether the cell belongs in a column of numbers, if only as a formula's error."""
    return is_number(cell) or str(cell).lower() in _ANSWERS or cell in ERROR_VALUES


def truth_of(cell: Cell) -> bool | None:
    """What a cell such as 1, TRUE or no says, or None for any other cell."""
    values = _reading(cell).by_mark.values() if isinstance(cell, str) else [cell]
    return next((bool(value) for value in values if value in (0, 1)), None)


def read_numbers(grid: Grid, places: Sequence[Place]) -> Floats:
    """The values of the cells at these places of a grid."""
    return numbers_of([grid.cell(*place) for place in places], lambda entry: grid.at(*places[entry]), grid.separator)


def numbers_of(
    cells: list[Cell],
    span_at: Callable[[int], Span | None],
    separator: str,
    others: Callable[[], Iterable[Cell]] = tuple,
) -> Floats:
    """The values of the cells, all read with one decimal mark. An empty cell gives NaN.

    `others` gives the rest of the table's numbers, which are asked if these cells leave the mark open.
    """

    def span_of(text: str) -> Span | None:
        return span_at(cells.index(text))

    texts = list(filter(None, _texts(cells)))
    values = _plain_values(texts)
    if values is None:
        readings = {text: _reading(text) for text in dict.fromkeys(texts)}
        mark = _settled_mark(readings, span_of) or _mark_from_outside(readings, separator, span_of, others)
        _refuse_two_currencies(readings, span_of)
        values = [readings[text].by_mark[mark] for text in texts]
    if len(texts) == len(cells):
        return np.array(values, float)
    value_of: dict[Cell, float] = {"": math.nan, **dict(zip(texts, values))}
    return np.fromiter(map(value_of.get, cells, cells), float, len(cells))


def error_value_fault(cell: Cell, span: Span | None) -> ModelError:
    """The error for a cell that holds one of the `ERROR_VALUES`."""
    if cell == UNCALCULATED:
        mend = "Open the workbook in a spreadsheet program and save it."
        return ModelError("this formula has no saved value", span, mend)
    return ModelError(f"'{cell}' is not a number or a label", span, "Correct the formula, or leave the cell empty.")


def _plain_values(texts: list[str]) -> list[float] | None:
    """The fast path: the texts' values, if they are as programs write them and show which mark is the decimal one."""
    if not _are_plain(texts):
        return None
    joined = "".join(texts)
    if "." in joined and "," in joined:
        return None
    with_mark = (text for text in texts if "." in text or "," in text)
    if ("." in joined or "," in joined) and all(map(_COULD_BE_GROUPED.fullmatch, with_mark)):
        return None
    with_points = [text.replace(",", ".") for text in texts] if "," in joined else texts
    return list(map(float, with_points))


def _reading(text: str) -> _Reading:
    truth = _TRUTHS.get(text.lower(), _ANSWERS.get(text.lower()))
    if truth is not None:
        return _Reading(dict.fromkeys(_PATTERN_OF_MARK, truth))
    text, is_bracketed = _unbracketed(text)
    text, currency = _without_currency(text)
    if currency and text in _ACCOUNTANTS_ZERO:
        text = "0"
    if not is_bracketed:
        text, is_bracketed = _unbracketed(text)
    if text[:1].isdigit() and text.endswith("-"):  # as bookkeeping programs export it
        text = "-" + text.removesuffix("-")
    sign = -1 if is_bracketed else 1
    if text[:1] in _SIGNS and not is_bracketed:
        sign = -1 if text[:1] in _MINUS_SIGNS else 1
        text = text[1:]
    if text.lower() in _NAMED_NUMBERS:
        return _Reading(dict.fromkeys(_PATTERN_OF_MARK, sign * _NAMED_NUMBERS[text.lower()]))
    divisor = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").rstrip()
    by_mark = {}
    for mark, pattern in _PATTERN_OF_MARK.items():
        if pattern.fullmatch(text):
            ungrouped = _GROUPERS_OF_MARK[mark].sub("", text)
            by_mark[mark] = sign * float(ungrouped.replace(",", ".")) / divisor
    return _Reading(by_mark, currency)


def _unbracketed(text: str) -> tuple[str, bool]:
    """Accountants put a negative number in brackets."""
    if text.startswith("(") and text.endswith(")"):
        return text[1:-1].strip(), True
    return text, False


def _without_currency(text: str) -> tuple[str, str]:
    if first := re.fullmatch(_CURRENCY_FIRST, text):
        sign, currency, number = first.groups()
        return sign + number, _SYMBOL_OF_CODE.get(currency, currency)
    if last := re.fullmatch(_CURRENCY_LAST, text):
        number, currency = last.groups()
        return number, _SYMBOL_OF_CODE.get(currency, currency)
    return text, ""


def _settled_mark(readings: Mapping[str, _Reading], span_of: Callable[[str], Span | None]) -> str | None:
    """The decimal mark that some cell requires, if any does. Raise at a cell that is no number, or needs the other."""
    required_by: dict[str, str] = {}  # for each mark, the first cell that is a number only with it
    for text, (by_mark, _) in readings.items():
        if text in ERROR_VALUES:
            raise error_value_fault(text, span_of(text))
        if not by_mark:
            mend = "Write a plain number, or leave the cell empty. A long table's header names its indices."
            raise ModelError(f"'{excerpt(text)}' is not a number", span_of(text), mend)
        if len(by_mark) == 1:
            (mark,) = by_mark
            required_by.setdefault(mark, text)
        if len(required_by) == 2:
            message = f"'{required_by['.']}' has a decimal point, but '{required_by[',']}' a decimal comma"
            raise ModelError(message, span_of(text), "Use one of the two throughout the table.")
    return next(iter(required_by), None)


def _mark_from_outside(
    readings: Mapping[str, _Reading],
    separator: str,
    span_of: Callable[[str], Span | None],
    others: Callable[[], Iterable[Cell]],
) -> str:
    """The decimal mark for cells that do not settle it themselves. Raise at one whose value stays in doubt.

    Semicolons go with decimal commas. Elsewhere 1.234 passes as a fraction, unless it is money or its neighbours have
    decimal commas.
    """
    doubtful = [text for text, (by_mark, _) in readings.items() if by_mark["."] != by_mark[","]]
    if not doubtful:
        return "."
    marks = {next(iter(by_mark)) for by_mark in _readings_of(others()) if len(by_mark) == 1}
    if marks == {"."} or (marks == {","} and separator == ";"):
        return marks.pop()
    for text in doubtful:
        by_mark, currency = readings[text]
        is_english = currency in _WITH_DECIMAL_POINT and text.lstrip(f"({_SIGNS}").startswith(currency)
        is_usual = "," in text if currency else "," not in text
        if separator == ";" or marks == {","} or not is_usual or (currency and not is_english):
            low, high = sorted(by_mark.values(), key=abs)
            mend = "Leave out the thousands separator, or add a zero to the decimals."
            raise ModelError(f"'{text}' could be {low:g} or {high:g}", span_of(text), mend)
    return "."


def _readings_of(cells: Iterable[Cell]) -> Iterable[dict[str, float]]:
    texts = (cell for cell in set(cells) if isinstance(cell, str) and not cell.isdigit())
    return (_reading(text).by_mark for text in texts if text)


def _refuse_two_currencies(readings: Mapping[str, _Reading], span_of: Callable[[str], Span | None]) -> None:
    first_in: dict[str, str] = {}
    for text, (_, currency) in readings.items():
        if currency:
            first_in.setdefault(currency, text)
    if len(first_in) > 1:
        first, second, *_ = first_in.values()
        raise ModelError(f"'{first}' and '{second}' are in two currencies", span_of(second), "Convert them to one.")
