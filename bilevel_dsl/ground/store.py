"""The model's sets and parameters, bound to data. Computed entries are worked out only where they are used."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_dsl.data.nested import Pairs, member_table, value_table
from bilevel_dsl.data.sources import Dataset
from bilevel_dsl.data.table import Table
from bilevel_dsl.ground.evaluate import Evaluator, compare
from bilevel_dsl.ground.frame import Frame, Members, decode
from bilevel_dsl.ground.labels import LabelSet, match_table
from bilevel_dsl.language import ast
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.arrays import NO_FLOATS, NO_INTS, Floats, Ints, find
from bilevel_dsl.problem.errors import Diagnostic, ModelError, Span, raise_all
from bilevel_dsl.problem.names import display

_EAGER_ENTRIES = 100_000


class MissingEntry(ModelError):
    pass


class Store(Evaluator):
    def __init__(self, model: ast.Model, dataset: Dataset) -> None:
        super().__init__(model)
        self._dataset = dataset
        self._sets: dict[str, LabelSet] = {}
        self._subsets: dict[str, Members] = {}
        self._entries: dict[str, tuple[Ints, Floats]] = {}
        self._inferring: set[str] = set()

    def bind_all(self) -> None:
        """Match all data with the model, used or not, and report every fault."""
        faults: list[Diagnostic] = []
        for declaration in self.model.declarations:
            try:
                self._bind(declaration)
            except ModelError as error:
                faults += error.diagnostics
        raise_all(faults)

    def _bind(self, node: ast.Declaration) -> None:
        if isinstance(node, ast.Set):
            self.subset(node.name) if node.domain.indices else self.labels(node.name)
        elif isinstance(node, ast.Param):
            self.given(node.name)
            size = math.prod(self.shape(node.domain))
            if node.bounds and size <= _EAGER_ENTRIES:
                with suppress(MissingEntry):
                    self.parameter(node.name, np.arange(size), node.span)

    def labels(self, index: str) -> LabelSet:
        name = self.model.root(index)
        if name not in self._sets:
            node = self.model.symbols[name]
            assert isinstance(node, ast.Set)
            self._sets[name] = LabelSet(name, self._set_labels(node))
        return self._sets[name]

    def _set_labels(self, node: ast.Set) -> list[str]:
        tables = [table for table in (self._inline(node), self._dataset.tables.get(node.name)) if table is not None]
        if not tables:
            return self._inferred_labels(node)
        labels = [str(key) for key in tables[0].axes[0].keys]
        if not isinstance(node.members, ast.Range):
            match_table(node.name, tables[0], [LabelSet(node.name, labels)])
        if labels != list(tables[-1].axes[0].keys):
            raise self._conflict(node, tables[-1])
        return labels

    def _inferred_labels(self, node: ast.Set) -> list[str]:
        if node.name in self._inferring:
            raise ModelError(f"the members of '{node.name}' depend on themselves", node.span, "List them.")
        self._inferring.add(node.name)
        labels: dict[str, None] = {}
        lengths: list[int] = []
        order = [*self._dataset.tables, *(declaration.name for declaration in self.model.declarations)]
        try:
            for user in (self.model.symbols[name] for name in dict.fromkeys(order)):
                assert isinstance(user, ast.Declaration)
                if isinstance(user, ast.Alias) or node.name not in map(self.model.root, user.domain.names):
                    continue
                table = self._dataset.tables.get(user.name) or self._inline(user)
                axes = [] if table is None else zip(table.axes, user.domain.names)
                own = [axis for axis, index in axes if self.model.root(index) == node.name]
                lengths += [length for axis in own for length in axis.lengths]
                labels.update(dict.fromkeys(key for axis in own for key in axis.keys if isinstance(key, str)))
        finally:
            self._inferring.remove(node.name)
        if not labels and not lengths:
            mend = f"Give them with --data FILE, or write: set {node.name} = {{a, b}};"
            raise ModelError(f"the set '{node.name}' has no members", node.span, mend)
        return list(labels) or [str(position + 1) for position in range(lengths[0])]

    def _inline(self, node: ast.Set | ast.Param) -> Table | None:
        """What the model's own text lists for a declaration."""
        content = node.members if isinstance(node, ast.Set) else node.definition
        if isinstance(content, ast.Values):
            return value_table(node.name, self._nested(content), node.domain.names, content.span)
        if isinstance(content, ast.Listing):
            return member_table(node.name, content.members, max(1, len(node.domain.indices)), content.span)
        if not isinstance(content, ast.Range):
            return None
        first, last = self.scalar(content.first), self.scalar(content.last)
        if not (first.is_integer() and last.is_integer()):
            raise ModelError(f"the range {first:g}..{last:g} is not of whole numbers", content.span, "Round its ends.")
        limits.within_limit(last - first + 1, limits.SET_MEMBERS, f"members of '{node.name}'", content.span)
        return member_table(node.name, range(int(first), int(last) + 1), 1, content.span)

    def _nested(self, node: ast.Values | ast.Expr) -> Any:
        if isinstance(node, ast.Number):
            return node.value
        if not isinstance(node, ast.Values):
            return self.scalar(node)
        items = [self._nested(item) for item in node.items]
        return items if node.keys is None else Pairs(zip(node.keys, items))

    def _conflict(self, node: ast.Set | ast.Param, table: Table) -> ModelError:
        mend = "Remove one of the two." + (" Data can replace a 'default'." if isinstance(node, ast.Param) else "")
        return ModelError(
            f"the data for '{node.name}' differs from its definition at {node.span}", table.locate(0, None), mend
        )

    def _match(self, node: ast.Set | ast.Param, table: Table) -> tuple[Ints, Ints]:
        self.shape(node.domain)
        return match_table(node.name, table, [self.labels(name) for name in node.domain.names])

    def subset(self, name: str) -> Members:
        if name not in self._subsets:
            node = self.model.symbols[name]
            assert isinstance(node, ast.Set)
            self._subsets[name] = Members(self.shape(node.domain), self._subset_codes(node))
        return self._subsets[name]

    def _subset_codes(self, node: ast.Set) -> Ints:
        table = self._dataset.tables.get(node.name)
        if node.members is None:
            if table is None:
                mend = f"Give them with --data FILE, or write: set {node.name}(...) = condition;"
                raise ModelError(f"the subset '{node.name}' has no members", node.span, mend)
            return self._match(node, table)[0]
        if isinstance(node.members, ast.Range | ast.Listing):
            inline = self._inline(node)
            assert inline is not None
            codes = self._match(node, inline)[0]
        else:
            codes = self.members(replace(node.domain, where=node.members))[1].codes
        if table is not None and not np.array_equal(codes, self._match(node, table)[0]):
            raise self._conflict(node, table)
        return codes

    def given(self, name: str) -> tuple[Ints, Floats]:
        """The sorted codes and the values of the entries that are listed, in the data or in the model."""
        if name not in self._entries:
            node = self.model.symbols[name]
            assert isinstance(node, ast.Param)
            self._entries[name] = self._listed(node)
        return self._entries[name]

    def _listed(self, node: ast.Param) -> tuple[Ints, Floats]:
        if node.name in self._dataset.overrides:
            return self._checked(node, value_table(node.name, self._dataset.overrides[node.name], (), node.span))
        table, inline = self._dataset.tables.get(node.name), self._inline(node)
        own = (NO_INTS, NO_FLOATS) if inline is None else self._checked(node, inline)
        if table is None:
            return own
        codes, values = self._checked(node, table)
        if node.definition is None:
            return codes, values
        if not np.allclose(self._lookup(node, own, codes, node.span), values, rtol=1e-12, atol=0):
            raise self._conflict(node, table)
        return own

    def _checked(self, node: ast.Param, table: Table) -> tuple[Ints, Floats]:
        codes, order = self._match(node, table)
        values = table.values[order]
        if (missing := np.isnan(values)).any():
            codes, order, values = codes[~missing], order[~missing], values[~missing]
        if fault := self._broken_bound(node, codes, values):
            raise ModelError(fault[1], table.locate(int(order[fault[0]]), None), "Correct the value or the bound.")
        return codes, values

    def _frame(self, node: ast.Param, codes: Ints) -> Frame:
        positions = dict(zip(node.domain.names, decode(codes, self.shape(node.domain))))
        return Frame(len(codes), positions, np.arange(len(codes)))

    def entry_name(self, name: str, domain: ast.Domain, code: int) -> str:
        positions = decode(np.array([code]), self.shape(domain))
        return display((name, tuple(self.labels(n).labels[at[0]] for n, at in zip(domain.names, positions))))

    def _broken_bound(self, node: ast.Param, codes: Ints, values: Floats) -> tuple[int, str] | None:
        for bound in node.bounds:
            plain = isinstance(bound.value, ast.Number)
            limit = self.number(bound.value, Frame.unit() if plain else self._frame(node, codes))
            broken = ~compare(bound.op, values, limit)
            if broken.any():
                at = int(np.argmax(broken))
                entry = self.entry_name(node.name, node.domain, codes[at])
                return at, f"{entry} is {values[at]:.12g}, but must be {bound.op} {limit[0 if plain else at]:.12g}"
        return None

    def parameter(self, name: str, codes: Ints, span: Span | None) -> Floats:
        node = self.model.symbols[name]
        assert isinstance(node, ast.Param)
        return self._lookup(node, self.given(name), codes, span)

    def _lookup(self, node: ast.Param, listed: tuple[Ints, Floats], codes: Ints, span: Span | None) -> Floats:
        known, values = listed
        if len(known) == math.prod(self.shape(node.domain)):
            return values[codes]
        at = find(known, codes)
        found = np.r_[values, math.nan][at]
        if (absent := at < 0).any():
            wanted, inverse = np.unique(codes[absent], return_inverse=True)
            found[absent] = self._derive(node, wanted, span, any_given=bool(len(known)))[inverse]
        return found

    def _derive(self, node: ast.Param, codes: Ints, span: Span | None, *, any_given: bool) -> Floats:
        """Entries that are not listed: from the definition, or else from the default."""
        frame = self._frame(node, codes)
        values = np.full(len(codes), math.nan)
        if node.definition is not None and not isinstance(node.definition, ast.Values):
            where = node.domain.where
            rows = np.arange(len(codes)) if where is None else np.flatnonzero(self.truth(where, frame))
            values[rows] = self.number(node.definition, frame.take(rows))
        rows = np.flatnonzero(np.isnan(values))
        if len(rows) and node.default is None:
            raise self._missing(node, int(codes[rows[0]]), span, any_given or node.definition is not None)
        if node.default is not None:
            values[rows] = self.number(node.default, frame.take(rows))
        if fault := self._broken_bound(node, codes, values):
            raise ModelError(fault[1], node.span, "Correct the definition, its data or the bound.")
        if not node.domain.indices:
            self._entries[node.name] = codes, values
        return values

    def _missing(self, node: ast.Param, code: int, span: Span | None, partly_given: bool) -> MissingEntry:
        if partly_given:
            mend = f"Add it to the data, exclude it with 'where', or give '{node.name}' a default."
            return MissingEntry(f"{self.entry_name(node.name, node.domain, code)} has no value", span, mend)
        setting = "" if node.domain.indices else f" or --set {node.name}=VALUE"
        mend = f"Give it with --data FILE{setting}, or give it a default."
        return MissingEntry(f"there is no data for '{node.name}'", node.span, mend)
