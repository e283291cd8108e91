"""Which layout each block of a sheet has."""

import re
from functools import cached_property

from bilevel_dsl.data.findings import Claim
from bilevel_dsl.data.grid import Grid
from bilevel_dsl.data.headers import HeaderNames, label_names
from bilevel_dsl.data.known import KnownMembers
from bilevel_dsl.data.layout import grouped, scalars
from bilevel_dsl.data.layout.block import Block, Sheet
from bilevel_dsl.data.layout.long import find_long_header, read_long, value_columns
from bilevel_dsl.data.layout.members import neighbouring_lists, read_members
from bilevel_dsl.data.layout.named import read_named
from bilevel_dsl.data.layout.owners import MOST_TITLES, Owner, find_owners, is_long, listed_set, own_name
from bilevel_dsl.data.layout.plain import ends_in_scalars, plain_table
from bilevel_dsl.data.layout.reading import Reading
from bilevel_dsl.data.layout.side_by_side import side_by_side
from bilevel_dsl.data.layout.signs import is_note, title_count
from bilevel_dsl.data.layout.slices import find_slice, read_slice
from bilevel_dsl.data.layout.split import split
from bilevel_dsl.data.layout.unread import likely_name, report_unread
from bilevel_dsl.data.nested import member_table
from bilevel_dsl.data.table import as_label
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import ModelError, Span, suggest

_NOTES_NAME = re.compile(
    r"notes?|read ?me|about|info(rmation)?|instructions?|help|glossary|legend|comments?|change ?log|cover|contents",
    re.I,
)
_MOST_BLOCKS_REPORTED = 20


class Layout:
    """One grid, split into its tables once, and read as often as more becomes known about the sets."""

    def __init__(self, names: HeaderNames, grid: Grid) -> None:
        self._names = names
        self._grid = grid
        self._sheet = Sheet(grid)
        self._namesake = names.symbol(grid.name)
        self._is_notes = self._namesake is None and _NOTES_NAME.fullmatch(grid.name.strip()) is not None
        self._whole = self._sheet.whole()
        self._plain = plain_table(names, self._whole, names.strict_symbol(grid.name)) if grid.rows else None
        if self._plain and len(side_by_side(names, self._whole, self._namesake)) > 1:
            self._plain = None
        self._is_plain = False  # whether the latest reading took the sheet so
        self._blocks: list[Block] = []

    @cached_property
    def _parts(self) -> list[Block]:
        return split(self._names, self._whole, self._namesake) if self._grid.rows else []

    def read(self, known: KnownMembers) -> Reading:
        reading = Reading(self._names, known, self._sheet)
        self._is_plain = self._plain is not None and not ends_in_scalars(reading, self._plain)
        self._blocks = [self._whole] if self._is_plain else self._parts
        owners = find_owners(self._names, self._blocks, self._grid.name)
        headers = [self._attempt(reading, block, owner) for block, owner in zip(self._blocks, owners)]
        if not self._blocks:
            self._read_nothing(reading)
        elif all(header is None for header in headers) and not reading.faults:
            mend = suggest(self._grid.name, self._names.symbols) or likely_name(reading, self._sheet.whole())
            mend = mend or "Name it, or its columns of values, after a parameter."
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

    def _attempt(self, reading: Reading, block: Block, owner: Owner | None) -> int | None:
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

    def _is_guess(self, block: Block, owner: Owner) -> bool:
        """Whether nothing but a word of a title, or a name without any numbers, speaks for reading the block."""
        table = block.below(title_count(block))
        is_claimed = find_long_header(self._names, table) is not None
        is_claimed = is_claimed or scalars.name_column(self._names, table) is not None
        return not is_claimed and (owner.claim == Claim.ASIDE or not table.has_number.any())

    def _read_block(self, reading: Reading, block: Block, owner: Owner | None) -> int | None:
        names = self._names
        node = owner.node if owner else None
        top = title_count(block)
        table = block.below(top)
        is_named = owner is not None and owner.overrules_header and bool(label_names(owner.node))
        is_labelled = is_named or self._is_plain

        if self._read_as_slice(reading, block, top):
            return top
        if not self._is_plain and (row := grouped.row_of_names(names, table)) is not None:
            grouped.read_by_row(reading, table, row)
            return top
        if not is_labelled and (column := grouped.column_of_names(names, table)) is not None:
            grouped.read_by_column(reading, table, column)
            return top
        if not is_named and (labels := grouped.joined_labels(names, table)):
            grouped.read_joined(reading, table, labels)
            return top
        if not is_labelled and (column := scalars.name_column(names, table)) is not None:
            scalars.read_scalars(reading, table, column)
            return top
        header = find_long_header(names, table)
        if header == 0 or (header is not None and not self._is_plain):
            long = table.below(header)
            params = value_columns(names, long, 0)
            if params and is_long(long, params, owner):
                read_long(reading, long, params, listed_set(names, block, owner))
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

    def _read_as_slice(self, reading: Reading, block: Block, top: int) -> bool:
        table = block.below(top)
        titles = [(block.entries(row)[0], block.at(row)) for row in reversed(range(min(top, MOST_TITLES)))]
        if len(self._blocks) == 1:
            titles.append((self._grid.name, Span(self._grid.source)))
        for title, span in titles:
            if part := find_slice(self._names, table, title, self._namesake):
                read_slice(reading, table, part, span)
                return True
        return False

    def _read_set(self, reading: Reading, block: Block, node: ast.Set, claim: Claim) -> int | None:
        """A table with more than labels in it lists a set only under the set's exact name, or for a subset."""
        is_more = block.has_number.any() and block.width > len(label_names(node)) and block.height > 1
        if claim < Claim.STRICT and is_more and not node.domain.indices:
            return None
        return read_members(reading, block, node, claim)

    def _doubt_header(self, reading: Reading, table: Block, params: dict[int, ast.Param], owner: Owner | None) -> None:
        """Warn if the only column of values is headed by another parameter than the one that it is read as."""
        if owner and len(params) == 1 and table.reach(0) == len(label_names(owner.node)) + 1 and table.height > 2:
            ((column, node),) = params.items()
            if len(node.domain.indices) == len(label_names(owner.node)):
                message = f"the column '{node.name}' is read as '{owner.node.name}', after the name of the table"
                reading.warn(message, table.at(0, column), "Give both the same name.")

    def _doubt_title(self, reading: Reading, block: Block, owner: Owner) -> None:
        own = own_name(self._names, block)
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
        for row in rows if len(rows) <= MOST_TITLES else []:
            text = as_label(above.entries(row)[0])
            gives_number = re.search(r"[:=]\s*\W?\d", text) and any(map(self._names.scalar, re.split("[:=]", text)))
            if not gives_number and not is_note(text):
                reading.strike(above.part([row]))
                reading.titles.append((above.at(row), excerpt(text)))
                reading.note_unit(text, above.at(row))
