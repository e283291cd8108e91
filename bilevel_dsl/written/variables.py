"""The user's variables and duals as one vector. It has no helper, and it has each variable that the user declared."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bilevel_dsl.ground.at_point import AtPoint
from bilevel_dsl.ground.frame import Frame
from bilevel_dsl.ground.grounder import family_of
from bilevel_dsl.ground.polynomials import Columns
from bilevel_dsl.ground.store import Store
from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import player_expressions, walk
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.names import Catalog, Family
from bilevel_dsl.symbolic.scopes import inside


class Variables:
    """`names` lists the variables, and after them the rows whose `dual(...)` the leader uses."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.width = 0
        self.frames: dict[str, Frame] = {}  # the members of each variable
        self._families: list[Family] = []
        self._variables: dict[str, Columns] = {}
        self._duals: dict[str, Columns] = {}
        model = store.model
        for player in model.players:
            for variable in player.variables:
                self.frames[variable.name] = self._add(player, variable, self._variables)
        nodes = (node for part in player_expressions(model.leader) for node in walk(part))
        priced = {node.name for node in nodes if isinstance(node, ast.Dual)}
        for follower in model.followers:
            for row in follower.constraints:
                if row.name in priced:
                    self._add(follower, row, self._duals)
        self.names = Catalog(tuple(self._families))

    def _add(self, player: ast.Player, node: ast.Var | ast.Constraint, known: dict[str, Columns]) -> Frame:
        frame, members = self.store.members(inside(replace(node.domain, where=player.domain.where), node.domain))
        known[node.name] = Columns(node.domain, members, self.width)
        self._families.append(replace(family_of(self.store, node, frame, player.name), start=self.width))
        self.width += frame.size
        return frame

    def place(self, variable: str) -> slice:
        return _place(self._variables[variable])

    def at(self, values: Floats, tolerance: Floats) -> AtPoint:
        return AtPoint(self.store, self._variables, self._duals, values, tolerance)

    def read(self, problem: Problem, point: Floats) -> Floats:
        """Return what a point of the problem says of the variables. One that has no column there is NaN."""
        values = np.full(self.width, np.nan)
        for here, there in self._matches(problem):
            values[here] = point[there]
        return values

    def as_point(self, values: Floats, problem: Problem) -> Floats:
        """Return the values as a point of the problem, with NaN for its helpers."""
        point = np.full(problem.width, np.nan)
        for here, there in self._matches(problem):
            point[there] = values[here]
        return point

    def _matches(self, problem: Problem) -> Iterator[tuple[slice, slice]]:
        for known, are_duals in ((self._variables, False), (self._duals, True)):
            for family in problem.column_families(duals=are_duals):
                yield _place(known[family.name]), family.slice


def _place(columns: Columns) -> slice:
    return slice(columns.start, columns.start + len(columns.members.codes))
