"""Bounds of the ground problem, written into the model for an indexed stage that rests on them.

What the data proves is proved on the ground problem, but a stage is worked out from the text. So the text must say
what the proof used: an integer's bounds rounded inwards, or bounds that follow from rows which the stage drops.
"""

from dataclasses import replace

import numpy as np

from bilevel_dsl.ground.bounds import with_infinities
from bilevel_dsl.ground.grounder import Grounded
from bilevel_dsl.ground.store import Store
from bilevel_dsl.language import ast
from bilevel_dsl.lowering.draft import Draft
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.symbolic.conditions import bound_of, with_member_filters


def with_integer_bounds(grounded: Grounded, lower: Floats, upper: Floats) -> Store:
    """Return the store of a model whose integers have these columns' bounds. One that is right stays as written."""
    draft, store = Draft(grounded.store), grounded.store

    def restated(variable: ast.Var, members: ast.Domain) -> ast.Var:
        if not variable.kind:
            return variable
        frame, _ = store.members(members)
        columns = grounded.columns_at(variable, frame)
        for op, word, wanted, absent in ((">=", "least", lower, -np.inf), ("<=", "most", upper, np.inf)):
            written = bound_of(variable, op)
            values = absent if written is None else with_infinities(store.number(written, frame))
            if np.any(values != wanted[columns]):
                whole = draft.constant(f"{variable.name}_{word}", members, frame, wanted[columns])
                variable = _with_bound(variable, ast.Bound(op, whole))
        return variable

    def changed(player: ast.Player) -> ast.Player:
        domains = (variable.domain for variable in with_member_filters(player).variables)
        return replace(player, variables=tuple(map(restated, player.variables, domains)))

    players = tuple(map(changed, store.model.players))
    return store if players == store.model.players else draft.finished(players)


def _with_bound(variable: ast.Var, bound: ast.Bound) -> ast.Var:
    """Return the variable with this bound in place of those on the same side. A fixed value keeps its other side."""
    other_op = "<=" if bound.op == ">=" else ">="
    others = tuple(replace(each, op=other_op) for each in variable.bounds if each.op != bound.op)
    return replace(variable, bounds=(bound, *others) if bound.op == ">=" else (*others, bound))
