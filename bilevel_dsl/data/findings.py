"""What reading one sheet, file or key gave."""

from dataclasses import dataclass, field
from enum import IntEnum

from bilevel_dsl.data.table import Table
from bilevel_dsl.problem.errors import Diagnostic, Span


class Claim(IntEnum):
    """How firmly a table is tied to its name. Of two tables for one name, the firmer is read."""

    ASIDE = 0  # on a hidden sheet or one of notes, or under a title that only mentions the name
    LOOSE = 1
    STRICT = 2


@dataclass
class Found:
    """A table for a set or a parameter."""

    name: str
    table: Table
    claim: Claim = Claim.STRICT
    is_guessed: bool = False  # whether nothing confirmed which labels belong to which index
    doubted_labels: frozenset[str] = frozenset()  # these may be no members at all
    is_part: bool = False  # whether other sheets or files may hold more of it


@dataclass
class Findings:
    found: list[Found] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)
    faults: list[Diagnostic] = field(default_factory=list)
    titles: list[tuple[Span, str]] = field(default_factory=list)
    has_doubts: bool = False  # whether knowing the sets' members might give another reading
