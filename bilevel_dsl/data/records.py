"""Records, such as `[{"i": "north", "cost": 1.5}, ...]`, as a grid with a column for each key."""

from itertools import chain
from typing import Any

from bilevel_dsl.data.grid import Grid, grid_of_values, require_few_cells
from bilevel_dsl.data.headers import HeaderNames, is_value_header
from bilevel_dsl.data.nested import Pairs, is_list_of_records, is_object, items_of
from bilevel_dsl.data.numbers import is_number
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import ModelError, Source, Span


def are_records(names: HeaderNames, node: ast.Set | ast.Param | None, value: Any) -> bool:
    """Whether what is given under one key is records. `node` is what the key names, if anything.

    Under a parameter with two indices, a list of objects may also be its rows in set order, each by label.
    """
    if node is None and is_object(value):  # as in {"north": {"cost": 1.5, "cap": 9}, ...}
        records = [record for _, record in items_of(value)]
        return is_list_of_records(records) and any(names.param(str(key)) for key, _ in items_of(records[0]))
    if not is_list_of_records(value):
        return False
    first = {str(key): item for key, item in items_of(value[0])}
    if not isinstance(node, ast.Param) or len(node.written or node.domain.indices) != 2:
        return True
    has_text = any(isinstance(item, str) and not is_number(item) for item in first.values())
    if has_text and not node.within:
        return True
    names_every_index = len(names.named_positions(list(first), node)) == len(node.domain.indices)
    return names_every_index and any(names.param(key) is node or is_value_header(key) for key in first)


def records_grid(name: str, source: Source, value: Any) -> Grid:
    """Row `n` of the grid's source is record `n`. The keys count as part of the first."""
    if is_object(value):
        value = [Pairs([("", label), *items_of(record)]) for label, record in items_of(value)]
    records = list(map(dict, value))
    for number, (record, given) in enumerate(zip(records, value), 1):
        if len(record) < len(given):
            raise ModelError(f"record {number} has a key twice", Span(source), "Keep one of the two.")
    keys = list(dict.fromkeys(chain.from_iterable(records)))
    require_few_cells(len(keys) * len(records), source)
    rows = (list(map(record.get, keys)) for record in records)
    grid = grid_of_values(name, source, chain([keys], rows), first_line=0)
    grid.source_lines[:1] = [1] * len(grid.source_lines[:1])
    return grid
