"""The data for one model."""

from dataclasses import dataclass, field

from bilevel_dsl.data.table import Table
from bilevel_dsl.problem.errors import Diagnostic, Span


@dataclass
class Dataset:
    """A table for each name, the scalars that `--set` overrides, and the readers' doubts."""

    tables: dict[str, Table] = field(default_factory=dict)
    overrides: dict[str, float | str] = field(default_factory=dict)
    warnings: list[Diagnostic] = field(default_factory=list)
    titles: list[tuple[Span, str]] = field(default_factory=list)  # the cells that were read as the titles of tables
