"""The pieces of all sources, read and merged into one table for each name."""

import gc
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from bilevel_dsl.data.dataset import Dataset
from bilevel_dsl.data.doubts import headers_as_labels, names_as_labels, unshared_labels
from bilevel_dsl.data.findings import Claim, Findings, Found
from bilevel_dsl.data.headers import HeaderNames
from bilevel_dsl.data.known import KnownMembers, labels_by_set
from bilevel_dsl.data.pieces import Named, Piece, SourceReader
from bilevel_dsl.data.respelling import Respelling
from bilevel_dsl.data.table import Table, joined, without_repeats
from bilevel_dsl.language import ast
from bilevel_dsl.problem.errors import Diagnostic, raise_all


def read_into(dataset: Dataset, model: ast.Model, sources: list[Any], encoding: str | None) -> None:
    names = HeaderNames(model)
    reader = SourceReader(names, encoding, dataset.warnings)
    with _without_collection():
        findings = _findings(names, [list(reader.pieces(source)) for source in sources])
        for of_source in findings:
            for each in of_source:
                dataset.warnings += each.warnings
                dataset.titles += each.titles
                reader.faults += each.faults
            _take(dataset, names, of_source, reader.faults)
        raise_all(reader.faults)
        _drop_empty_lists(names, dataset.tables)
        Respelling(model, dataset.tables, dataset.warnings).apply()
        dataset.warnings += names_as_labels(names, dataset.tables, dataset.overrides)
        dataset.warnings += headers_as_labels(names, dataset.tables)
        dataset.warnings += unshared_labels(names, dataset.tables)
    dataset.warnings = list(dict.fromkeys(dataset.warnings))


@contextmanager
def _without_collection() -> Iterator[None]:
    """Reading makes millions of lists and no cycles, and the collector would go through them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _findings(names: HeaderNames, sources: list[list[Piece]]) -> list[list[Findings]]:
    """What each piece gives. A grid that left doubts is read again, with the members that the other tables show."""
    known = KnownMembers(names.model)
    readers = [[_reader_of(names, piece) for piece in pieces] for pieces in sources]
    findings = [[read(known) for read in of_source] for of_source in readers]
    everything = [each for of_source in findings for each in of_source]
    is_lone_table = len(everything) == 1 and len(everything[0].found) == 1 and not everything[0].faults
    if is_lone_table or not any(each.has_doubts for each in everything):
        return findings
    for of_source in findings:
        counts = Counter(found.name for each in of_source for found in each.found if found.claim > Claim.ASIDE)
        known.given_twice.update(name for name, count in counts.items() if count > 1)
    latest = {found.name: found for each in everything for found in each.found}
    for found in latest.values():
        if not found.is_guessed:
            for root, _, labels in labels_by_set(names.model, names.symbols[found.name], found.table):
                sure = [label for label in labels if label not in found.doubted_labels]
                is_list = root == found.name and bool(sure) and not found.doubted_labels and found.claim > Claim.ASIDE
                known.add(root, found.name, sure, is_all=is_list)
    return [
        [read(known) if first.has_doubts else first for read, first in zip(*of_source)]
        for of_source in zip(readers, findings)
    ]


def _reader_of(names: HeaderNames, piece: Piece) -> Callable[[KnownMembers], Findings]:
    if isinstance(piece, Named):
        return lambda known: Findings([Found(piece.name, piece.table)])
    from bilevel_dsl.data.layout.choose import Layout  # a model with JSON data, or with none, does without

    layout = Layout(names, piece.grid)

    def read(known: KnownMembers) -> Findings:
        findings = layout.read(known)
        wanted = [found for found in findings.found if found.name == piece.only or not piece.only]
        findings.found = _with_parts_joined(names, wanted)
        return findings

    return read


def _with_parts_joined(names: HeaderNames, tables: list[Found]) -> list[Found]:
    """A table may go on under a repeated header. An entry that two parts both have is refused later."""
    parts: dict[tuple[str, Claim, int], list[Found]] = defaultdict(list)
    for number, found in enumerate(tables):
        parts[found.name, found.claim, 0 if found.table.axes else number].append(found)
    whole = []
    for (name, claim, _), of_name in parts.items():
        table = of_name[0].table if len(of_name) == 1 else joined([part.table for part in of_name])
        if len(of_name) > 1 and isinstance(names.symbols[name], ast.Set):
            table = without_repeats(table)
        is_guessed = any(part.is_guessed for part in of_name)
        doubted = frozenset().union(*(part.doubted_labels for part in of_name))
        whole.append(Found(name, table, claim, is_guessed, doubted, all(part.is_part for part in of_name)))
    return whole


def _take(dataset: Dataset, names: HeaderNames, findings: list[Findings], faults: list[Diagnostic]) -> None:
    """Add one source's tables to the dataset. Of two for one name the firmer counts, and two equals are a fault."""
    candidates: dict[str, list[Found]] = defaultdict(list)
    everything = [found for each in findings for found in each.found]
    parts = _with_parts_joined(names, [found for found in everything if found.is_part])
    for found in (*(found for found in everything if not found.is_part), *parts):
        candidates[found.name].append(found)
    for name, tables in candidates.items():
        best = max(tables, key=lambda found: found.claim)
        earlier = dataset.tables.get(name)
        chosen = earlier if earlier is not None and best.claim == Claim.ASIDE else best.table
        for found in tables:
            if found.table is chosen:
                continue
            place = found.table.locate(0, None)
            if found.claim == best.claim and chosen is best.table:
                message = f"'{name}' is also given at {chosen.locate(0, None)}"
                faults.append(Diagnostic(message, place, "Keep one of the two."))
            else:
                message = f"{found.table.origin} is not read, since '{name}' is taken from {chosen.origin}"
                dataset.warnings.append(Diagnostic(message, place, "Delete the one that is out of date."))
        if earlier is not None and chosen is not earlier:
            dataset.warnings.append(
                Diagnostic(f"'{name}' replaces the data given for it earlier", chosen.locate(0, None))
            )
        dataset.tables[name] = chosen


def _drop_empty_lists(names: HeaderNames, tables: dict[str, Table]) -> None:
    """A set's sheet that was left empty, as a template's may be, leaves its members to the tables that have some."""
    empty = [name for name, table in tables.items() if not len(table.values)]
    uses = (use for name, table in tables.items() for use in labels_by_set(names.model, names.symbols[name], table))
    used = {root for root, _, labels in uses if labels} if empty else set()
    for name in used.intersection(empty):
        del tables[name]
