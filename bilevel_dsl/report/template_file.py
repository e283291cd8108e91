"""A template's sheets as an xlsx file."""

import io
import math
import re
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.comments import Comment
from openpyxl.styles import Font, PatternFill

from bilevel_dsl.data.grid import Cell, column_letters
from bilevel_dsl.data.headers import HeaderNames
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.printable import printable
from bilevel_dsl.report.template import Form

_SHEET_ROWS = 1_048_576  # Excel's limits
_NAME_LENGTH = 31
_RESERVED_NAME = "history"
_COLUMN_WIDTHS = (12, 60)  # the least and the greatest, in characters
_MEASURED_ROWS = 100
_AS_TEXT = "@"  # so that a spreadsheet leaves 007 and 1-2 as they are typed
_HEADER_FILL = PatternFill("solid", fgColor="DDE6F0")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def template_bytes(names: HeaderNames, forms: list[Form]) -> bytes:
    for form in forms:
        mend = "Leave out --data, and keep this table in a CSV file."
        limits.within_limit(len(form.rows) + 2, _SHEET_ROWS, f"rows in the sheet '{form.name}'", None, mend)
    book = Workbook(write_only=True)
    taken = {_RESERVED_NAME}
    for form in forms:
        title = _sheet_name(names, form, taken)
        taken.add(title.casefold())
        _write(book.create_sheet(title), form, is_titled=form.needs_name and title != form.name)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _sheet_name(names: HeaderNames, form: Form, taken: set[str]) -> str:
    """The form's name if a sheet can have it, and otherwise one that names nothing in the model."""
    is_misleading = not form.needs_name and form.name not in form.header and names.symbol(form.name) is not None
    if len(form.name) <= _NAME_LENGTH and form.name.casefold() not in taken and not is_misleading:
        return form.name
    number = len(taken)
    while f"sheet {number}" in taken or names.symbol(f"sheet {number}"):
        number += 1
    return f"sheet {number}"


def _write(sheet: Any, form: Form, *, is_titled: bool) -> None:
    least, greatest = _COLUMN_WIDTHS
    for number, cells in enumerate(zip(form.header, *form.rows[:_MEASURED_ROWS])):
        column = sheet.column_dimensions[column_letters(number + 1)]
        column.width = min(greatest, max(least, *(len(str(cell)) + 2 for cell in cells)))
        if number in form.text_columns:
            column.number_format = _AS_TEXT
    sheet.freeze_panes = "B3" if is_titled else "B2"
    if is_titled:
        sheet.append([_heading(sheet, form.name, "")])
    sheet.append([_heading(sheet, text, hint) for text, hint in zip(form.header, form.hints)])
    for row in form.rows:
        sheet.append([_cell(sheet, cell) for cell in row])


def _heading(sheet: Any, text: str, hint: str) -> Any:
    cell = _cell(sheet, text)
    cell.font = Font(bold=True)
    cell.fill = _HEADER_FILL
    if hint:
        cell.comment = Comment(printable(hint), "bldsl")
    return cell


def _cell(sheet: Any, value: Cell) -> Any:
    if value == "":
        return None
    if not isinstance(value, str) and math.isfinite(value):
        cell = WriteOnlyCell(sheet, repr(value))  # openpyxl would keep only 16 digits of a number
        cell.data_type = "n"
        return cell
    cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value)))
    cell.data_type = "s"  # never a formula, whatever it begins with
    if isinstance(value, str):
        cell.number_format = _AS_TEXT
    return cell
