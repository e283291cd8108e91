"""Which layout each block of a sheet has, and which set or parameter it is for."""

import re
from typing import NamedTuple

from bilevel_dsl.data.findings import Claim
from bilevel_dsl.data.grid import Grid
from bilevel_dsl.data.headers import HeaderNames, Symbol, label_names, takes_data
from bilevel_dsl.data.known import KnownMembers
from bilevel_dsl.data.layout import grouped, scalars
from bilevel_dsl.data.layout.block import Block, Sheet
from bilevel_dsl.data.layout.long import find_long_header, read_long, value_columns
from bilevel_dsl.data.layout.members import neighbouring_lists, read_members
from bilevel_dsl.data.layout.named import read_named
from bilevel_dsl.data.layout.reading import Reading
from bilevel_dsl.data.layout.signs import caption, holds_values, is_note, title_count
from bilevel_dsl.data.layout.split import split
from bilevel_dsl.data.layout.unread import report_unread
from bilevel_dsl.data.nested import member_table
from bilevel_dsl.data.table import as_label
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import ModelError, Span, suggest

_NOTES_NAME = re.compile(
    r"notes?|read ?me|about|info(rmation)?|instructions?|help|glossary|legend|comments?|change ?log|cover|contents",
    re.I,
)
_MOST_TITLES = 3  # more lines than this above a table may be a list, and are reported
_MOST_BLOCKS_REPORTED = 20


class _Owner(NamedTuple):
    """What a block is named after."""

    node: Symbol
    claim: Claim
    overrules_header: bool = False  # only a sheet's exact name does, for its only table


