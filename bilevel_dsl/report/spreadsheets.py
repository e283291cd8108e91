"""Tables as CSV or as a workbook. A user's text stays text: a spreadsheet never takes it for a formula."""

import re
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

from bilevel_dsl.data.spreadsheet_text import defused
from bilevel_dsl.report.columns import plain_column
from bilevel_dsl.report.xlsx import Sheet, xlsx_bytes

Row = Sequence[Any]

CSV_ENCODING = "utf-8-sig"  # the byte order mark is what makes Excel read UTF-8
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')


class Worksheet(NamedTuple):
    title: str
    header: Row
    rows: Sequence[Row]


def csv_bytes(rows: Iterable[Row]) -> bytes:
    return "".join(map(csv_line, rows)).encode(CSV_ENCODING, "backslashreplace")


def csv_line(row: Row) -> str:
    return ",".join(map(csv_cell, row)) + "\r\n"


def csv_cell(cell: Any) -> str:
    """The cell as RFC 4180 writes it. None is an empty one."""
    if not isinstance(cell, str):
        return "" if cell is None else str(cell)
    text = defused(cell)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def workbook_bytes(worksheets: Iterable[Worksheet]) -> bytes:
    """An .xlsx file. Rows that do not fit in one sheet go on in a further one."""
    return xlsx_bytes(map(by_columns, worksheets))


def by_columns(worksheet: Worksheet) -> Sheet:
    title, header, rows = worksheet
    return Sheet(title, header, [plain_column(cells) for cells in zip_longest(*rows)])
