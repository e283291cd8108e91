"""The model's bounds, rows and objectives, evaluated from their text at a point."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bilevel_dsl.ground.at_point import AtPoint, Measured
from bilevel_dsl.ground.frame import Frame
from bilevel_dsl.ground.grounder import family_of
from bilevel_dsl.language import ast
from bilevel_dsl.problem.arrays import NO_FLOATS, Floats, Mask
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.names import Catalog, Family
from bilevel_dsl.response.feasibility import broken_columns
from bilevel_dsl.symbolic.scopes import row_scope
from bilevel_dsl.written.variables import Variables


class Bounds:
    def __init__(self, variables: Variables) -> None:
        self._names = variables.names
        self._lower, self._upper = np.full(variables.width, -np.inf), np.full(variables.width, np.inf)
        self._integer = np.zeros(variables.width, bool)
        for name, variable in variables.store.model.variables.items():
            place = variables.place(name)
            self._integer[place] = bool(variable.kind)
            if variable.kind == "binary":
                self._lower[place], self._upper[place] = 0.0, 1.0
            for bound in variable.bounds:
                value = variables.store.number(bound.value, variables.frames[name])
                if bound.op != "<=":
                    self._lower[place] = np.maximum(self._lower[place], value)
                if bound.op != ">=":
                    self._upper[place] = np.minimum(self._upper[place], value)

    def faults(self, values: Floats, tolerance: Floats) -> Iterator[str]:
        outside = np.maximum(self._lower - values, values - self._upper)
        return broken_columns(self._names, values, outside, tolerance, self._integer)


@dataclass(frozen=True, eq=False)
class _Comparison:
    """`left op right`, for each member of a constraint."""

    family: Family
    frame: Frame
    left: ast.Expr
    op: str
    right: ast.Expr

    def violation(self, at_point: AtPoint) -> Measured:
        """It is negative where there is slack."""
        left, right = at_point.measured(self.left, self.frame), at_point.measured(self.right, self.frame)
        difference = left.value - right.value
        violation = {"<=": difference, ">=": -difference, "=": np.abs(difference)}[self.op]
        return Measured(violation, left.spread + right.spread, left.rounding + right.rounding)


class Rows:
    """One row for each comparison of each member of some players' constraints."""

    def __init__(self, variables: Variables, players: tuple[ast.Player, ...]) -> None:
        store = variables.store
        self._comparisons: list[_Comparison] = []
        self._count = 0
        pairs = [np.zeros((0, 2), np.int64)]
        for player in players:
            for row in player.constraints:
                frame, _ = store.members(row_scope(player, row))
                family = family_of(store, row, frame, player.name)
                first = self._count + np.arange(frame.size)
                self._add(family, frame, row.relation)
                if row.complement is not None:
                    self._add(family, frame, row.complement)
                    pairs.append(np.column_stack([first, first + frame.size]))
        self.names = Catalog(tuple(each.family for each in self._comparisons))
        self.pairs = np.concatenate(pairs)

    def _add(self, family: Family, frame: Frame, relation: ast.Relation) -> None:
        for left, op, right in zip(relation.operands, relation.ops, relation.operands[1:]):
            self._comparisons.append(_Comparison(replace(family, start=self._count), frame, left, op, right))
            self._count += frame.size

    def violations(self, at_point: AtPoint) -> Measured:
        parts = [Measured(NO_FLOATS, NO_FLOATS, NO_FLOATS), *(each.violation(at_point) for each in self._comparisons)]
        return Measured(*map(np.concatenate, zip(*parts)))

    def read(self, problem: Problem, amounts: Floats) -> Floats:
        """Return for each row the greatest amount of the problem's rows that come from it, or zero if none does."""
        by_name: dict[tuple[str, str], Floats] = {}
        for family in problem.row_names:
            name = family.player, family.name.partition(".")[0]  # a chain or a pair has the rows `name.1` and `name.2`
            by_name[name] = np.maximum(by_name.get(name, 0.0), amounts[family.slice])
        found = np.zeros(self._count)
        for family in self.names:
            found[family.slice] = by_name.get((family.player, family.name), 0.0)
        return found

    def of_follower(self, follower: "Follower") -> Mask:
        """Return which rows are this follower's, where all are its family's."""
        own = np.ones(self._count, bool)
        for each in self._comparisons:
            for index, positions in zip(follower.family.indices, follower.family.positions):
                own[each.family.slice] &= each.frame.positions[index] == positions[follower.member]
        return own


class Follower(NamedTuple):
    """One member of a family of followers."""

    family: Family
    member: int


def objective(variables: Variables, player: ast.Player, at_point: AtPoint) -> Measured:
    """Return the objective of each member of the player's family, in its own sense."""
    frame, _ = variables.store.members(player.domain)
    return at_point.measured(player.objective.expression, frame)
