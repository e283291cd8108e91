"""A CSV file as a grid, whatever its separator."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise
from pathlib import Path

from bilevel_dsl.data.grid import Grid, grid_of
from bilevel_dsl.data.text import read_source
from bilevel_dsl.problem.errors import ModelError, Source, Span

CSV_SUFFIXES = (".csv", ".tsv", ".txt")
_SEPARATORS = "\t;|,"  # the first wins a tie, and a comma is the likeliest to stand inside a cell
_DECLARED_SEPARATOR = re.compile(r'"?sep=([^"\n\w])')  # Excel's convention for a first line
# The separator is judged on the start of the file, so that a large file is not read once for each candidate.
_SAMPLE_CHARACTERS = 100_000
_SAMPLE_ROWS = 200


def read_csv(path: Path, encoding: str | None = None) -> Grid:
    """The file's cells. The grid has the file's name up to its first dot."""
    source = read_source(path, encoding=encoding, is_csv=True)
    declared = _DECLARED_SEPARATOR.match(source.text)
    if declared:
        separator = declared[1]
        records = _records(source, separator, first_line=2)
    else:
        separator = _likeliest_separator(source)
        records = _records(source, separator)
    return grid_of(path.name.split(".")[0], source, records, separator)


def _likeliest_separator(source: Source) -> str:
    """The separator that cuts the most rows into the same number of cells."""
    sample = Source(source.name, source.text[:_SAMPLE_CHARACTERS])
    return max(_SEPARATORS, key=lambda separator: _rows_of_equal_width(sample, separator))


def _rows_of_equal_width(sample: Source, separator: str) -> int:
    """How many of the first rows have the commonest width. Rows that the separator does not cut are not counted."""
    rows = (cells for _, cells in islice(_records(sample, separator), _SAMPLE_ROWS) if len(cells) > 1)
    widths = Counter(len(cells) for cells in rows if separator != "," or not _has_decimal_commas(cells))
    return max(widths.values(), default=0)


def _has_decimal_commas(cells: list[str]) -> bool:
    """Whether a row that was cut at its commas has another separator, and digits on both sides of each comma."""
    has_other = any(other in cell for cell in cells for other in _SEPARATORS.replace(",", ""))
    return has_other and all(left[-1:].isdigit() and right[:1].isdigit() for left, right in pairwise(cells))


def _records(source: Source, separator: str, first_line: int = 1) -> Iterator[tuple[int, list[str]]]:
    """Each record with the line on which it starts. A quoted cell may run over several lines."""
    reader = csv.reader(io.StringIO(source.text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if line >= first_line:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        mend = "Look for a quote that is not closed."
        raise ModelError(f"this is not CSV: {error}", Span(source, line), mend) from None
