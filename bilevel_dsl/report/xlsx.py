"""A workbook of plain tables, as Office Open XML (ECMA-376, part 1, section 18).

A library that makes an object for each cell takes half a minute over a result of 500,000 rows. Here a sheet's XML is
joined from whole columns. No cell is a formula.
"""

import io
import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from numbers import Real
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np

from bilevel_dsl.problem.printable import CONTROLS
from bilevel_dsl.report.columns import Column, Texts, batches, joined, plain_column

_SHEET_ROWS = 1_000_000  # a sheet holds 1,048,576
_TITLE_LENGTH = 27  # a title holds 31 characters, and a repeated one has a number added
_ILLEGAL_IN_TITLE = re.compile(rf"[\[\]:*?/\\'{CONTROLS}]")
_RESERVED_TITLE = "history"  # Excel keeps it for itself
_FASTEST = 1  # of the levels of compression
# What XML cannot hold is written as _xHHHH_, and so is the start of text that only looks like that.
_NEEDS_CODE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")

_XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONSHIPS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_CONTENT_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_FROZEN_HEADER = (
    '<sheetViews><sheetView workbookViewId="0">'
    '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView></sheetViews>'
)
_ONE_STYLE = (
    '<fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills count="2"><fill><patternFill patternType="none"/></fill>'
    '<fill><patternFill patternType="gray125"/></fill></fills>'
    '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
    '<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>'
    '<cellXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/></cellXfs>'
    '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
)


class Sheet(NamedTuple):
    title: str
    header: Sequence[Any]
    columns: Sequence[Column]


class _Cells:
    """Writes the XML that follows a cell's address. The workbook lists each text once, and a cell has its number."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def xml(self, cell: Any) -> str:
        if cell is None:
            return '"/>'
        if isinstance(cell, bool | np.bool_):
            return f'" t="b"><v>{int(cell)}</v></c>'
        if isinstance(cell, float | Real) and math.isfinite(cell):
            return f'"><v>{cell}</v></c>'
        number = self._numbers.setdefault(str(cell), len(self._numbers))
        return f'" t="s"><v>{number}</v></c>'

    def shared_strings(self) -> str:
        items = "".join(f'<si><t xml:space="preserve">{_as_xml(text)}</t></si>' for text in self._numbers)
        return f"<sst {_MAIN}>{items}</sst>"


def xlsx_bytes(sheets: Iterable[Sheet]) -> bytes:
    """The file's content. Rows that do not fit in one sheet go on in a further one."""
    cells = _Cells()
    titles: list[str] = []
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=_FASTEST) as archive:
        for sheet in sheets:
            header = [plain_column([cell]).texts(cells.xml) for cell in sheet.header]
            body = [column.texts(cells.xml) for column in sheet.columns]
            for start in range(0, max(_height(body), 1), _SHEET_ROWS):
                titles.append(_new_title(sheet.title, titles))
                with archive.open(f"xl/worksheets/sheet{len(titles)}.xml", "w") as part:
                    for text in _sheet_xml(header, [texts[start : start + _SHEET_ROWS] for texts in body]):
                        part.write(text.encode())
        for name, text in _other_parts(titles, cells).items():
            archive.writestr(name, _XML + text)
    return content.getvalue()


def _height(columns: Sequence[Texts]) -> int:
    return len(columns[0]) if columns else 0


def _new_title(wanted: str, titles: Sequence[str]) -> str:
    """A legal title that differs from the others, in more than case."""
    taken = {_RESERVED_TITLE, *(title.casefold() for title in titles)}
    title = stem = _ILLEGAL_IN_TITLE.sub("_", wanted)[:_TITLE_LENGTH]
    repeats = 0
    while title.casefold() in taken:
        repeats += 1
        title = f"{stem}{repeats}"
    return title


def _sheet_xml(header: Sequence[Texts], body: Sequence[Texts]) -> Iterator[str]:
    last_cell = f"{_letters(max(len(header), len(body)) - 1)}{_height(body) + 1}"
    yield f'{_XML}<worksheet {_MAIN}><dimension ref="A1:{last_cell}"/>{_FROZEN_HEADER}<sheetData>'
    yield _rows_xml(header, first_row=1)
    for rows in batches(range(_height(body))):
        yield _rows_xml([texts[rows] for texts in body], first_row=rows.start + 2)
    yield "</sheetData></worksheet>"


def _rows_xml(columns: Sequence[Texts], first_row: int) -> str:
    count = _height(columns)
    numbers = np.array(list(map(str, range(first_row, first_row + count))), object)
    parts: list[str | Texts] = ['<row r="', numbers, '">']
    for place, texts in enumerate(columns):
        parts += [f'<c r="{_letters(place)}', numbers, texts]
    return joined([*parts, "</row>"], count)


def _letters(column: int) -> str:
    """Columns 0, 25 and 26 are A, Z and AA."""
    before, last = divmod(column, len(ascii_uppercase))
    return (_letters(before - 1) if before else "") + ascii_uppercase[last]


def _as_xml(text: str) -> str:
    return escape(_NEEDS_CODE.sub(lambda found: f"_x{ord(found[0]):04X}_", text))


def _other_parts(titles: Sequence[str], cells: _Cells) -> dict[str, str]:
    """The parts of the archive that tie the sheets together, by name."""
    numbers = range(1, len(titles) + 1)
    # The sheets come first, so that each has the relationship with its own number.
    kinds = {f"worksheets/sheet{number}.xml": "worksheet" for number in numbers}
    kinds |= {"sharedStrings.xml": "sharedStrings", "styles.xml": "styles"}
    listed = "".join(
        f'<sheet name="{_as_xml(title)}" sheetId="{number}" r:id="rId{number}"/>'
        for number, title in zip(numbers, titles)
    )
    book = f"<bookViews><workbookView/></bookViews><sheets>{listed}</sheets>"
    return {
        "[Content_Types].xml": _content_types({"workbook.xml": "sheet.main"} | kinds),
        "_rels/.rels": _relationships({"xl/workbook.xml": "officeDocument"}),
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_RELATIONSHIPS}">{book}</workbook>',
        "xl/_rels/workbook.xml.rels": _relationships(kinds),
        "xl/sharedStrings.xml": cells.shared_strings(),
        "xl/styles.xml": f"<styleSheet {_MAIN}>{_ONE_STYLE}</styleSheet>",
    }


def _content_types(kinds: dict[str, str]) -> str:
    overrides = "".join(
        f'<Override PartName="/xl/{part}" ContentType="{_CONTENT_TYPE}.{kind}+xml"/>' for part, kind in kinds.items()
    )
    return (
        f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{overrides}</Types>'
    )


def _relationships(kinds: dict[str, str]) -> str:
    items = "".join(
        f'<Relationship Id="rId{number}" Type="{_RELATIONSHIPS}/{kind}" Target="{part}"/>'
        for number, (part, kind) in enumerate(kinds.items(), 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{items}</Relationships>'
