"""The sheets of a workbook as grids.

python-calamine reads the values of xlsx and ods files. It gives an error such as #DIV/0! as an empty cell, which would
then take its default, and it knows no number formats. So `xlsx` and `ods` look those up in the file's XML.
"""

import io
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bilevel_dsl.data.grid import Area, Grid, grid_of_values, require_few_cells
from bilevel_dsl.data.text import read_bytes
from bilevel_dsl.data.workbook.sheet import RawSheet
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.errors import ModelError, Source

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
_XLS_START = b"\xd0\xcf\x11\xe0"  # also that of an xlsx file with a password
_ODS_CONTENT = "content.xml"


def read_workbook(path: Path) -> list[Grid]:
    """One grid for each sheet, with the sheet's name. The format is told by the content, as suffixes can be wrong."""
    from bilevel_dsl.data.workbook.xls import xls_sheets

    content = read_bytes(path)
    try:
        sheets = xls_sheets(content) if content.startswith(_XLS_START) else _zipped_sheets(path, content)
        return [_grid(path, sheet) for sheet in sheets]
    except (ModelError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # damage can fail anywhere in the zip or XML code, and a Rust panic is no Exception
        mend = "Save it again as .xlsx, without a password, and without stray cells far from the tables."
        raise ModelError(f"{path} is not a readable workbook: {error}", mend=mend) from None


def _source(path: Path, sheet_name: str) -> Source:
    return Source(f"{path}[{sheet_name}]")


def _grid(path: Path, sheet: RawSheet) -> Grid:
    grid = grid_of_values(sheet.name, _source(path, sheet.name), sheet.rows)
    return replace(grid, merged=sheet.merged, is_hidden=sheet.is_hidden)


def _zipped_sheets(path: Path, content: bytes) -> Iterator[RawSheet]:
    from concurrent.futures import ThreadPoolExecutor

    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    from bilevel_dsl.data.workbook.ods import OdsDetails
    from bilevel_dsl.data.workbook.xlsx import XlsxDetails

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        limits.within_limit(unpacked, limits.DATA_BYTES, f"unpacked bytes in {path}", None, "Split the workbook.")
        details = OdsDetails(archive.read(_ODS_CONTENT)) if _ODS_CONTENT in archive.namelist() else XlsxDetails(archive)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        worksheets = [about for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
        for about in worksheets:
            with ThreadPoolExecutor(1) as beside:  # both unpack the sheet, and neither needs the interpreter for that
                found = beside.submit(details.of, about.name)
                values = book.get_sheet_by_name(about.name)
            last_row, last_column = values.end or (0, 0)
            require_few_cells((last_row + 1) * (last_column + 1), _source(path, about.name))
            merged = [
                Area(top + 1, left + 1, bottom + 1, right + 1)
                for (top, left), (bottom, right) in values.merged_cell_ranges or ()
            ]
            is_hidden = about.visible != SheetVisibleEnum.Visible
            sheet = RawSheet(about.name, values.to_python(skip_empty_area=False), merged, is_hidden)
            sheet.add(found.result())
            yield sheet
