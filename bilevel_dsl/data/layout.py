"""From a grid to tables: find the header, and tell long from wide."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from bilevel_dsl.data.grid import Cell, Grid
from bilevel_dsl.data.numbers import is_number, read_numbers
from bilevel_dsl.data.table import Table, as_label, axis_of
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import Diagnostic, ModelError, Span, suggest

_TITLE_ROWS = 30
_TOTAL = re.compile(r"((grand|sub) ?)?(totale?s?|sum|summe|gesamt|average|mean)\b", re.IGNORECASE)
_VALUE_HEADERS = ("value", "values")

Place = tuple[int, int]


def _folded(cell: Cell) -> str:
    return "_".join(as_label(cell).lstrip("#").casefold().replace("-", " ").split())


class Layout:
    def __init__(self, model: ast.Model, grid: Grid, warnings: list[Diagnostic]) -> None:
        self._model, self._grid, self._warnings = model, grid, warnings
        self._symbols = {node.name: node for node in model.declarations if not isinstance(node, ast.Alias)}

    def _symbol(self, cell: Cell) -> ast.Set | ast.Param | None:
        """By its exact name, or else in any letter case if that leaves no doubt."""
        alike = [node for name, node in self._symbols.items() if _folded(name) == _folded(cell)]
        return self._symbols.get(as_label(cell)) or (alike[0] if len(alike) == 1 else None)

    def _param(self, cell: Cell) -> ast.Param | None:
        return node if isinstance(node := self._symbol(cell), ast.Param) else None

    def tables(self) -> Iterator[tuple[str, Table]]:
        grid, named = self._grid, self._symbol(self._grid.name)
        if isinstance(named, ast.Set) and self._header_with_values(named) is None:
            yield named.name, self._members(named)
        elif (scalars := self._scalar_rows()) is not None:
            yield from ((node.name, self._table([], [(row, 1)])) for row, node in scalars)
        elif (header := self._header_with_values(named)) is not None:
            yield from self._long(header)
            if isinstance(named, ast.Set):
                yield named.name, self._members(named)
        elif not grid.rows:
            self._warnings.append(Diagnostic("there is nothing in it", Span(grid.source)))
        elif isinstance(named, ast.Param):
            yield named.name, self._own_table(named, self._first_full_row())
        else:
            mend = suggest(grid.name, self._symbols, "Name it, or its columns of values, after a parameter.")
            self._warnings.append(Diagnostic("nothing here is named after a set or parameter", Span(grid.source), mend))

    def _scalar_rows(self) -> list[tuple[int, ast.Param]] | None:
        """Lines of a name and a value."""
        grid = self._grid
        found: dict[int, ast.Param] = {}
        for row, cells in enumerate(grid.rows[:10_000]):
            if (
                (node := self._param(cells[0]))
                and not node.domain.indices
                and len(cells) > 1
                and not self._symbol(cells[1])
            ):
                found[row] = node
        if not found or (isinstance(named := self._symbol(grid.name), ast.Param) and named.domain.indices):
            return None
        if not any(is_number(grid.rows[row][1]) for row in found) or any(
            self._param(cell) for cell in grid.rows[0][1:]
        ):
            return None
        for row, cells in enumerate(grid.rows):
            if row not in found and len(cells) > 1 and is_number(cells[1]):
                message = f"the model has no scalar parameter '{as_label(cells[0])}'"
                self._warnings.append(Diagnostic(message, grid.at(row), suggest(as_label(cells[0]), self._symbols)))
        return list(found.items())

    def _header_with_values(self, named: ast.Set | ast.Param | None) -> int | None:
        """The first row that names a parameter over a column. A wide table's labels are no such names."""
        for row, cells in enumerate(self._grid.rows[:_TITLE_ROWS]):
            found = [(k, node) for k, cell in enumerate(cells) if (node := self._param(cell))]
            if any(
                len(cells) > len(node.domain.indices) and (k or not node.domain.indices or self._keys(cells, node, []))
                for k, node in found
            ):
                if isinstance(named, ast.Param) and all(node is not named for _, node in found):
                    return None
                return row
        return None

    def _first_full_row(self) -> int:
        """Titles are narrower than the table below them."""
        rows = self._grid.rows
        width = Counter(map(len, rows[:200][::-1])).most_common(1)[0][0]
        full = (
            k for k, cells in enumerate(rows) if len(cells) >= width and (len(cells) > 1 or max(map(len, rows)) == 1)
        )
        return next(full, 0)

    def _names_index(self, cell: Cell, index: str) -> bool:
        root = self._model.root(index)
        others = [name for name in self._model.symbols if self._model.root(name) == root]
        return cell != "" and _folded(cell) in map(_folded, [*others, self._symbols[root].description])

    def _keys(self, header: Sequence[Cell], node: ast.Set | ast.Param, spare: list[int]) -> list[int] | None:
        """Each index's column: by its own name, by its set's, or else by position among the spare columns."""
        names = node.domain.names or ((node.name,) if isinstance(node, ast.Set) else ())
        found: dict[int, int] = {}
        tests = (
            lambda cell, name: as_label(cell) == name,
            lambda cell, name: _folded(cell) == _folded(name),
            self._names_index,
        )
        for test in tests:
            for place, name in enumerate(names):
                free = (k for k, cell in enumerate(header) if k not in found.values() and test(cell, name))
                if place not in found and (column := next(free, None)) is not None:
                    found[place] = column
        left = [k for k in spare if k not in found.values()]
        if len(found) < len(names) and len(left) != len(names) - len(found):
            return None
        return [found[place] if place in found else left.pop(0) for place in range(len(names))]

    def _body(self, header: int) -> range:
        grid = self._grid
        for row in range(header + 1, len(grid.rows)):
            if len(grid.rows[row]) > len(grid.rows[header]):
                mend = "Give the column a header, or quote a number that holds the separator."
                raise ModelError("this cell is beyond the header", grid.at(row, len(grid.rows[header])), mend)
        return range(header + 1, len(grid.rows))

    def _long(self, header: int) -> Iterator[tuple[str, Table]]:
        grid, cells = self._grid, self._grid.rows[header]
        valued = {k: node for k, cell in enumerate(cells) if (node := self._param(cell))}
        spare, used, body = [k for k in range(len(cells)) if k not in valued], set(valued), self._body(header)
        for column, node in valued.items():
            keys = self._keys(cells, node, spare)
            if keys is None:
                mend = f"Head one column for each index: {', '.join(node.domain.names)}."
                raise ModelError(
                    f"cannot tell which columns hold the labels of '{node.name}'", grid.at(header, column), mend
                )
            used.update(keys)
            rows = [row for row in body if keys or grid.cell(row, column) != ""]
            yield (
                node.name,
                self._table([[(row, key) for row in rows] for key in keys], [(row, column) for row in rows]),
            )
        for column in sorted(set(spare) - used):
            title = as_label(cells[column])
            if self._symbol(title) is None and any(node.domain.indices for node in valued.values()):
                self._warnings.append(
                    Diagnostic(
                        f"the column '{title}' is not used", grid.at(header, column), suggest(title, self._symbols)
                    )
                )

    def _own_table(self, node: ast.Param, header: int) -> Table:
        """A table that only its file's or sheet's name ties to the parameter."""
        grid, arity, cells = self._grid, len(node.domain.indices), self._grid.rows[header]
        if not arity:
            row = len(grid.rows) - 1
            if len(grid.rows[row]) > 1 or any(is_number(above[-1]) for above in grid.rows[:row]):
                raise ModelError(
                    f"'{node.name}' is one number", grid.at(row, 1), "Keep one cell, and quote a decimal comma."
                )
            return self._table([], [(row, 0)])
        named = self._keys(cells, node, [])
        numbered = len(cells) == arity + 1 and is_number(cells[-1]) and cells[0] != "" and not named
        if numbered and arity == 1:
            self._body(header)
            rows = range(header, len(grid.rows))
            return self._table([[(row, 0) for row in rows]], [(row, 1) for row in rows])
        if (
            numbered
            and not any(self._names_index(cells[0], name) for name in node.domain.names)
            and len(cells) == len(grid.rows[-1])
            and (is_number(cells[0]) or not is_number(cells[-2]))
        ):
            mend = f"Add the header {','.join((*node.domain.names, node.name))}, or empty a wide table's corner."
            raise ModelError("the table has no header", grid.at(header), mend)
        body = self._body(header)
        if len(cells) == arity + 1 and (named or arity == 1 or _folded(cells[-1]) in _VALUE_HEADERS):
            keys = self._keys(cells, node, list(range(arity))) or list(range(arity))
            value = min(set(range(len(cells))) - set(keys))
            return self._table([[(row, key) for row in body] for key in keys], [(row, value) for row in body])
        return self._wide(node, header, body)

    def _wide(self, node: ast.Param, header: int, body: range) -> Table:
        """Labels down the first columns, and the remaining index across. The corner may say which runs down."""
        grid, names, cells = self._grid, node.domain.names, self._grid.rows[header]
        down = len(names) - 1 if len(names) > 1 else int(cells[0] == "" or self._names_index(cells[0], names[0]))
        if len(cells) <= down or (len(names) == 1 and len(body) != 1):
            mend = f"Use the header {','.join((*names, node.name))}."
            raise ModelError(f"this table does not fit '{node.name}'", grid.at(header), mend)
        # Each index that runs down, and its column.
        named = {k: c for k, name in enumerate(names) for c, cell in enumerate(cells) if _folded(cell) == _folded(name)}
        if len(names) == 1 or len(named) != down or len(set(named.values())) != down:
            fits = [self._names_index(cells[0], name) for name in names]
            named = {1: 0} if fits == [False, True] else {k: k for k in range(len(names) - 1)}
            if named and cells[0] != "" and not any(fits) and all(is_number(grid.cell(row, 0)) for row in body):
                mend = f"If they are, head the column '{names[0]}'; if not, add a column of labels."
                self._warnings.append(Diagnostic("this column's numbers are read as labels", grid.at(header), mend))
        across = sorted(set(range(len(cells))) - set(named.values() or range(down)))
        places = [(row, column) for row in body for column in across]
        keys = [
            [(row, named[k]) if k in named else (header, column) for row, column in places] for k in range(len(names))
        ]
        return self._table(keys, places)

    def _members(self, node: ast.Set) -> Table:
        grid, arity = self._grid, max(1, len(node.domain.indices))
        headed = ((row, self._keys(cells, node, [])) for row, cells in enumerate(grid.rows[:_TITLE_ROWS]))
        if found := next(((row, keys) for row, keys in headed if keys), None):
            return self._table([[(row, key) for row in range(found[0] + 1, len(grid.rows))] for key in found[1]], None)
        first = self._first_full_row() if grid.rows else 0
        first += bool(grid.rows) and self._symbol(grid.rows[first][0]) is node
        rows, keys = range(first, len(grid.rows)), range(arity)
        for row in rows:
            if len(grid.rows[row]) > arity:
                mend = f"Write one member on each line, under the header {','.join(node.domain.names or [node.name])}."
                raise ModelError(f"this is more than a member of '{node.name}'", grid.at(row, arity), mend)
        return self._table([[(row, key) for row in rows] for key in keys], None)

    def _table(self, keys: list[list[Place]], values: list[Place] | None) -> Table:
        grid, axes = self._grid, []
        for places in keys:
            labels = [as_label(grid.cell(*place)) for place in places]
            if "" in labels:
                raise ModelError(
                    "a label is missing", grid.at(*places[labels.index("")]), "Fill it in; do not merge cells."
                )
            axes.append(axis_of(labels))

        def locate(entry: int, axis: int | None) -> Span:
            places = keys[axis or 0] if values is None or (axis is not None and keys) else values
            return grid.at(*places[entry]) if entry < len(places) else Span(grid.source)

        table = Table(tuple(axes), np.ones(len(keys[0])) if values is None else read_numbers(grid, values), locate)
        self._warnings += _doubts(table) if values is not None else []
        return table


def _doubts(table: Table) -> Iterator[Diagnostic]:
    if not len(table.values):
        yield Diagnostic("the table has no rows", table.locate(0, None))
    for number, axis in enumerate(table.axes):
        if len(axis.keys) > 1 and _TOTAL.match(label := str(axis.keys[-1])):
            place = table.locate(int(np.argmax(axis.codes)), number)
            yield Diagnostic(f"'{label}' is read as a member like the others", place, "If it holds sums, delete it.")
