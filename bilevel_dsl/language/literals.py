"""Quoted text, ranges of labels, and `table` literals."""

import re

from bilevel_dsl.language import ast
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.errors import ModelError, Source, Span

# Regular expressions for the grammar's STRING and for a comment.
QUOTED_TEXT = r'"(?:[^"\\\n]|\\.)*"'
COMMENT = r"#[^\n]*"

_COMMENT_OR_TEXT = re.compile(f"{QUOTED_TEXT}|{COMMENT}")
_ESCAPE = re.compile(r'\\(?:(?P<character>["\\])|u\{(?P<code>[0-9a-f]{1,5}|10[0-9a-f]{4})\})')
_TABLE_TOKEN = re.compile(rf'{QUOTED_TEXT}|{COMMENT}|\n|[^\s"#]+')
_NUMBER = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?|inf)")
_MISSING = "."
_NUMBERED = re.compile(r"(.*?)([0-9]{1,18})([^0-9]*)")  # a label around its last number

_Cell = re.Match[str]  # a table's cell keeps its place in the source, for messages


def unquote(token: str) -> str:
    r"""The text that a label stands for, quoted or not.

    Only \", \\ and \u{...} are escapes, so a Windows path reads as typed.
    """
    if not token.startswith('"'):
        return str(token)
    return _ESCAPE.sub(_unescaped, token[1:-1])


def _unescaped(escape: re.Match[str]) -> str:
    return escape["character"] or chr(int(escape["code"], 16))


def masked(text: str) -> str:
    """The text with each comment as spaces and each quoted text as one word, so that no sign inside them counts."""
    return _COMMENT_OR_TEXT.sub(lambda match: (" " if match[0].startswith("#") else "_") * len(match[0]), text)


def quote(text: str) -> str:
    """The text in quotes, escaped so that `unquote` gives it back."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    printable = "".join(letter if letter.isprintable() else f"\\u{{{ord(letter):x}}}" for letter in escaped)
    return f'"{printable}"'


def range_size(first: str, last: str) -> int:
    """The number of labels from `first` to `last`, which is 0 if their numbers do not count up."""
    start, end = _NUMBERED.fullmatch(first), _NUMBERED.fullmatch(last)
    return max(int(end[2]) - int(start[2]) + 1, 0) if start and end else 0


def label_range(first: str, last: str, span: Span) -> list[str]:
    """`g1*g3` is g1, g2, g3, and `g08*g10` is g08, g09, g10."""
    start = _NUMBERED.fullmatch(first)
    mend = "Write two labels that differ only in a number, the smaller first: {g1*g5}."
    if start and (size := range_size(first, last)):
        limits.within_limit(size, limits.SET_MEMBERS, "labels in a range", span)
        numbers = range(int(start[2]), int(start[2]) + size)
        labels = [f"{start[1]}{number:0{len(start[2])}}{start[3]}" for number in numbers]
        if labels[-1] == last:
            return labels
    raise ModelError(f"'{first}' does not count up to '{last}'", span, mend)


def parse_table(source: Source, start: int, end: int, of_labels: bool = False) -> tuple[ast.Values, str]:
    """The values, by row and then column, and the description of the `table` at `source.text[start:end]`.

    The first line has the column labels. Each further line has one or more row labels, and then a number for each
    column, or a dot for a missing entry. In a table `of_labels`, labels take the place of the numbers.
    """
    keyword = source.at(start, len("table"))
    lines = _lines_of_cells(source.text, start + len("table"), end)
    description = _pop_description(lines)
    if len(lines) < 2:
        mend = "Write the column labels on one line, then a line for each row."
        raise ModelError("the table has no rows", keyword, mend)

    header, *body = lines
    columns = [unquote(cell.group()) for cell in header]
    label_count = max(1, len(body[0]) - len(columns))
    keys = []
    rows = []
    for line in body:
        value_count = len(line) - label_count
        if value_count != len(columns):
            message = f"this row has {value_count} values, but the table has {len(columns)} columns"
            raise ModelError(message, source.at(line[0].start()), "Write '.' for a missing entry.")
        keys.append(tuple(unquote(cell.group()) for cell in line[:label_count]))
        rows.append(_row(source, columns, line[label_count:], of_labels))
    return ast.Values(tuple(rows), tuple(keys), span=keyword), description


def _lines_of_cells(text: str, start: int, end: int) -> list[list[_Cell]]:
    """The cells of each line that has any, without comments."""
    lines: list[list[_Cell]] = [[]]
    for token in _TABLE_TOKEN.finditer(text, start, end):
        if token.group() == "\n":
            lines.append([])
        elif not token.group().startswith("#"):
            lines[-1].append(token)
    return [line for line in lines if line]


def _pop_description(lines: list[list[_Cell]]) -> str:
    """Remove the description and return it. A row ends in a value, so quoted text at the very end is no cell."""
    if len(lines) < 2:
        return ""
    last_line = lines[-1]
    if not last_line[-1].group().startswith('"'):
        return ""
    description = unquote(last_line.pop().group())
    if not last_line:
        lines.pop()
    return description


def _row(source: Source, columns: list[str], cells: list[_Cell], of_labels: bool) -> ast.Values:
    given = [(column, cell) for column, cell in zip(columns, cells) if cell.group() != _MISSING]
    return ast.Values(
        items=tuple(ast.Label(unquote(cell.group())) if of_labels else _number(source, cell) for _, cell in given),
        keys=tuple((column,) for column, _ in given),
    )


def _number(source: Source, cell: _Cell) -> ast.Expr:
    text = cell.group()
    if not _NUMBER.fullmatch(text):
        mend = "Write a number, or '.' for a missing entry."
        raise ModelError(f"'{text}' is not a number", source.at(cell.start(), len(text)), mend)
    magnitude = ast.Number(abs(float(text)))
    return ast.Negate(magnitude) if text.startswith("-") else magnitude
