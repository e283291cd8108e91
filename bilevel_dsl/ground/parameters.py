"""The values of the model's parameters.

An entry comes from the first of these that has it: `--set`, a list in the model or the data, the parameter's formula,
its default. Data for a parameter that the model defines must agree with the definition. A formula or a default is
evaluated only for the entries that are used. A value that is a member of a set is kept as its position there.
"""

import math
from typing import NamedTuple

import numpy as np

from bilevel_dsl.data.nested import parameter_table
from bilevel_dsl.data.sources import Dataset
from bilevel_dsl.data.table import Table
from bilevel_dsl.ground.evaluate import Evaluator, compare
from bilevel_dsl.ground.frame import Frame
from bilevel_dsl.ground.listed import conflict, listed_table, match_declaration, refuse_strangers
from bilevel_dsl.language import ast
from bilevel_dsl.problem.arrays import NO_FLOATS, NO_INTS, Floats, Ints, Mask, find, looked_up
from bilevel_dsl.problem.clock import check_running_clock
from bilevel_dsl.problem.errors import ModelError, Span
from bilevel_dsl.problem.names import display

# Data agrees with a definition if it is within this share of it, which allows for the rounding of a formula.
_AGREEMENT = 1e-12
# Of a parameter's computed entries, about this many are remembered besides those last asked for.
_MOST_REMEMBERED = 1_000_000


class MissingEntry(ModelError):
    """An entry of a parameter is used, but has no value."""


class Entries(NamedTuple):
    """Some of a parameter's entries, sorted by code."""

    codes: Ints
    values: Floats


class _BrokenBound(NamedTuple):
    """The first of some values that breaks a parameter's declared bound."""

    position: int
    message: str


def _merged(known: Entries, latest: Entries, new: Mask) -> Entries:
    """Return both, or only the latest if both would be too many. `new` marks those of the latest that are not known."""
    if not len(known.codes) or len(known.codes) > len(latest.codes) + _MOST_REMEMBERED:
        return latest
    places = np.searchsorted(known.codes, latest.codes[new])
    return Entries(
        np.insert(known.codes, places, latest.codes[new]), np.insert(known.values, places, latest.values[new])
    )


