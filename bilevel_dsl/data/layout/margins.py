"""Parameters around a matrix, as supply and demand are around a table of costs."""

from collections.abc import Mapping, Sequence

from bilevel_dsl.data.doubts import name_as_label
from bilevel_dsl.data.grid import Place
from bilevel_dsl.data.headers import takes_data
from bilevel_dsl.data.layout.block import Block
from bilevel_dsl.data.layout.reading import Reading
from bilevel_dsl.data.table import as_label
from bilevel_dsl.data.words import SHORT_NAME
from bilevel_dsl.language import ast

Margins = dict[int, ast.Param]


def find_margins(
    reading: Reading,
    block: Block,
    table: str,
    columns: Mapping[int, Place],
    rows: Mapping[int, Place],
    down: Sequence[str],
    across: Sequence[str],
) -> tuple[Margins, Margins]:
    """Which of the columns and of the rows, each given with the place of its title, are not part of `table`."""
    right = _candidates(reading, block, columns, down, across)
    bottom = _candidates(reading, block, rows, across, down)
    on_both = [node for node in right.values() if node in bottom.values()]  # a member, in a matrix over one set
    is_frame = bool(right and bottom)

    def settled(margins: Margins, places: Mapping[int, Place], index: str) -> Margins:
        return {
            line: node
            for line, node in margins.items()
            if node not in on_both and _is_margin(reading, block, node, places[line], index, table, is_frame=is_frame)
        }

    return settled(right, columns, across[0]), settled(bottom, rows, down[0])


def _candidates(
    reading: Reading, block: Block, places: Mapping[int, Place], indices: Sequence[str], crossed: Sequence[str]
) -> Margins:
    """The lines that are titled as parameters over `indices`, and not as known members of the set that they cross."""
    root = reading.names.model.root
    margins = {}
    for line, place in places.items() if len(places) > 1 else ():
        node = reading.names.param(block.cells[place])
        if node is None or not takes_data(node) or node.within or len(node.name) <= SHORT_NAME:
            continue
        is_over_indices = list(map(root, node.domain.names)) == list(map(root, indices))
        if is_over_indices and not reading.known.has(crossed[0], as_label(block.cells[place])):
            margins[line] = node
    return margins


def _is_margin(
    reading: Reading, block: Block, node: ast.Param, place: Place, index: str, table: str, *, is_frame: bool
) -> bool:
    """The title may be a member's label if the parameter can do without the line. It then stays one, with a warning."""
    title = as_label(block.cells[place])
    known = reading.known
    reading.doubt_labels([title])
    is_needed = (
        node.default is None or is_frame or known.knows(index, besides=table) or not reading.names.strict_symbol(title)
    )
    if known.excludes(index, title) or (is_needed and node.name not in known.given_twice):
        return True
    reading.warnings.append(name_as_label(title, reading.names.model.root(index), node.name, block.at(*place)))
    return False
