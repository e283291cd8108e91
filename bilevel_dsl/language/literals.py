"""Quoted text and `table` literals."""

import re

from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import ModelError, Source

_CELL = re.compile(r'"(?:[^"\\\n]|\\.)*"|#[^\n]*|\n|[^\s"#]+')
_NUMBER = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?|inf)")
_ESCAPE = re.compile(r'\\(["\\]|u\{[0-9a-f]{1,5}\})')


def unquote(token: str) -> str:
    r"""Only \", \\ and \u{...} are escapes, so a Windows path reads as typed."""
    if not token.startswith('"'):
        return str(token)
    return _ESCAPE.sub(lambda m: m[1] if len(m[1]) == 1 else chr(int(m[1][2:-1], 16)), token[1:-1])


def quote(text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\u{{{ord(c):x}}}" for c in escaped) + '"'


def parse_table(source: Source, start: int, end: int) -> tuple[ast.Values, str]:
    """The table's values by row and column, and the description after it. A dot is a missing entry."""
    lines: list[list[re.Match[str]]] = [[]]
    for cell in _CELL.finditer(source.text, start + len("table"), end):
        if cell[0] == "\n":
            lines.append([])
        elif not cell[0].startswith("#"):
            lines[-1].append(cell)
    lines = [line for line in lines if line]
    description = unquote(lines[-1].pop()[0]) if len(lines) > 1 and lines[-1][-1][0].startswith('"') else ""
    lines = [line for line in lines if line]
    if len(lines) < 2:
        mend = "Write the column labels on one line, then a line for each row."
        raise ModelError("the table has no rows", source.at(start, len("table")), mend)
    header = [unquote(cell[0]) for cell in lines[0]]
    depth = max(1, len(lines[1]) - len(header))
    keys, rows = [], []
    for line in lines[1:]:
        if len(line) != len(header) + depth:
            message = f"this row has {len(line) - depth} values, but the table has {len(header)} columns"
            raise ModelError(message, source.at(line[0].start()), "Write '.' for a missing entry.")
        keys.append(tuple(unquote(cell[0]) for cell in line[:depth]))
        cells = [(label, cell) for label, cell in zip(header, line[depth:]) if cell[0] != "."]
        numbers = tuple(_number(source, cell) for _, cell in cells)
        rows.append(ast.Values(numbers, tuple((label,) for label, _ in cells)))
    return ast.Values(tuple(rows), tuple(keys), span=source.at(start, len("table"))), description


def _number(source: Source, cell: re.Match[str]) -> ast.Expr:
    if not _NUMBER.fullmatch(cell[0]):
        mend = "Write a number, or '.' for a missing entry."
        raise ModelError(f"'{cell[0]}' is not a number", source.at(cell.start(), len(cell[0])), mend)
    number = ast.Number(abs(float(cell[0])))
    return ast.Negate(number) if cell[0].startswith("-") else number
