"""Bounded integer columns in binary digits: `x = lower + sum_k 2^k d_k`. Exact."""

from dataclasses import dataclass

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints, ranges, sparse
from bilevel_dsl.problem.builder import Builder
from bilevel_dsl.problem.names import Member


@dataclass(frozen=True, eq=False)
class Digits:
    """A 0/1 column is its own only digit."""

    # For each expanded column:
    columns: Ints
    lower: Floats
    start: Ints  # the number of its first digit
    count: Ints  # how many digits it has
    # For each digit:
    digit_column: Ints
    owner: Ints  # the place in `columns` of the column that it belongs to
    weight: Floats  # 2^k

    def of(self, values: Floats) -> Floats:
        """The digits of the columns' values."""
        return np.round(values - self.lower)[self.owner] // self.weight % 2


def add_digits(builder: Builder, columns: Ints, lower: Floats, upper: Floats) -> Digits:
    """`lower` and `upper` are finite and whole, and become the columns' bounds."""
    builder.lower[columns] = lower
    builder.upper[columns] = upper
    count = np.ceil(np.log2(np.maximum(upper - lower, 0) + 1)).astype(np.int64)
    owner, power = ranges(np.zeros(len(columns), np.int64), count)
    weight = 2.0**power
    is_binary = (lower == 0) & (upper == 1)
    expanded = np.flatnonzero(~is_binary)
    new = ~is_binary[owner]
    column_names = builder.column_namer()

    def members(places: Ints) -> list[Member]:
        known = column_names() if len(places) else []
        return [known[column] for column in columns[places]]

    def digit_names() -> list[Member]:
        return [(f"{name}_digit", (*labels, str(k))) for (name, labels), k in zip(members(owner[new]), power[new])]

    def row_names() -> list[Member]:
        return [(f"{name}_digits", labels) for name, labels in members(expanded)]

    digit_column = columns[owner]
    digit_column[new] = builder.add_columns(int(new.sum()), 0, 1, digit_names, integer=True)
    # x - sum_k 2^k d_k = lower
    sums = sparse(owner[new], digit_column[new], weight[new], (len(columns), builder.width))
    builder.add_rows((builder.pick(columns) - sums)[expanded], lower[expanded], lower[expanded], row_names)
    start = np.cumsum(count) - count
    return Digits(columns, lower, start=start, count=count, digit_column=digit_column, owner=owner, weight=weight)
