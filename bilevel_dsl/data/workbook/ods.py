"""The cells of an ods file that are errors, uncalculated formulas, merged, or numbers shown with leading zeros."""

import io
import re
from collections import defaultdict
from itertools import product
from typing import NamedTuple
from xml.etree import ElementTree

from bilevel_dsl.data.grid import UNCALCULATED, Area
from bilevel_dsl.data.workbook.sheet import RawSheet
from bilevel_dsl.problem import limits

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_EXTENDED_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_PARAGRAPH = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}p"
_PADDED = re.compile("0[0-9]+")
_MAY_HAVE_DETAILS = re.compile(rb"formula=|-spanned=|:p>0[0-9]+<")


class _Detail(NamedTuple):
    """Cells that all show `text`: an error, or a number with leading zeros."""

    area: Area
    text: str


class OdsDetails:
    def __init__(self, content: bytes) -> None:
        self._details: dict[str, list[_Detail]] = defaultdict(list)
        self._merged: dict[str, list[Area]] = defaultdict(list)
        if not _MAY_HAVE_DETAILS.search(content):
            return
        name, row = "", 1
        for event, element in ElementTree.iterparse(io.BytesIO(content), ("start", "end")):
            if event == "start" and element.tag == f"{_TABLE}table":
                name, row = element.get(f"{_TABLE}name", ""), 1
            elif event == "end" and element.tag == f"{_TABLE}table-row":
                height = _count(element, "rows-repeated")
                self._note_row(name, element, row, height)
                row += height
                element.clear()

    def _note_row(self, name: str, cells: ElementTree.Element, row: int, height: int) -> None:
        column = 1
        for cell in cells:
            width = _count(cell, "columns-repeated")
            if text := _text_to_keep(cell):
                limits.within_limit(height * width, limits.TABLE_CELLS, "cells in the table", None, "Split it.")
                self._details[name].append(_Detail(Area(row, column, row + height - 1, column + width - 1), text))
            bottom = row + _count(cell, "rows-spanned") - 1
            right = column + _count(cell, "columns-spanned") - 1
            if (bottom, right) != (row, column):
                self._merged[name].append(Area(row, column, bottom, right))
            column += width

    def add_to(self, sheet: RawSheet) -> None:
        sheet.merged += self._merged[sheet.name]
        for area, text in self._details[sheet.name]:
            for row, column in product(range(area.top, area.bottom + 1), range(area.left, area.right + 1)):
                if _PADDED.fullmatch(text):
                    sheet.pad(row, column, len(text))
                else:
                    sheet.put_error(row, column, text)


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
