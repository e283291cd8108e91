"""Excel's format of before 2007. xlrd reads it, since it gives errors and number formats too."""

import datetime
import io
import re
from collections.abc import Iterator
from typing import Any

from bilevel_dsl.data.grid import Area
from bilevel_dsl.data.workbook.sheet import RawSheet, padded_digits

_MILLISECONDS_IN_DAY = 86_400_000
_ELAPSED = re.compile(r"\[(?:h+|m+|s+)\]", re.IGNORECASE)  # in the format of a duration, as in [h]:mm


def xls_sheets(content: bytes) -> Iterator[RawSheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO())
    styles = (book.format_map.get(style.format_key) for style in book.xf_list)
    formats = [(found and found.format_str) or "" for found in styles]
    digits_of_style = list(map(padded_digits, formats))
    is_duration = [_ELAPSED.search(each) is not None for each in formats]
    for values in book.sheets():
        merged = [Area(top + 1, left + 1, bottom, right) for top, bottom, left, right in values.merged_cells]
        rows = [values.row_values(row) for row in range(values.nrows)]
        sheet = RawSheet(values.name, rows, merged, is_hidden=bool(values.visibility))
        for row, cells in enumerate(values.get_rows(), 1):
            for column, cell in enumerate(cells, 1):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    sheet.put_error(row, column, xlrd.error_text_from_code.get(cell.value, ""))
                elif is_duration[cell.xf_index] and isinstance(cell.value, float) and not 0 <= cell.value < 1:
                    sheet.put(row, column, datetime.timedelta(milliseconds=round(cell.value * _MILLISECONDS_IN_DAY)))
                elif cell.ctype == xlrd.XL_CELL_DATE:
                    sheet.put(row, column, _moment(cell.value, book.datemode))
                elif digits := digits_of_style[cell.xf_index]:
                    sheet.pad(row, column, digits)
        yield sheet


def _moment(days: float, date_mode: int) -> Any:
    """A date, or for less than a day a time."""
    import xlrd

    moment = xlrd.xldate_as_datetime(days, date_mode)
    return moment.time() if 0 <= days < 1 else moment
