"""One sheet's values, as a library gives them."""

import datetime
import re
from dataclasses import dataclass, field
from typing import Any

from bilevel_dsl.data.grid import ERROR_VALUES, Area

_OTHER_ERROR = "#ERROR!"


@dataclass
class Details:
    """What a sheet's values alone do not show. Cells are given by row and column."""

    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    digits: dict[tuple[int, int], int] = field(default_factory=dict)  # of numbers that are shown with leading zeros
    merged: list[Area] = field(default_factory=list)
    durations: dict[str, datetime.timedelta] = field(default_factory=dict)  # by the text that they are given as


@dataclass
class RawSheet:
    """Rows and columns are counted from 1, as the files count them."""

    name: str
    rows: list[list[Any]]
    merged: list[Area]
    is_hidden: bool

    def add(self, details: Details) -> None:
        self.merged += details.merged
        if details.durations:
            self.rows = [list(map(details.durations.get, row, row)) for row in self.rows]
        for (row, column), shown in details.errors.items():
            self.put_error(row, column, shown)
        for (row, column), digits in details.digits.items():
            self.pad(row, column, digits)

    def value(self, row: int, column: int) -> Any:
        is_inside = row <= len(self.rows) and column <= len(self.rows[row - 1])
        return self.rows[row - 1][column - 1] if is_inside else ""

    def put(self, row: int, column: int, value: Any) -> None:
        self.rows.extend([] for _ in range(row - len(self.rows)))
        cells = self.rows[row - 1]
        cells.extend([""] * (column - len(cells)))
        cells[column - 1] = value

    def put_error(self, row: int, column: int, shown: str) -> None:
        self.put(row, column, shown if shown in ERROR_VALUES else _OTHER_ERROR)

    def pad(self, row: int, column: int, digits: int) -> None:
        """The number 7 in the format 000 is shown as 007, and that is the label the user means."""
        value = self.value(row, column)
        if type(value) in (int, float) and float(value).is_integer():
            self.put(row, column, str(int(value)).zfill(digits))


def padded_digits(number_format: str) -> int:
    """The digits of a format such as 000, or 0 for any other format."""
    return len(number_format) if re.fullmatch("00+", number_format) else 0
