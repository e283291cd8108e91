"""A long table: a column for each index, and one for each parameter."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bilevel_dsl.data.findings import Claim
from bilevel_dsl.data.headers import HeaderNames, Symbol, label_names, takes_data
from bilevel_dsl.data.known import Fit
from bilevel_dsl.data.layout.block import Block
from bilevel_dsl.data.layout.body import Side, entry_rows, refuse_overflow, without_units_row
from bilevel_dsl.data.layout.indices import Line, assign_lines, column_line
from bilevel_dsl.data.layout.members import marks_of
from bilevel_dsl.data.layout.reading import Reading
from bilevel_dsl.data.layout.signs import SEARCHED_ROWS, holds_values, param_columns
from bilevel_dsl.data.layout.tables import no_labels, table_of_labels, table_of_values
from bilevel_dsl.data.table import Table, without_repeats
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import ModelError


def find_long_header(names: HeaderNames, block: Block) -> int | None:
    """The first row that has a parameter's name over a column of values."""
    for row in range(min(block.height, SEARCHED_ROWS)):
        params = param_columns(names, block, row)
        if any(_heads_values(names, block, row, column, node) for column, node in params.items()):
            return row
    return None


def _heads_values(names: HeaderNames, block: Block, row: int, column: int, node: ast.Param) -> bool:
    """Whether the parameter's name heads its values, rather than being a title, a corner, a label or in a glossary."""
    arity = len(node.domain.indices)
    body = range(row + 1, block.height)
    if arity and len(names.named_positions(block.cells[row].tolist(), node)) == arity:
        return row == 0 or bool(node.within) or holds_values(block, body, column)
    if arity and (column == 0 or block.reach(row) <= arity):
        return False
    if block.has_number[row] and (row > 0 or arity == 0):
        return False
    return bool(block.filled[row + 1 :, column].any() and (node.within or holds_values(block, body, column)))


def value_columns(names: HeaderNames, block: Block, header: int) -> dict[int, ast.Param]:
    """The columns of parameters. Of two for one parameter with the same labels, a strict match puts a loose one out."""
    params = param_columns(names, block, header)
    strict = {node.name for column, node in params.items() if names.strict_symbol(block.cells[header, column])}
    body = range(header + 1, block.height)
    return {
        column: node
        for column, node in params.items()
        if names.strict_symbol(block.cells[header, column])
        or (node.name not in strict and (node.within or holds_values(block, body, column)))
    }


def read_long(
    reading: Reading, block: Block, params: Mapping[int, ast.Param], listed: ast.Set | None, claim: Claim | None = None
) -> None:
    """Read a block whose first row is its header. If it is named after the set `listed`, it gives its members too."""
    refuse_overflow(block, [0], range(1, block.height))
    numeric = [column for column, node in params.items() if not node.within]
    body = without_units_row(reading, block, range(1, block.height), numeric)
    finder = _LabelColumns(reading, block, params)
    groups: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for column, node in params.items():
        groups[finder.of(node, column)].append(column)
    member_columns = finder.of(listed, min(params)) if listed else None
    most_labels = max(map(len, groups))

    if listed and member_columns is not None and member_columns not in groups:
        groups[member_columns] = []
    for labels, columns in groups.items():
        _refuse_two_columns(block, params, columns)
        indices = label_names(params[columns[0]] if columns or not listed else listed)
        lists_members = labels == member_columns
        down = entry_rows(reading, block, body, labels, indices, columns, lists_members=lists_members)
        reading.strike(block.part([0], [*labels, *columns]))
        for column in columns:
            node = params[column]
            table = table_of_values(reading, block, node, _of_scalar(block, down, column), no_labels([column]))
            reading.note_unit(block.cells[0, column], block.at(0, column))
            table = without_repeats(table) if len(labels) < most_labels else table
            if labels or len(table.values):
                reading.add(node, table, reading.claim_of(block.cells[0, column]) if claim is None else claim)
        if listed and lists_members:
            members = _members(reading, block, down)
            reading.add(listed, without_repeats(members) if len(labels) < most_labels else members, Claim.STRICT)
        _read_flags(reading, block, down, indices, finder.taken)


def _members(reading: Reading, block: Block, down: Side) -> Table:
    return table_of_labels(reading, block, down, no_labels(down.holders[:1]))


def _of_scalar(block: Block, down: Side, column: int) -> Side:
    """A scalar's column, beside longer ones, is empty but for its value."""
    return down if down.holders else no_labels(down.lines[block.filled[down.lines, column]])


def _refuse_two_columns(block: Block, params: Mapping[int, ast.Param], columns: list[int]) -> None:
    first_for: dict[str, int] = {}
    for column in columns:
        first = first_for.setdefault(params[column].name, column)
        if first != column:
            message = f"'{block.cells[0, first]}' and '{block.cells[0, column]}' both head '{params[column].name}'"
            raise ModelError(message, block.at(0, column), "Keep one of the two columns, or rename the other.")


