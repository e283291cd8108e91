"""Doubts that show only when all the tables are seen together."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from bilevel_dsl.data.headers import HeaderNames, label_names, takes_data
from bilevel_dsl.data.known import labels_by_set
from bilevel_dsl.data.table import Table
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.data.words import SHORT_NAME
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import Diagnostic, Span


def _is_inferred(names: HeaderNames, tables: Mapping[str, Table], root: str) -> bool:
    return takes_data(names.symbols[root]) and root not in tables


def names_as_labels(names: HeaderNames, tables: Mapping[str, Table], given: Collection[str]) -> Iterator[Diagnostic]:
    """A parameter that is written right below a table is read as one more label, and would then take its default."""
    params = [node for node in names.symbols.values() if isinstance(node, ast.Param) and takes_data(node)]
    likely = [node.name for node in params if not node.domain.indices or len(node.name) > SHORT_NAME]
    missing = {name for name in likely if name not in tables and name not in given}
    for name, table in tables.items() if missing else ():
        for number, (index, axis) in enumerate(zip(label_names(names.symbols[name]), table.axes)):
            root = names.model.root(index)
            if not axis.keys or not (root == name or _is_inferred(names, tables, root)):
                continue
            for code in (0, *range(len(axis.keys))[-len(missing) :]):
                label = str(axis.keys[code])
                node = names.param(label)
                place = table.locate(int(np.argmax(axis.codes == code)), number)
                if node and node.name in missing and place and place.is_cell:
                    yield name_as_label(label, root, node.name, place)


def name_as_label(label: str, root: str, param: str, place: Span) -> Diagnostic:
    message = f"'{label}' is read as a member of '{root}', and not as the parameter '{param}'"
    return Diagnostic(message, place, f"If it is the parameter, give it a sheet of its own. If not, list '{root}'.")


def headers_as_labels(names: HeaderNames, tables: Mapping[str, Table]) -> Iterator[Diagnostic]:
    """A header of numbers, such as `town,2025,2026`, right below another table is read as one more row of it."""
    sets = [name for name, node in names.symbols.items() if isinstance(node, ast.Set) and len(name) > SHORT_NAME]
    titles = {form for name in sets for each in (name, f"{name}s") for form in (each, each.title(), each.upper())}
    for name, table in tables.items():
        for root, number, labels in labels_by_set(names.model, names.symbols[name], table):
            is_doubtful = number is not None and _is_inferred(names, tables, root)
            for label in sorted(titles.intersection(labels)) if is_doubtful else ():
                axis = table.axes[number or 0]
                place = table.locate(int(np.argmax(axis.codes == axis.keys.index(label))), number)
                if place and place.is_cell:
                    mend = f"If it is a header, leave an empty row above it. If not, list the members of '{root}'."
                    yield Diagnostic(f"'{label}' is read as a member of '{root}'", place, mend)


def unshared_labels(names: HeaderNames, tables: Mapping[str, Table]) -> Iterator[Diagnostic]:
    """A table that has no label in common with the others may use codes for their names, or be transposed.

    With defaults, nothing else would show that: the set would just have both kinds of members.
    """
    used: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    first_axis: dict[tuple[str, str], int | None] = {}
    for name, table in tables.items():
        for root, axis, labels in labels_by_set(names.model, names.symbols[name], table):
            if labels and _is_inferred(names, tables, root):
                used[root][name].update(labels)
                first_axis.setdefault((root, name), axis)
    for root, by_table in used.items():
        if len(by_table) < 2:
            continue
        tables_with = Counter(label for labels in by_table.values() for label in labels)
        apart = [name for name, labels in by_table.items() if all(tables_with[label] == 1 for label in labels)]
        params = [name for name in apart if isinstance(names.symbols[name], ast.Param)]
        if params:
            name = params[-1]
            other = next(other for other in by_table if other != name)
            ours, theirs = (excerpt(min(by_table[each])) for each in (name, other))
            message = f"'{name}' and '{other}' have no label of '{root}' in common: one has '{ours}', one '{theirs}'"
            mend = f"Use the same labels in both. If all are members, list them in '{root}'."
            yield Diagnostic(message, tables[name].locate(0, first_axis[root, name]), mend)
