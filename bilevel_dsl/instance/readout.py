"""What a result reports besides the problem's own columns: expressions in them, evaluated at its point."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bilevel_dsl.ground.at_point import AtPoint
from bilevel_dsl.ground.frame import Members, encode
from bilevel_dsl.ground.grounder import Grounded, evaluating, family_of
from bilevel_dsl.ground.polynomials import Columns
from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import walk
from bilevel_dsl.lowering.plain import Reported
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.names import Family, display
from bilevel_dsl.problem.result import Result, Values

_SAME = 1e-6  # absolutely and relatively, as verification allows a row


class Readout:
    """The faults of the expressions are raised when it is made, and so before any solve."""

    def __init__(self, reported: tuple[Reported, ...], grounded: Grounded) -> None:
        self._reported = reported
        self._grounded = grounded
        self.variables: list[Family] = []  # those that have no column
        if reported:
            self._duals = self._dual_columns()
            # At values with no pattern, no factor is zero, so every coefficient is looked up.
            problem = grounded.problem
            trial = 1 + np.random.default_rng(0).random(problem.width + problem.height)
            self.variables = [each.family for each in self._evaluated(trial) if each.kind == "variable"]

    def _dual_columns(self) -> dict[str, Columns]:
        """The rows' marginals follow the point's own values."""
        problem, model = self._grounded.problem, self._grounded.store.model
        nodes = (node for each in self._reported for node in walk(each.definition.expression))
        duals = {}
        for node in (node for node in nodes if isinstance(node, ast.Dual)):
            family = next((each for each in problem.marginal_families() if each.name == node.name), None)
            if family is None:
                raise ModelError(
                    f"dual({node.name}) does not exist: its follower is integer", node.span, "Make it continuous."
                )
            shape = tuple(map(len, family.sets))
            members = Members(shape, encode(list(family.positions), shape, family.size))
            duals[node.name] = Columns(
                model.follower_constraints(node.name)[0].domain, members, problem.width + family.start
            )
        return duals

    def _evaluated(self, point_and_marginals: Floats) -> list[Values]:
        store = self._grounded.store
        at_point = AtPoint(store, self._grounded.polynomials.variables, self._duals, point_and_marginals)
        found = []
        with evaluating(store.model):
            for kind, player, definition in self._reported:
                frame, _ = store.members(definition.domain)
                values = at_point.measured(definition.expression, frame).value
                found.append(Values(kind, family_of(store, definition, frame, player), values))
        return found

    def described(self, result: Result) -> Result:
        if not self._reported or result._point is None or result._marginals is None:
            return result
        return replace(result, _derived=tuple(self._evaluated(np.r_[result._point, result._marginals])))

    def faults(self, point: Floats, given: Mapping[str, Floats]) -> list[str]:
        """Say where the `given` values of variables without a column differ from what the point makes them."""
        if not given:
            return []
        faults = []
        for kind, family, values in self._evaluated(np.r_[point, np.zeros(self._grounded.problem.height)]):
            if kind == "variable" and family.name in given:
                differs = np.abs(given[family.name] - values) > _SAME * np.maximum(np.abs(values), 1.0)
                for member in np.flatnonzero(differs)[:1].tolist():
                    name = display((family.name, family.labels(member)))
                    faults.append(
                        f"{name} = {given[family.name][member]:.9g}, but its row makes it {values[member]:.9g}"
                    )
        return faults
