"""The ruling on a point that a rewritten problem admits. It stands only if, by the user's own expressions,

1. every bound and integrality holds;
2. every row holds, and one row of each `complements` is tight;
3. no follower gains by a fresh answer y* that meets its rows:   f(x, y) - f(x, y*) <= e(f(x, y)) + e(f(x, y*)).

Here e is the error that `ground/at_point.py` measures. The answer y* is a witness that anyone can check, so a fault in
how it was found cannot reject a good point. The rewritten problem's own verification comes first, and is finer.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bilevel_dsl.ground.grounder import evaluating
from bilevel_dsl.ground.store import Store
from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import degree, is_nonsmooth, mentions, player_expressions, walk
from bilevel_dsl.lowering.lowered import Lowered
from bilevel_dsl.lowering.plain import Plain
from bilevel_dsl.problem.arrays import ROUNDING, Floats, Mask
from bilevel_dsl.problem.bilevel import ATOM, Problem
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.result import Result
from bilevel_dsl.response.feasibility import ABSOLUTE, Allowance, broken_rows, offenders
from bilevel_dsl.search.as_written import Ruling
from bilevel_dsl.solvers.selection import Solvers
from bilevel_dsl.written.afresh import FreshAnswers, fresh_answers, with_values
from bilevel_dsl.written.statements import Bounds, Follower, Rows, objective
from bilevel_dsl.written.variables import Variables

_TIE = 1e-8  # of the size of its terms; the solvers take two values of a follower's objective this near as equal
# With a variable that only carries its objective, a follower has a nonlinear row. That takes a global solve, so larger
# followers are solved with the variable replaced. Their answers are still judged by that row.
_FEW_VARIABLES = 6
_NOT_POSED = "the followers could not be solved afresh from the model's text, so the lowered model verified them alone"


class Judge:
    """It serves as an `AsWritten` (search/as_written.py). `store` has the model that `lowered` was made from."""

    def __init__(self, plain: Plain, store: Store, lowered: Lowered) -> None:
        self._lowered = lowered
        self._model = model = _with_stances_of(store.model, plain.with_all_variables)
        self._carried = [each.definition for each in plain.reported if each.kind == "variable"]
        with evaluating(model):
            self._variables = Variables(store.of(model))
            self._bounds = Bounds(self._variables)
            self._rows = Rows(self._variables, model.players)
        self._decisions = _decision_variables(model)
        problem = lowered.problem
        self.is_lowered = bool(self._carried or (problem.column_names.helpers & (problem.column_owner != ATOM)).any())
        # The forms in which the model is posed afresh, the least rewritten first.
        self._stores = [store]
        if self._carried and (problem.column_owner >= 0).sum() <= _FEW_VARIABLES:
            self._stores.insert(0, self._variables.store)

    def ruling(self, problem: Problem, point: Floats, allowance: Allowance, solvers: Solvers) -> Ruling:
        with evaluating(self._model):
            values, tolerance = (self._variables.read(problem, each) for each in (point, allowance.columns))
            values, tolerance = self._with_carried(values, tolerance)
            if faults := tuple(self._bounds.faults(values, tolerance)):
                return Ruling(faults, refutes_rewriting=True)
            if ruling := self._on_rows(values, tolerance, self._rows.read(problem, allowance.rows)):
                return ruling
            goal = objective(self._variables, self._model.leader, self._variables.at(values, tolerance))
            value = float(goal.value[0])
            if not np.isfinite(value):
                return Ruling((f"'{self._model.leader.objective.name}' has no value",), refutes_rewriting=True)
            remark = ""
            if problem.follower_count:
                answers = fresh_answers(self._stores, self._variables, values, solvers)
                if answers is None:
                    remark = _NOT_POSED
                elif faults := tuple(self._better_answers(values, tolerance, answers)):
                    return Ruling(faults, refutes_rewriting=True)
        agrees = abs(value - problem.user_value(problem.value(point))) <= goal.error[0] + ROUNDING * abs(value)
        return Ruling(objective=None if agrees else value, remark=remark)

    def _with_carried(self, values: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        """A variable that has no column, and so is NaN, gets the value that a result reports for it."""
        variables = self._variables
        at_point, carried, error = variables.at(values, tolerance), values.copy(), tolerance.copy()
        for definition in self._carried:
            found = at_point.measured(definition.expression, variables.frames[definition.name])
            carried[variables.place(definition.name)] = found.value
            error[variables.place(definition.name)] = found.error
        is_missing = np.isnan(values)
        return np.where(is_missing, carried, values), np.where(is_missing, error, tolerance)

    def _on_rows(self, values: Floats, tolerance: Floats, as_rewritten: Floats) -> Ruling | None:
        """Check 2. A row may be off by what the rewritten row may, and by the error of its own terms.

        A row that no continuous variable moves gets no tolerance from a continuous helper in the rewritten one.
        """
        rows = self._rows
        violation = rows.violations(self._variables.at(values, tolerance))
        allowed = violation.error + np.where(violation.spread > 0, as_rewritten, np.minimum(as_rewritten, ABSOLUTE))
        faults = tuple(broken_rows(rows.names, violation.value, allowed, rows.pairs))
        if not faults:
            return None
        beyond_tolerance = any(broken_rows(rows.names, violation.value, violation.error + as_rewritten, rows.pairs))
        return Ruling(faults, refutes_rewriting=beyond_tolerance)

    def _better_answers(self, values: Floats, tolerance: Floats, answers: FreshAnswers) -> Iterator[str]:
        """Check 3, for the followers that seem to gain most. Each changes its own answer alone."""
        variables, problem = self._variables, answers.problem
        fresh, owners = variables.read(problem, answers.point), variables.read(problem, problem.column_owner * 1.0)
        for owner in offenders(answers.gains).tolist():
            family = problem.follower_names.family_of(owner)
            player = next(each for each in self._model.followers if each.name == family.name)
            follower, own = Follower(family, owner - family.start), owners == owner
            deviation = np.where(own | np.isnan(fresh), fresh, values)
            # What the follower takes as given is exact: an answer that is feasible only at a decision nearby is none.
            deviation, own_tolerance = self._with_carried(deviation, np.where(own, tolerance, 0.0))
            if self._is_feasible(player, follower, deviation, own_tolerance):
                gain = self._clear_gain(player, follower, values, deviation, tolerance)
                if gain > 0:
                    name = problem.follower_names.name(owner)
                    yield f"{name} could improve its '{player.objective.name}' by {gain:.6g}"

    def _is_feasible(self, player: ast.Player, follower: Follower, values: Floats, tolerance: Floats) -> bool:
        rows = Rows(self._variables, (player,))
        violation = rows.violations(self._variables.at(values, tolerance))
        return bool((violation.value <= violation.error)[rows.of_follower(follower)].all())

    def _clear_gain(
        self, player: ast.Player, follower: Follower, values: Floats, deviation: Floats, tolerance: Floats
    ) -> float:
        """f(x, y) - f(x, y*) if that exceeds the errors, and otherwise zero. It is inf if f(x, y) has no value."""
        variables = self._variables
        before, after = (objective(variables, player, variables.at(each, tolerance)) for each in (values, deviation))
        gain = player.objective.sign * (before.value - after.value)
        error = before.spread + after.spread + _TIE / ROUNDING * (before.rounding + after.rounding)
        if np.isnan(before.value[follower.member]):
            return np.inf
        return float(np.where(gain > error, gain, 0.0)[follower.member])

    # For a search that tries decisions

    def decisions(self, problem: Problem) -> Mask:
        chosen = np.zeros(problem.width, bool)
        for family in problem.column_families(duals=False):
            chosen[family.slice] = family.name in self._decisions
        return chosen

    def posed_at(self, problem: Problem, point: Floats) -> Iterator[tuple[Problem, Floats]]:
        variables = self._variables
        values = variables.read(problem, point)
        for store in self._stores:
            try:
                lowered = with_values(store, variables, values, self._decisions)
            except ModelError:
                continue
            yield lowered.problem, np.nan_to_num(lowered.with_helpers(variables.as_point(values, lowered.problem)))

    def in_lowered_terms(self, result: Result) -> Result:
        assert result._problem is not None and result._point is not None and result._marginals is not None
        problem = self._lowered.problem
        values = self._variables.read(result._problem, result._point)
        point = np.nan_to_num(self._lowered.with_helpers(self._variables.as_point(values, problem)))
        known = {(each.player, each.name): result._marginals[each.slice] for each in result._problem.row_names}
        marginals = np.zeros(problem.height)
        for family in problem.marginal_families():
            marginals[family.slice] = known.get((family.player, family.name), np.nan)
        return replace(result, _problem=problem, _point=point, _marginals=marginals)


def _with_stances_of(posed: ast.Model, model: ast.Model) -> ast.Model:
    pessimistic = {player.name: player.pessimistic for player in posed.players}
    return replace(model, players=tuple(replace(each, pessimistic=pessimistic[each.name]) for each in model.players))


def _decision_variables(model: ast.Model) -> list[str]:
    parts = [part for follower in model.followers for part in player_expressions(follower)]
    for node in (node for part in player_expressions(model.leader) for node in walk(part)):
        is_function = isinstance(node, ast.Binary | ast.Call) or (isinstance(node, ast.Aggregate) and node.op == "prod")
        if is_nonsmooth(node) or (is_function and degree(node, model.variables) > 1):
            parts.append(node)
    mentioned = mentions(parts)
    return [variable.name for variable in model.leader.variables if variable.name in mentioned]
