"""A Parquet file as a grid: the names of its columns, and then its rows."""

from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Any

from bilevel_dsl.data.grid import Grid, grid_of_values, require_few_cells
from bilevel_dsl.data.text import read_bytes
from bilevel_dsl.problem.errors import ModelError, Source

PARQUET_SUFFIXES = (".parquet", ".pq")
_UNNAMED_INDEX = "__index_level_"  # how pandas begins the name of such a column


def read_parquet(path: Path) -> Grid:
    """The grid has the file's name up to its first dot. A pandas index comes first, as it does in a CSV file."""
    import pyarrow
    import pyarrow.parquet

    source = Source(str(path))
    content = read_bytes(path)
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        require_few_cells(file.metadata.num_rows * file.metadata.num_columns, source)
        table = file.read(use_threads=False)
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        columns = [(name, _values(column)) for name, column in zip(table.column_names, table.columns)]
        columns.sort(key=lambda column: column[0] not in index)
        columns[:0] = [_counted(level) for level in index if isinstance(level, dict) and level["name"] is not None]
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, OverflowError) as error:
        raise ModelError(f"{path} is not a readable Parquet file: {error}", mend="Write it again.") from None
    if any(isinstance(value, str) for _, values in columns[len(index) :] for value in values[:1]):
        columns = [column for column in columns if not _is_row_numbers(*column)]
    header = ["" if name.startswith(_UNNAMED_INDEX) else name for name, _ in columns]
    rows = zip(*(values for _, values in columns))
    return grid_of_values(path.name.split(".")[0], source, chain([header], rows))


def _counted(level: dict[str, Any]) -> tuple[str, list[Any]]:
    """An index that counts, which pandas saves as its ends alone."""
    return str(level["name"]), list(range(level["start"], level["stop"], level["step"]))


def _is_row_numbers(name: str, values: list[Any]) -> bool:
    """Whether the column is what filtering left of a default index."""
    return name.startswith(_UNNAMED_INDEX) and all(isinstance(value, int) for value in values)


def _values(column: Any) -> list[Any]:
    import pyarrow

    if column.type == pyarrow.float32():  # by way of its shortest text, so that 0.1 stays 0.1
        column = column.cast(pyarrow.string()).cast(pyarrow.float64())
    values = column.to_pylist()
    if pyarrow.types.is_decimal(column.type):
        return [float(value) if isinstance(value, Decimal) else value for value in values]
    if pyarrow.types.is_binary(column.type):
        return [value and value.decode() for value in values]
    return values
