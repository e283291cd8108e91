"""The cells of an ods file that are errors, uncalculated formulas, merged, durations, or shown with leading zeros."""

import datetime
import io
import re
from collections import defaultdict
from functools import partial
from itertools import product
from xml.etree import ElementTree

from bilevel_dsl.data.grid import UNCALCULATED, Area
from bilevel_dsl.data.workbook.sheet import Details
from bilevel_dsl.problem import limits

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_EXTENDED_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_PARAGRAPH = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}p"
_PADDED = re.compile("0[0-9]+")
_MAY_HAVE_DETAILS = re.compile(rb"formula=|-spanned=|:p>0[0-9]+<")
_DURATION = re.compile(rb"""time-value=["']((-?)PT([0-9]{1,9})H([0-9]{1,2})M([0-9]{1,2}(?:\.[0-9]+)?)S)""")


class OdsDetails:
    def __init__(self, content: bytes) -> None:
        self._details: dict[str, Details] = defaultdict(partial(Details, durations=_durations(content)))
        if not _MAY_HAVE_DETAILS.search(content):
            return
        name, row = "", 1
        for event, element in ElementTree.iterparse(io.BytesIO(content), ("start", "end")):
            if event == "start" and element.tag == f"{_TABLE}table":
                name, row = element.get(f"{_TABLE}name", ""), 1
            elif event == "end" and element.tag == f"{_TABLE}table-row":
                height = _count(element, "rows-repeated")
                _note_row(self._details[name], element, row, height)
                row += height
                element.clear()

    def of(self, sheet_name: str) -> Details:
        return self._details[sheet_name]


def _durations(content: bytes) -> dict[str, datetime.timedelta]:
    """Those that are no time of day come from the library as they are stored, such as PT25H30M00S."""
    found = {}
    for text, minus, hours, minutes, seconds in set(_DURATION.findall(content)):
        length = datetime.timedelta(hours=int(hours), minutes=int(minutes), seconds=float(seconds))
        found[text.decode()] = -length if minus else length
    return found


def _note_row(details: Details, cells: ElementTree.Element, row: int, height: int) -> None:
    column = 1
    for cell in cells:
        width = _count(cell, "columns-repeated")
        if text := _text_to_keep(cell):
            limits.within_limit(height * width, limits.TABLE_CELLS, "cells in the table", None, "Split it.")
            places = product(range(row, row + height), range(column, column + width))
            if _PADDED.fullmatch(text):
                details.digits |= dict.fromkeys(places, len(text))
            else:
                details.errors |= dict.fromkeys(places, text)
        bottom = row + _count(cell, "rows-spanned") - 1
        right = column + _count(cell, "columns-spanned") - 1
        if (bottom, right) != (row, column):
            details.merged.append(Area(row, column, bottom, right))
        column += width


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _text_to_keep(cell: ElementTree.Element) -> str:
    """What the cell shows, if its value alone would lose that."""
    shown = cell.findtext(_PARAGRAPH)
    if cell.get(_EXTENDED_TYPE) == "error":
        return shown or "#"
    if cell.get(_VALUE_TYPE) == "float" and shown and _PADDED.fullmatch(shown):
        return shown
    if cell.get(f"{_TABLE}formula") and cell.get(_VALUE_TYPE) is None and shown is None:
        return UNCALCULATED
    return ""
