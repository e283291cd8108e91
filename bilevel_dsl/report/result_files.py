"""A result as a file: JSON, CSV or a workbook."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bilevel_dsl.data.spreadsheet_text import escaped
from bilevel_dsl.export.files import write_file
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.names import Family
from bilevel_dsl.problem.printable import printable_lines
from bilevel_dsl.problem.result import FORMAT, Result, Values
from bilevel_dsl.report.columns import Column, batches, joined, number_column
from bilevel_dsl.report.spreadsheets import CSV_ENCODING, Row, Worksheet, by_columns, csv_cell, csv_line
from bilevel_dsl.report.xlsx import Sheet, xlsx_bytes

_SUMMARY = ("status", "objective", "bound", "gap", "method", "solver", "seconds", "verified")
_KINDS = ("follower", "variable", "dual", "expression", "marginal")


def require_format(path: Path) -> None:
    if path.suffix.lower() not in (".json", ".csv", ".xlsx", ""):
        raise ModelError(f"cannot tell what to write to {path}", mend="End the name in .json, .csv or .xlsx.")


def save_result(result: Result, path: Path) -> None:
    """Write the result in the format that the path's suffix names; JSON if it has none."""
    require_format(path)
    suffix = path.suffix.lower()
    if suffix == ".csv":
        write_file(path, "".join(_csv_lines(result)).encode(CSV_ENCODING))
    elif suffix == ".xlsx":
        write_file(path, xlsx_bytes(_sheets(result)))
    else:
        write_file(path, result.to_json() + "\n")


def _summary(result: Result) -> list[tuple[str, Any]]:
    figures = [(key, getattr(result, key)) for key in _SUMMARY]
    if result.confirmed_by:
        figures.append(("confirmed_by", result.confirmed_by))
    notes = [("note", printable_lines(note)) for note in result.notes]
    return [("format", FORMAT), *figures, *notes]


def _tables(result: Result) -> list[Values]:
    return [table for kind in _KINDS for table in result._tables(kind)]


def _scalar(table: Values) -> float:
    return float(table.values[0]) + 0.0  # adding 0.0 turns -0.0 into 0.0


def _label_columns(family: Family) -> list[Column]:
    return [Column(list(map(escaped, labels)), position) for labels, position in zip(family.sets, family.positions)]


def _csv_lines(result: Result) -> Iterator[str]:
    """One long table, with as many columns for labels as the declaration with the most indices needs."""
    tables = _tables(result)
    depth = max((len(table.family.indices) for table in tables), default=0)
    no_labels = [""] * depth
    yield csv_line(["kind", "name", *(f"index{k + 1}" for k in range(depth)), "value"])
    for key, value in _summary(result):
        yield csv_line(["result", key, *no_labels, value])
    for table in tables:
        if table.family.indices:
            yield from _indexed_csv_lines(table, depth)
        else:
            yield csv_line([table.kind, escaped(table.family.name), *no_labels, _scalar(table)])


def _indexed_csv_lines(table: Values, depth: int) -> Iterator[str]:
    kind, family, values = table
    lead = f"{kind},{csv_cell(escaped(family.name))},"
    labels = [column.texts(lambda label: f"{csv_cell(label)},") for column in _label_columns(family)]
    padding = "," * (depth - len(labels))
    numbers = number_column(values).texts(lambda value: f"{padding}{value!r}\r\n")
    for rows in batches(range(family.size)):
        yield joined([lead, *(texts[rows] for texts in labels), numbers[rows]], rows.stop - rows.start)


def _sheets(result: Result) -> Iterator[Sheet]:
    """A first sheet with the summary and the scalars, and then one for each indexed declaration."""
    tables = _tables(result)
    rows: list[Row] = [("result", key, value) for key, value in _summary(result)]
    rows += [(table.kind, escaped(table.family.name), _scalar(table)) for table in tables if not table.family.indices]
    yield by_columns(Worksheet("result", header=("kind", "name", "value"), rows=rows))
    for kind, family, values in tables:
        if family.indices:
            heading = family.name if kind == "variable" else f"{kind}({family.name})"
            yield Sheet(family.name, (*family.indices, heading), [*_label_columns(family), number_column(values)])