class Parameters:
    """Reads, checks and computes the entries of parameters."""

    def __init__(self, evaluator: Evaluator, dataset: Dataset) -> None:
        self._evaluator = evaluator
        self._dataset = dataset
        self.listed: dict[str, Entries] = {}
        self._remembered: dict[str, Entries] | None = None  # while a formula is evaluated, for those that it uses

    def given(self, node: ast.Param) -> Entries:
        """Return the entries that are listed, in the data or in the model."""
        if node.name not in self.listed:
            self.listed[node.name] = self._read(node)
        return self.listed[node.name]

    def _read(self, node: ast.Param) -> Entries:
        """Take the listed entries from their source, and check the data against the model's definition."""
        if node.name in self._dataset.overrides:
            return self._checked(
                node, parameter_table(self._evaluator.model, node, self._dataset.overrides[node.name], node.span)
            )
        listed = listed_table(self._evaluator, node)
        in_model = Entries(NO_INTS, NO_FLOATS) if listed is None else self._checked(node, listed)
        data = self._dataset.tables.get(node.name)
        if data is None:
            return in_model
        in_data = self._checked(node, data)
        if node.definition is None:
            return in_data
        defined = self.values(node, in_model, in_data.codes, node.span)
        if not np.allclose(defined, in_data.values, rtol=_AGREEMENT, atol=0):
            raise conflict(node, data)
        return in_model

    def _checked(self, node: ast.Param, table: Table) -> Entries:
        """Return a table's entries, without those that it leaves blank. Refuse a value outside the bounds."""
        codes, order = match_declaration(self._evaluator, node, table)
        values = table.values[order]
        blank = np.isnan(values)
        if blank.any():
            codes, order, values = codes[~blank], order[~blank], values[~blank]
        if node.written:
            counts = (values != 0) | bool(node.within)  # a full matrix has zeros outside the subset
            refuse_strangers(self._evaluator, node, table, codes[counts], order[counts])
        if node.within:
            return Entries(codes, self._positions(node, table, order))
        broken = self._broken_bound(node, codes, values)
        if broken is not None:
            place = table.locate(int(order[broken.position]), None)
            raise ModelError(broken.message, place, "Correct the value or the bound.")
        return Entries(codes, values)

    def _positions(self, node: ast.Param, table: Table, entries: Ints) -> Floats:
        """Return the position in its set of the member that each of these entries names."""
        members = self._evaluator.labels(node.within)
        places = table.values[entries].astype(np.int64)
        positions = np.array([members.position.get(label, -1) for label in table.labels], float)[places]
        if (positions < 0).any():
            stranger = int(np.argmax(positions < 0))
            members.locate(table.labels[places[stranger]], table.locate(int(entries[stranger]), None))  # raises
        return positions

    def _evaluated(self, node: ast.Param, formula: ast.Expr, frame: Frame) -> Floats:
        evaluator = self._evaluator
        if node.within:
            return evaluator.position(formula, evaluator.labels(node.within), frame).astype(float)
        return evaluator.number(formula, frame)

    def values(self, node: ast.Param, given: Entries, codes: Ints, span: Span | None) -> Floats:
        """Return the entries at the codes: from `given` where it has them, and computed elsewhere."""
        if len(given.codes) == math.prod(self._evaluator.shape(node.domain)):
            return given.values[codes]
        at = find(given.codes, codes)
        values = looked_up(given.values, at, math.nan)
        absent = at < 0
        if absent.any():
            wanted, inverse = np.unique(codes[absent], return_inverse=True)
            values[absent] = self._computed_once(node, wanted, span, any_given=bool(len(given.codes)))[inverse]
        return values

    def _computed_once(self, node: ast.Param, codes: Ints, span: Span | None, *, any_given: bool) -> Floats:
        """As `_computed`, but no entry is computed twice for one use in the model. The codes are sorted.

        Otherwise a chain of parameters that each use the two before would take exponential time.
        """
        remembered = self._remembered
        if remembered is None:
            self._remembered = {}
            try:
                return self._computed(node, codes, span, any_given=any_given)
            finally:
                self._remembered = None
        known = remembered.get(node.name, Entries(NO_INTS, NO_FLOATS))
        at = find(known.codes, codes)
        values, new = looked_up(known.values, at, math.nan), at < 0
        if new.any():
            values[new] = self._computed(node, codes[new], span, any_given=any_given)
            remembered[node.name] = _merged(known, Entries(codes, values), new)
        return values

    def _computed(self, node: ast.Param, codes: Ints, span: Span | None, *, any_given: bool) -> Floats:
        """Return entries that are not listed: from the formula where its filter holds, or else from the default."""
        check_running_clock()
        evaluator = self._evaluator
        frame = evaluator.frame_at(node.domain, codes)
        values = np.full(len(codes), math.nan)
        if node.definition is not None and not isinstance(node.definition, ast.Values):
            where = node.domain.where
            defined = np.arange(len(codes)) if where is None else np.flatnonzero(evaluator.truth(where, frame))
            values[defined] = self._evaluated(node, node.definition, frame.take(defined))

        undefined = np.flatnonzero(np.isnan(values))
        if node.default is not None:
            values[undefined] = self._evaluated(node, node.default, frame.take(undefined))
        elif len(undefined):
            partly_given = any_given or node.definition is not None
            raise self._missing(node, int(codes[undefined[0]]), span, partly_given=partly_given)

        broken = self._broken_bound(node, codes, values)
        if broken is not None:
            raise ModelError(broken.message, node.span, "Correct the definition, its data or the bound.")
        if not node.domain.indices:
            self.listed[node.name] = Entries(codes, values)  # a scalar is computed only once
        return values

    def _entry_name(self, node: ast.Param, code: int) -> str:
        """Return one entry as the user writes it, such as `cost(a,2)`."""
        positions = self._evaluator.frame_at(node.domain, np.array([code])).positions
        labels = tuple(self._evaluator.labels(index).labels[at[0]] for index, at in positions.items())
        return display((node.name, labels))

    def _broken_bound(self, node: ast.Param, codes: Ints, values: Floats) -> _BrokenBound | None:
        """Check values against the bounds in the parameter's declaration."""
        for bound in node.bounds:
            # A plain number needs no frame as large as the table.
            frame = (
                Frame.unit() if isinstance(bound.value, ast.Number) else self._evaluator.frame_at(node.domain, codes)
            )
            limit = np.broadcast_to(self._evaluator.number(bound.value, frame), len(values))
            broken = ~compare(bound.op, values, limit)
            if broken.any():
                at = int(np.argmax(broken))
                entry = self._entry_name(node, codes[at])
                return _BrokenBound(at, f"{entry} is {values[at]:.12g}, but must be {bound.op} {limit[at]:.12g}")
        return None

    def _missing(self, node: ast.Param, code: int, span: Span | None, *, partly_given: bool) -> MissingEntry:
        """Return the error for one entry without a value, or for a parameter with no values at all."""
        if partly_given:
            mend = f"Add it to the data, exclude it with 'where', or give '{node.name}' a default."
            return MissingEntry(f"{self._entry_name(node, code)} has no value", span, mend)
        setting = "" if node.domain.indices else f" or --set {node.name}=VALUE"
        mend = f"Give it with --data FILE{setting}, or give it a default."
        return MissingEntry(f"there is no data for '{node.name}'", node.span, mend)