def _read_flags(reading: Reading, block: Block, down: Side, indices: tuple[str, ...], taken: set[int]) -> None:
    """A column of yes and no, under the name of a subset over the table's indices, gives that subset."""
    root = reading.names.model.root
    for column, title in enumerate(block.cells[0]):
        node = reading.names.symbol(title)
        if not isinstance(node, ast.Set) or column in taken or not indices or not takes_data(node):
            continue
        marks = marks_of(block.cells[down.lines, column])
        if marks is not None and list(map(root, node.domain.names)) == list(map(root, indices)):
            members = _members(reading, block, Side(down.lines[marks], down.holders, down.labels[marks]))
            reading.strike(block.part([0, *down.lines], [column]))
            reading.add(node, replace(members, values=np.ones(len(members.values))), Claim.LOOSE)


class _LabelColumns:
    """Finds each parameter's columns of labels. Several tables may share a header, as in `i,cap,j,demand`."""

    def __init__(self, reading: Reading, block: Block, params: Mapping[int, ast.Param]) -> None:
        self._reading = reading
        self._block = block
        self._spare = [column for column in range(block.width) if column not in params]
        self._params = params
        self._chosen: dict[tuple[str, ...], tuple[int, ...]] = {}  # by the sets that they hold
        self._set_in: dict[int, str] = {}

    @property
    def taken(self) -> set[int]:
        return set(self._set_in)

    def of(self, node: Symbol, column: int) -> tuple[int, ...]:
        """The column for each index of the node, whose values are in `column`."""
        names, titles = self._reading.names, self._block.spread[0]
        roots = tuple(map(names.model.root, label_names(node)))
        columns = self._nearest_first(column)
        named = names.named_positions([titles[number] for number in columns], node)
        found = {position: columns[number] for position, number in named.items()}
        if len(found) < len(roots) and roots in self._chosen:
            return tuple(self._twin(earlier, columns) for earlier in self._chosen[roots])
        for position, root in enumerate(roots):
            earlier = [number for number in columns if self._set_in.get(number) == root]
            if position not in found and len(earlier) == 1 and roots.count(root) == 1:
                found[position] = self._twin(earlier[0], columns)
        chosen = self._assigned(node, column, found)
        self._chosen[roots] = chosen
        self._set_in |= dict(zip(chosen, roots))
        return chosen

    def _nearest_first(self, column: int) -> list[int]:
        """The spare columns, in runs between columns of values: leftwards from `column`, and then those to its right.

        If the table begins with values, the labels follow their values, and the right goes first.
        """
        values = np.array(sorted(self._params))
        run = np.searchsorted(values, self._spare).tolist()
        left = sorted((-at, number) for at, number in zip(run, self._spare) if number < column)
        before = [number for _, number in left]
        after = [number for number in self._spare if number > column]
        return after + before if 0 in self._params else before + after

    def _twin(self, earlier: int, columns: list[int]) -> int:
        """The nearest column with the same title as one that was chosen for another parameter."""
        titles = self._block.spread[0]
        return earlier if titles[earlier] == "" else next(each for each in columns if titles[each] == titles[earlier])

    def _assigned(self, node: Symbol, column: int, found: dict[int, int]) -> tuple[int, ...]:
        block, names = self._block, self._reading.names
        missing = len(label_names(node)) - len(found)
        free = [number for number in self._spare if number not in found.values() and number not in self._set_in]
        free = [number for number in free if block.filled[1:, number].any() or block.filled[0, number]]
        if len(free) < missing:
            free = [number for number in self._spare if number not in found.values()]
        for narrower in (
            lambda number: not names.sets_named(block.spread[0, number]),
            lambda number: number < column or not self._heads_later_table(number),
        ):
            if len(fewer := list(filter(narrower, free))) >= missing:
                free = fewer
        columns = [*found.values(), *free]
        lines = [column_line(block, 0, range(1, block.height), number) for number in columns] if missing else []
        if not missing:
            return tuple(found[position] for position in range(len(found)))
        order = assign_lines(self._reading, node, lines, {position: at for at, position in enumerate(found)})
        if order is None:
            message = f"cannot tell which columns hold the labels of '{node.name}'"
            mend = f"Head one column for each index: {', '.join(label_names(node))}."
            raise ModelError(message, block.at(0, column), mend)
        if len(found) == len(free) == missing == 1 and not lines[-1].is_text:
            self._doubt_matrix(node, columns[0], lines[-1], label_names(node)[order.index(1)])
        return tuple(columns[number] for number in order)

    def _doubt_matrix(self, node: Symbol, named: int, line: Line, index: str) -> None:
        """`plant,Rome,value` may be a matrix with a town called value, if no plant has two rows."""
        reading, labels = self._reading, self._block.cells[1:, named].tolist()
        if len(set(labels)) == len(labels) and reading.known.fit(index, line.labels(), node.name) != Fit.GOOD:
            reading.guess_order()
            message = f"for '{node.name}', read the numbers in {line} as labels of '{index}', by position alone"
            reading.warn(message, line.span, f"If that is right, head it '{index}'.")

    def _heads_later_table(self, column: int) -> bool:
        return any(later > column for later in self._params)
