"""The cells of an xlsx file that are errors, uncalculated formulas, or numbers shown with leading zeros.

They are found by patterns in the sheet's XML, as parsing all of it in Python would take five times as long as reading
the values does.
"""

import posixpath
import re
from collections.abc import Iterator
from xml.etree import ElementTree
from zipfile import ZipFile

from bilevel_dsl.data.grid import UNCALCULATED, column_letters, column_number
from bilevel_dsl.data.workbook.sheet import Details, padded_digits

_PREFIXED_TAG = re.compile(rb"(</?)\w+:")
_PREFIXED_ROOT = re.compile(rb"<\w+:worksheet")
_ROOT_BYTES = 4096  # the first tag begins within so many
_CELL_WITHOUT_ADDRESS = re.compile(rb"<c(?! r=)(?=[\s>/])(?![^>]*\sr=)")
_ROW_OR_CELL = re.compile(rb"<(row|c)(?=[\s>/])([^>]*)")
_ADDRESS = re.compile(rb"""\sr=["']([A-Z]*)([0-9]+)""")
_ERROR = re.compile(rb"""t=["']e["'][^<>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>|\s)*(?:<v>([^<]*))?""")
_FORMULA_WITHOUT_VALUE = re.compile(rb"<f(?:\s[^>]*)?(?:/>|>[^<]*</f>)\s*(?:<v\s*/>|<v></v>)?\s*</c>")
_TEXT_TYPE = re.compile(rb"""\st=["'](?:str|s|inlineStr|e)["']""")


class XlsxDetails:
    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._entries = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        book = next(path for kind, path in self._relations("").values() if kind == "officeDocument")
        parts = self._relations(book)
        self._path_of_sheet = {}
        for sheet in self._tree(book).iterfind(".//{*}sheet"):
            relation = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
            self._path_of_sheet[sheet.get("name")] = parts[relation][1]
        self._digits_of_style: dict[int, int] = {}
        for kind, path in parts.values():
            if kind == "styles" and path.lower() in self._entries:
                self._digits_of_style = _padded_styles(self._tree(path))

    def of(self, sheet_name: str) -> Details:
        details = Details()
        xml = _in_plain_form(self._read(self._path_of_sheet[sheet_name]))
        has_errors = b'"e"' in xml or b"'e'" in xml
        for error in _ERROR.finditer(xml) if has_errors else ():
            if tag := _tag_around(xml, error.start()):
                details.errors[_address(tag)] = (error[1] or b"").decode(errors="replace")
        for formula in _FORMULA_WITHOUT_VALUE.finditer(xml):
            tag = xml[xml.rfind(b"<c", 0, formula.start()) : formula.start()]
            if not _TEXT_TYPE.search(tag):  # a formula's saved value may be empty text
                details.errors[_address(tag)] = UNCALCULATED
        for tag, digits in self._padded_cells(xml):
            details.digits[_address(tag)] = digits
        return details

    def _padded_cells(self, xml: bytes) -> Iterator[tuple[bytes, int]]:
        if self._digits_of_style:
            styles = "|".join(map(str, self._digits_of_style)).encode()
            for cell in re.finditer(rb"""<c(?=\s)[^>]*\ss=["'](%s)["'][^>]*""" % styles, xml):
                yield cell[0], self._digits_of_style[int(cell[1])]

    def _read(self, path: str) -> bytes:
        return self._archive.read(self._entries[path.lower()])

    def _tree(self, path: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._read(path))

    def _relations(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the path of each part that this one refers to, by its id."""
        folder, name = posixpath.split(part)
        found = {}
        for relation in self._tree(posixpath.join(folder, "_rels", f"{name}.rels")):
            path = posixpath.normpath(posixpath.join(folder, relation.attrib["Target"])).lstrip("/")
            found[relation.attrib["Id"]] = posixpath.basename(relation.attrib["Type"]), path
        return found


def _padded_styles(styles: ElementTree.Element) -> dict[int, int]:
    """The digits of each style that pads a number with zeros."""
    formats = styles.iterfind("{*}numFmts/{*}numFmt")
    digits = {each.get("numFmtId"): padded_digits(each.get("formatCode", "")) for each in formats}
    used = (digits.get(style.get("numFmtId")) for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {number: count for number, count in enumerate(used) if count}


def _in_plain_form(xml: bytes) -> bytes:
    """The XML as Excel writes it: with no prefixes on its tags, and an address on every cell."""
    if _PREFIXED_ROOT.search(xml, 0, _ROOT_BYTES):
        xml = _PREFIXED_TAG.sub(rb"\1", xml)
    if not _CELL_WITHOUT_ADDRESS.search(xml):
        return xml
    row = column = 0

    def with_address(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        given = _ADDRESS.search(tag[2])
        if tag[1] == b"row":
            row = int(given[2]) if given else row + 1
            column = 0
        elif given:
            column = column_number(given[1].decode())
        else:
            column += 1
            return f'<c r="{column_letters(column)}{row}"'.encode() + tag[2]
        return tag[0]

    return _ROW_OR_CELL.sub(with_address, xml)


def _tag_around(xml: bytes, offset: int) -> bytes:
    """The opening tag of the cell in which the offset lies. It is empty if the offset is elsewhere, as in some text."""
    start = xml.rfind(b"<", 0, offset)
    end = xml.find(b">", start)
    is_cell = xml[start : start + 3].rstrip() == b"<c"
    return xml[start:end] if is_cell and end > offset else b""


def _address(tag: bytes) -> tuple[int, int]:
    found = _ADDRESS.search(tag)
    if found is None:
        raise ValueError("a cell has no address")
    return int(found[2]), column_number(found[1].decode())