class Layout:
    """One grid, split into its tables once, and read as often as more becomes known about the sets."""

    def __init__(self, names: HeaderNames, grid: Grid) -> None:
        self._names = names
        self._grid = grid
        self._sheet = Sheet(grid)
        self._namesake = names.symbol(grid.name)
        self._is_notes = self._namesake is None and _NOTES_NAME.fullmatch(grid.name.strip()) is not None
        self._blocks = split(names, self._sheet.whole(), self._namesake) if grid.rows else []
        self._owners = self._find_owners()

    def read(self, known: KnownMembers) -> Reading:
        reading = Reading(self._names, known, self._sheet)
        headers = [self._attempt(reading, block, owner) for block, owner in zip(self._blocks, self._owners)]
        if not self._blocks:
            self._read_nothing(reading)
        elif all(header is None for header in headers) and not reading.faults:
            mend = suggest(
                self._grid.name, self._names.symbols, "Name it, or its columns of values, after a parameter."
            )
            message = f"nothing in {self._sheet.whole().area()} is named after a set or parameter, so it is not read"
            reading.warn(message, Span(self._grid.source), "" if self._is_notes else mend)
        else:
            self._report_unread(reading, headers)
        if self._is_notes or self._grid.is_hidden:
            for found in reading.found:
                found.claim = Claim.ASIDE
        return reading

    def _read_nothing(self, reading: Reading) -> None:
        if isinstance(self._namesake, ast.Set) and self._names.strict_symbol(self._grid.name):
            node, span = self._namesake, Span(self._grid.source)
            reading.add(node, member_table(node.name, [], len(label_names(node)), span), Claim.STRICT)
        else:
            reading.warn("there is nothing in it", Span(self._grid.source))

    def _report_unread(self, reading: Reading, headers: list[int | None]) -> None:
        ignored = [block for block, header in zip(self._blocks, headers) if header is None]
        for block, header in zip(self._blocks, headers):
            if header is not None or len(ignored) <= _MOST_BLOCKS_REPORTED:
                report_unread(reading, block, header)
                reading.strike(block)
        if len(ignored) > _MOST_BLOCKS_REPORTED:
            report_unread(reading, self._sheet.whole(), None)

    # Names

    def _find_owners(self) -> list[_Owner | None]:
        """Each block's own name, or else the sheet's for those that can take it, or else one that a title mentions."""
        owners = list(map(self._own_name, self._blocks))
        namesake = self._namesake
        if namesake is not None:
            is_strict = self._names.strict_symbol(self._grid.name) is not None
            heir = _Owner(namesake, Claim.STRICT if is_strict else Claim.LOOSE, is_strict and len(owners) == 1)
            if heir.overrules_header:
                return [heir]
            for number in self._heirs(owners, namesake):
                owners[number] = heir
        return [owner or self._mentioned(block) for owner, block in zip(owners, self._blocks)]

    def _own_name(self, block: Block) -> _Owner | None:
        """What the block's corner or title names."""
        names = self._names
        top = title_count(block)
        corner = names.param(block.cells[top, 0])
        if corner is not None and len(corner.domain.indices) > 1 and block.height > top + 1:
            return _Owner(corner, Claim.LOOSE)
        node = caption(names, block)
        if node is None and isinstance(listed := names.symbol(block.cells[top, 0]), ast.Set):
            is_list = block.width == 1 or (block.height == top + 1 and not names.param(block.cells[top, 1]))
            node = listed if is_list and self._namesake is not listed else None
        is_list_above_numbers = isinstance(node, ast.Set) and isinstance(self._namesake, ast.Param) and block.width > 1
        return None if node is None or is_list_above_numbers else _Owner(node, Claim.LOOSE)

    def _heirs(self, owners: list[_Owner | None], namesake: Symbol) -> list[int]:
        """The blocks that take the sheet's name: those that name one of its indices, or else the largest."""
        names = self._names
        candidates = []
        titled = []
        for number, (block, owner) in enumerate(zip(self._blocks, owners)):
            table = block.below(title_count(block))
            header = find_long_header(names, table)
            params = {} if header is None else value_columns(names, table, header)
            if (owner and owner.node is namesake) or namesake in params.values():
                if isinstance(namesake, ast.Param):
                    return [number] if owner is None else []
                titled.append(number)
            elif owner is None and scalars.name_column(names, table) is None:
                titles = table.cells[header or 0].tolist()
                is_long = header is not None and self._is_long(
                    table.below(header), params, _Owner(namesake, Claim.LOOSE)
                )
                count = len(names.named_positions(titles, namesake))
                if isinstance(namesake, ast.Set):
                    is_titled = count == len(label_names(namesake))
                else:
                    is_titled = count > 0 and not is_long and bool(table.has_number.any())
                if is_titled:
                    titled.append(number)
                elif not is_long:
                    candidates.append(number)
        if titled or not candidates:
            return titled
        return [max(candidates, key=lambda number: self._size(self._blocks[number], namesake))]

    @staticmethod
    def _size(block: Block, node: Symbol) -> tuple[int, int]:
        return int(block.numeric.sum()) if isinstance(node, ast.Param) else 0, int(block.filled.sum())

    def _mentioned(self, block: Block) -> _Owner | None:
        titles = [as_label(block.entries(row)[0]) for row in range(min(title_count(block), _MOST_TITLES))]
        if len(self._blocks) == 1 and self._namesake is None:
            titles.append(self._grid.name)
        nodes = {node.name: node for text in titles for node in self._names.mentioned(text)}
        params = [node for node in nodes.values() if isinstance(node, ast.Param) and node.domain.indices]
        return _Owner(params[0], Claim.ASIDE) if len(params) == 1 and block.has_number.any() else None

    # Layouts

    def _attempt(self, reading: Reading, block: Block, owner: _Owner | None) -> int | None:
        """Read the block, and return the first row of its table. A block that was only a guess cannot be at fault."""
        if self._is_notes and not block.has_number.any():
            return None
        reading.begin_block()
        found, warnings = len(reading.found), len(reading.warnings)
        try:
            header = self._read_block(reading, block, owner)
        except ModelError as error:
            del reading.found[found:], reading.warnings[warnings:]
            reading.ask_again()
            if self._is_notes or (owner and owner.claim < Claim.STRICT and self._is_guess(block, owner)):
                reading.unread[block.places] = block.filled
            else:
                reading.faults += error.diagnostics
            return None
        if header is not None:
            self._read_titles(reading, block.part(range(header)))
        return header

    def _is_guess(self, block: Block, owner: _Owner) -> bool:
        """Whether nothing but a word of a title, or a name without any numbers, speaks for reading the block."""
        table = block.below(title_count(block))
        is_claimed = find_long_header(self._names, table) is not None
        is_claimed = is_claimed or scalars.name_column(self._names, table) is not None
        return not is_claimed and (owner.claim == Claim.ASIDE or not table.has_number.any())

    def _read_block(self, reading: Reading, block: Block, owner: _Owner | None) -> int | None:
        names = self._names
        node = owner.node if owner else None
        top = title_count(block)
        table = block.below(top)
        is_labelled = owner is not None and owner.overrules_header and bool(label_names(owner.node))

        if (row := grouped.row_of_names(names, table)) is not None:
            grouped.read_by_row(reading, table, row)
            return top
        if not is_labelled and (column := grouped.column_of_names(names, table)) is not None:
            grouped.read_by_column(reading, table, column)
            return top
        if not is_labelled and (labels := grouped.joined_labels(names, table)):
            grouped.read_joined(reading, table, labels)
            return top
        if not is_labelled and (column := scalars.name_column(names, table)) is not None:
            scalars.read_scalars(reading, table, column)
            return top
        if (header := find_long_header(names, table)) is not None:
            long = table.below(header)
            params = value_columns(names, long, 0)
            if params and self._is_long(long, params, owner):
                read_long(reading, long, params, self._listed(block, owner))
                return top + header
            self._doubt_header(reading, long, params, owner)
        if not is_labelled and (sets := neighbouring_lists(names, table)):
            for column, listed in enumerate(sets):
                read_members(reading, table.part(columns=[column]).trimmed(), listed, Claim.LOOSE)
            return top
        if owner is None:
            return None
        if isinstance(node, ast.Set):
            return self._read_set(reading, block, node, owner.claim)
        assert node is not None
        if block.is_lone.all() and not node.domain.indices and not node.within:
            return None
        read_named(reading, table, node, owner.claim)
        self._doubt_title(reading, block, owner)
        return top

    def _read_set(self, reading: Reading, block: Block, node: ast.Set, claim: Claim) -> int | None:
        """A table with more than labels in it lists a set only under the set's exact name, or for a subset."""
        is_more = block.has_number.any() and block.width > len(label_names(node)) and block.height > 1
        if claim < Claim.STRICT and is_more and not node.domain.indices:
            return None
        return read_members(reading, block, node, claim)

    def _listed(self, block: Block, owner: _Owner | None) -> ast.Set | None:
        """The set whose members a long table gives besides its values."""
        if owner is None or not isinstance(owner.node, ast.Set):
            return None
        is_exact_title = any(block.entries(row)[0] == owner.node.name for row in range(title_count(block)))
        is_subset = bool(owner.node.domain.indices) and takes_data(owner.node)
        table = block.below(title_count(block))
        names_all = len(self._names.named_positions(table.cells[0].tolist(), owner.node)) == len(
            label_names(owner.node)
        )
        return owner.node if owner.claim == Claim.STRICT or ((is_exact_title or is_subset) and names_all) else None

    @staticmethod
    def _is_long(table: Block, params: dict[int, ast.Param], owner: _Owner | None) -> bool:
        """Whether the names in a header stand over values, rather than among the labels of the owner's wide table."""
        if owner is None or isinstance(owner.node, ast.Set) or owner.node in params.values():
            return True
        if owner.claim == Claim.ASIDE:
            return True
        spare = [column for column in range(table.reach(0)) if column not in params]
        arity = len(owner.node.domain.indices)
        most_labels = max((len(node.domain.indices) for node in params.values()), default=0)
        has_more_values = any(holds_values(table, range(1, table.height), column) for column in spare[most_labels:])
        if owner.overrules_header:
            return arity == 1 and len(params) > 1 and table.height > 2
        return arity < 2 or not (has_more_values or most_labels == 0)

    def _doubt_header(self, reading: Reading, table: Block, params: dict[int, ast.Param], owner: _Owner | None) -> None:
        """Warn if the only column of values is headed by another parameter than the one that it is read as."""
        if owner and len(params) == 1 and table.reach(0) == len(label_names(owner.node)) + 1 and table.height > 2:
            ((column, node),) = params.items()
            if len(node.domain.indices) == len(label_names(owner.node)):
                message = f"the column '{node.name}' is read as '{owner.node.name}', after the name of the table"
                reading.warn(message, table.at(0, column), "Give both the same name.")

    def _doubt_title(self, reading: Reading, block: Block, owner: _Owner) -> None:
        own = self._own_name(block)
        name = owner.node.name
        if owner.claim == Claim.ASIDE:
            message = f"this table is read as '{name}', only because its title or its name has that word"
            reading.warn(message, block.at(0), f"If that is right, call it '{name}'.")
        elif own and own.node is not owner.node and len(own.node.name) > 1:
            message = f"this table is headed '{own.node.name}', but is read as '{name}' after its file or sheet"
            reading.warn(message, block.at(0), "Give both the same name.")
        reading.note_unit(self._grid.name, block.at(0))

    def _read_titles(self, reading: Reading, above: Block) -> None:
        """Lone texts above a table are its titles, unless they are many, are notes, or seem to give a scalar."""
        rows = [row for row in range(above.height) if above.is_lone[row]]
        for row in rows if len(rows) <= _MOST_TITLES else []:
            text = as_label(above.entries(row)[0])
            gives_number = re.search(r"[:=]\s*\W?\d", text) and any(map(self._names.scalar, re.split("[:=]", text)))
            if not gives_number and not is_note(text):
                reading.strike(above.part([row]))
                reading.titles.append((above.at(row), excerpt(text)))
                reading.note_unit(text, above.at(row))
