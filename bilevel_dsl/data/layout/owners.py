"""Which set or parameter a block is named after: by its corner, by a title, or by its file or sheet."""

from collections.abc import Mapping
from typing import NamedTuple

from bilevel_dsl.data.findings import Claim
from bilevel_dsl.data.headers import HeaderNames, Symbol, label_names, takes_data
from bilevel_dsl.data.layout.block import Block
from bilevel_dsl.data.layout.long import find_long_header, value_columns
from bilevel_dsl.data.layout.scalars import name_column
from bilevel_dsl.data.layout.signs import caption, holds_values, title_count
from bilevel_dsl.data.table import as_label
from bilevel_dsl.language import ast

MOST_TITLES = 3  # more lines than this above a table may be a list, and are reported


class Owner(NamedTuple):
    node: Symbol
    claim: Claim
    overrules_header: bool = False  # only a sheet's exact name does, for its only table


def find_owners(names: HeaderNames, blocks: list[Block], sheet_name: str) -> list[Owner | None]:
    """Each block's own name, or else the sheet's for those that can take it, or else one that a title mentions."""
    namesake = names.symbol(sheet_name)
    is_strict = names.strict_symbol(sheet_name) is not None
    if namesake is not None and is_strict and len(blocks) == 1:
        return [Owner(namesake, Claim.STRICT, overrules_header=True)]
    owners = [own_name(names, block, namesake) for block in blocks]
    if namesake is not None:
        for number in _heirs(names, blocks, owners, namesake):
            owners[number] = Owner(namesake, Claim.STRICT if is_strict else Claim.LOOSE)
    more_titles = [sheet_name] if namesake is None and len(blocks) == 1 else []
    return [owner or _mentioned(names, block, more_titles) for owner, block in zip(owners, blocks)]


def own_name(names: HeaderNames, block: Block, namesake: Symbol | None = None) -> Owner | None:
    """What the block's corner or title names."""
    top = title_count(block)
    corner = names.symbol(block.cells[top, 0])
    has_body = block.height > top + 1
    if isinstance(corner, ast.Param) and len(corner.domain.indices) > 1 and has_body:
        return Owner(corner, Claim.LOOSE)
    node = caption(names, block)
    if node is None and isinstance(corner, ast.Set) and corner is not namesake:
        is_list = block.width == 1 or not (has_body or names.param(block.cells[top, 1]))
        node = corner if is_list else None
    heads_labels = isinstance(node, ast.Set) and isinstance(namesake, ast.Param) and block.width > 1
    return None if node is None or heads_labels else Owner(node, Claim.LOOSE)


def _heirs(names: HeaderNames, blocks: list[Block], owners: list[Owner | None], namesake: Symbol) -> list[int]:
    """The blocks that take the sheet's name: those whose header names its indices, or else the largest."""
    titled = []
    untitled = []
    for number, (block, owner) in enumerate(zip(blocks, owners)):
        table = block.below(title_count(block))
        header = find_long_header(names, table)
        params = {} if header is None else value_columns(names, table, header)
        names_itself = (owner is not None and owner.node is namesake) or namesake in params.values()
        if names_itself and isinstance(namesake, ast.Param):
            return [number] if owner is None else []
        if not names_itself and (owner is not None or name_column(names, table) is not None):
            continue
        is_for_others = header is not None and is_long(table.below(header), params, Owner(namesake, Claim.LOOSE))
        named = len(names.named_positions(table.cells[header or 0].tolist(), namesake))
        if isinstance(namesake, ast.Set):
            is_titled = names_itself or named == len(label_names(namesake))
        else:
            is_titled = named > 0 and not is_for_others and bool(table.has_number.any())
        if is_titled:
            titled.append(number)
        elif not is_for_others:
            untitled.append(number)
    if titled or not untitled:
        return titled
    return [max(untitled, key=lambda number: _size(blocks[number], namesake))]


def _size(block: Block, node: Symbol) -> tuple[int, int]:
    return int(block.numeric.sum()) if isinstance(node, ast.Param) else 0, int(block.filled.sum())


def _mentioned(names: HeaderNames, block: Block, more_titles: list[str]) -> Owner | None:
    titles = [as_label(block.entries(row)[0]) for row in range(min(title_count(block), MOST_TITLES))]
    nodes = {node.name: node for text in (*titles, *more_titles) for node in names.mentioned(text)}
    params = [node for node in nodes.values() if isinstance(node, ast.Param) and node.domain.indices]
    return Owner(params[0], Claim.ASIDE) if len(params) == 1 and block.has_number.any() else None


def listed_set(names: HeaderNames, block: Block, owner: Owner | None) -> ast.Set | None:
    """The set whose members a long table gives besides its values. A plain set must be named exactly for that."""
    if owner is None or not isinstance(owner.node, ast.Set):
        return None
    node = owner.node
    if owner.claim == Claim.STRICT:
        return node
    top = title_count(block)
    is_exact_title = any(block.entries(row)[0] == node.name for row in range(top))
    is_subset = bool(node.domain.indices) and takes_data(node)
    names_all = len(names.named_positions(block.cells[top].tolist(), node)) == len(label_names(node))
    return node if names_all and (is_exact_title or is_subset) else None


def is_long(table: Block, params: Mapping[int, ast.Param], owner: Owner | None) -> bool:
    """Whether the names in a header stand over values, rather than among the labels of the owner's wide table."""
    if owner is None or isinstance(owner.node, ast.Set) or owner.node in params.values():
        return True
    arity = len(owner.node.domain.indices)
    if owner.overrules_header:
        return arity == 1 and len(params) > 1 and table.height > 2
    if owner.claim == Claim.ASIDE or arity < 2:
        return True
    spare = [column for column in range(table.reach(0)) if column not in params]
    most_labels = max((len(node.domain.indices) for node in params.values()), default=0)
    has_more_values = any(holds_values(table, range(1, table.height), column) for column in spare[most_labels:])
    return most_labels > 0 and not has_more_values
