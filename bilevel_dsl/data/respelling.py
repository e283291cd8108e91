"""One spelling for each member, across all tables.

A label that a listed set lacks is read as the only member that is spelled alike. In a set that takes its members from
the tables, two spellings are one member, unless one table has both side by side. Either way there is a warning, except
for dates and times that can be read in only one way, since a spreadsheet respells those by itself.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from bilevel_dsl.data.headers import Symbol
from bilevel_dsl.data.known import labels_by_set, written_labels
from bilevel_dsl.data.spelling import MOMENT_MARK, has_open_order, shown_order, spelling_key
from bilevel_dsl.data.table import Axis, Table, as_label, axis_of
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import declaration_expressions, player_expressions, walk
from bilevel_dsl.problem.errors import Diagnostic, ModelError, Span


@dataclass
class _Use:
    """The labels of one set in one axis of a table, or, with no `name`, in the model's text."""

    labels: list[str]
    name: str = ""
    axis: int | None = None
    month_first: bool = False
    is_order_guessed: bool = False

    def spelling_keys(self) -> list[str]:
        return [spelling_key(label, month_first=self.month_first) for label in self.labels]


class Respelling:
    def __init__(self, model: ast.Model, tables: dict[str, Table], warnings: list[Diagnostic]) -> None:
        self._model = model
        self._tables = tables
        self._warnings = warnings

    def apply(self) -> None:
        """Respell the labels in the tables, in place."""
        uses: dict[str, list[_Use]] = defaultdict(list)
        for name, table in self._tables.items():
            for root, axis, labels in labels_by_set(self._model, self._symbol(name), table):
                uses[root].append(_Use(labels, name, axis))
        written = written_labels(self._model)
        for root, of_set in uses.items():
            node = self._symbol(root)
            assert isinstance(node, ast.Set)
            listing = next((use for use in of_set if use.name == root), None)
            if isinstance(node.members, ast.Range):
                self._match_with_range(root, of_set)
            elif node.members is not None:
                self._match_with_list(root, _Use(written[root]), of_set)
            elif listing is not None:
                self._match_with_list(root, listing, [use for use in of_set if use is not listing])
            else:
                self._match_with_each_other(root, [_Use(written.get(root, [])), *of_set])

    def _symbol(self, name: str) -> Symbol:
        node = self._model.symbols[name]
        assert isinstance(node, ast.Set | ast.Param)
        return node

    def _match_with_range(self, root: str, uses: list[_Use]) -> None:
        for use in uses:
            odd = (label for label in use.labels if not label.isdigit() or label[0] == "0")
            keys = {label: spelling_key(label) for label in odd}
            self._rename(root, use, {label: key for label, key in keys.items() if key != label and key.isdigit()})

    def _match_with_list(self, root: str, listing: _Use, uses: list[_Use]) -> None:
        members = set(listing.labels)
        uses = [use for use in uses if not members.issuperset(use.labels)]
        if not uses:
            return
        self._settle_dates([listing, *uses])
        alike = defaultdict(list)
        for label, key in zip(listing.labels, listing.spelling_keys()):
            alike[key].append(label)
        for use in uses:
            use.is_order_guessed |= listing.is_order_guessed
            strangers = (
                (label, alike[key]) for label, key in zip(use.labels, use.spelling_keys()) if label not in members
            )
            matches = {label: found[0] for label, found in strangers if len(set(found)) == 1}
            self._rename(root, use, {label: new for label, new in matches.items() if not _are_codes(label, new)})

    def _match_with_each_other(self, root: str, uses: list[_Use]) -> None:
        labels = dict.fromkeys(label for use in uses for label in use.labels)
        if not any(map(has_open_order, labels)) and len(set(map(spelling_key, labels))) == len(labels):
            return
        self._settle_dates(uses)
        spellings: dict[str, dict[str, None]] = defaultdict(dict)
        keys_of_use = [use.spelling_keys() for use in uses]
        apart: set[str] = set()
        for use, keys in zip(uses, keys_of_use):
            first_of: dict[str, str] = {}
            for label, key in zip(use.labels, keys):
                spellings[key][label] = None
                if first_of.setdefault(key, label) != label:
                    if not apart and use.name:
                        self._report_apart(root, use, first_of[key], label)
                    apart.add(key)
        quoted = self._quoted_labels() | set(uses[0].labels)
        is_order_guessed = any(use.is_order_guessed for use in uses)
        chosen = {key: min(alike, key=lambda label: label not in quoted) for key, alike in spellings.items()}
        for use, keys in zip(uses[1:], keys_of_use[1:]):
            use.is_order_guessed = is_order_guessed
            pairs = ((label, key) for label, key in zip(use.labels, keys) if key not in apart and label not in quoted)
            self._rename(root, use, {label: chosen[key] for label, key in pairs if chosen[key] != label})

    def _quoted_labels(self) -> set[str]:
        """The labels in the model's expressions. Of several spellings, such a one must stay."""
        model = self._model
        parts = [part for player in model.players for part in player_expressions(player)]
        parts += [part for node in model.symbols.values() for part in declaration_expressions(node)]
        parts += [node.expression for node in model.expressions]
        nodes = [node for part in parts for node in walk(part)]
        texts = {as_label(node.text) for node in nodes if isinstance(node, ast.Label)}
        return texts | {as_label(node.value) for node in nodes if isinstance(node, ast.Number)}

    def _settle_dates(self, uses: list[_Use]) -> None:
        """Decide whether dates such as 01/02/2026 have the month first: by one of them, or by the other tables."""
        open_dates = [[label for label in use.labels if has_open_order(label)] for use in uses]
        if not any(open_dates):
            return
        orders = list(map(shown_order, open_dates))
        for use, order in zip(uses, orders):
            use.month_first = bool(order)
        undecided = [use for use, dates, order in zip(uses, open_dates, orders) if dates and order is None]
        dates = list(dict.fromkeys(label for use in undecided for label in use.labels if has_open_order(label)))
        decided = [use for use in uses if not any(use is other for other in undecided)]
        others = {key for use in decided for key in use.spelling_keys()}
        day_first, month_first = ([spelling_key(date, month_first=order) for date in dates] for order in (False, True))
        hits = [len(others.intersection(keys)) for keys in (day_first, month_first)]
        spelled_elsewhere = {label for use in decided for label in use.labels}
        torn = [
            date
            for date, one, other in zip(dates, day_first, month_first)
            if one != other and (one in others or other in others) and date not in spelled_elsewhere
        ]
        if torn and hits[0] == hits[1]:
            use = next(use for use in undecided if torn[0] in use.labels)
            message = f"'{torn[0]}' could have its day or its month first"
            raise ModelError(message, self._place(use, torn[0]), "Write the dates as in 2026-01-31.")
        shown = {use.month_first for use in decided if not set(dates).isdisjoint(use.labels)}
        for use in undecided:
            use.month_first = next(iter(shown)) if len(shown) == 1 else hits[1] > hits[0]
            use.is_order_guessed = bool(torn)

    def _place(self, use: _Use, label: str) -> Span | None:
        if not use.name:
            return None
        table = self._tables[use.name]
        if use.axis is None:
            return table.locate(int(np.argmax(table.values == list(table.labels).index(label))), None)
        axis = table.axes[use.axis]
        return table.locate(int(np.argmax(axis.codes == axis.keys.index(label))), use.axis)

    def _report_apart(self, root: str, use: _Use, first: str, second: str) -> None:
        message = f"'{excerpt(first)}' and '{excerpt(second)}' are read as two members of '{root}'"
        mend = f"If they are one, spell them alike; if not, list the members of '{root}'."
        self._warnings.append(Diagnostic(message, self._place(use, second), mend))

    def _rename(self, root: str, use: _Use, renames: dict[str, str]) -> None:
        if not renames:
            return
        told = [old for old in renames if use.is_order_guessed or not _is_moment(old, use.month_first)]
        if told:
            more = f", and {len(told) - 1:,} more labels likewise" if len(told) > 1 else ""
            message = f"'{excerpt(told[0])}' is read as '{excerpt(renames[told[0]])}' of the set '{root}'{more}"
            mend = f"Spell them alike. If they are two members, list both in '{root}'."
            self._warnings.append(Diagnostic(message, self._place(use, told[0]), mend))
        table = self._tables[use.name]
        if use.axis is None:
            self._tables[use.name] = replace(table, labels=[renames.get(label, label) for label in table.labels])
            return
        old = table.axes[use.axis]
        merged = axis_of([renames.get(key, key) if isinstance(key, str) else key for key in old.keys])
        axes = list(table.axes)
        axes[use.axis] = Axis(merged.keys, merged.codes[old.codes], old.lengths)
        self._tables[use.name] = replace(table, axes=tuple(axes))


def _is_moment(label: str, month_first: bool) -> bool:
    """Whether the label is plainly a date or a time. Jan-26 may also be a day, and 1-2-26 a code."""
    is_full = ":" in label or sum(map(str.isdigit, label)) >= len("2026")
    return is_full and spelling_key(label, month_first=month_first).startswith(MOMENT_MARK)


def _are_codes(one: str, other: str) -> bool:
    """A spreadsheet drops all of a number's leading zeros, so 07 and 007 were typed as different codes."""
    return all(label.isdigit() and label[0] == "0" and label != "0" for label in (one, other))
