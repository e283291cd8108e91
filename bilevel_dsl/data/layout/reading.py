"""What the readers of one sheet share: the model's names, what is known of its sets, and what has been found."""

from collections.abc import Iterable

from bilevel_dsl.data.findings import Claim, Findings, Found
from bilevel_dsl.data.grid import Cell
from bilevel_dsl.data.headers import HeaderNames, Symbol
from bilevel_dsl.data.known import KnownMembers
from bilevel_dsl.data.layout.block import Block, Sheet
from bilevel_dsl.data.table import Table, as_label
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.data.words import scale_in
from bilevel_dsl.problem.errors import Diagnostic, Span


class Reading(Findings):
    """One attempt to read a sheet. If it `has_doubts`, it is repeated once the other tables are known."""

    def __init__(self, names: HeaderNames, known: KnownMembers, sheet: Sheet) -> None:
        super().__init__()
        self.names = names
        self.known = known
        self.unread = sheet.filled.copy()
        self._is_guessed = False
        self._doubted_labels: set[str] = set()

    def begin_block(self) -> None:
        self._is_guessed = False
        self._doubted_labels = set()

    def strike(self, block: Block) -> None:
        """Count the block's cells as read."""
        self.unread[block.places] = False

    def add(self, node: Symbol, table: Table, claim: Claim) -> None:
        self.found.append(Found(node.name, table, claim, self._is_guessed, frozenset(self._doubted_labels)))

    def claim_of(self, cell: Cell) -> Claim:
        return Claim.STRICT if self.names.strict_symbol(cell) else Claim.LOOSE

    def warn(self, message: str, span: Span, mend: str = "") -> None:
        self.warnings.append(Diagnostic(message, span, mend))

    def ask_again(self) -> None:
        self.has_doubts = True

    def guess_order(self) -> None:
        self.has_doubts = self._is_guessed = True

    def doubt_labels(self, labels: Iterable[str]) -> None:
        self.has_doubts = True
        self._doubted_labels.update(labels)

    def note_unit(self, cell: Cell, span: Span) -> None:
        """Warn of a unit such as % or thousands, since the model may expect either number."""
        text = as_label(cell)
        if not self.names.strict_symbol(text) and (scale := scale_in(text)):
            message = f"the numbers under '{excerpt(text)}' are read as they stand, and not scaled for '{scale}'"
            self.warn(message, span, "If the model expects that, take the unit out of the header.")
