"""A leader's factor s that takes two values only, times an expression g in a follower's variables, made linear.

The product becomes a helper w of the follower's. Let s be s0 or s1, with s0 <= s1, and let g lie in [L0, U0] at s0 and
in [L1, U1] at s1. Then

    L1 (s - s0) <= w - s0 g <= U1 (s - s0)        so w = s0 g at s0
    L0 (s1 - s) <= s1 g - w <= U0 (s1 - s)        so w = s1 g at s1

These are McCormick's rows. At the other value each pair only says that g is in its range, so for every decision the
follower has the same choices as before, and stays continuous. Where s is not zero, the range of w bounds g too.
"""

from dataclasses import dataclass

import numpy as np

from bilevel_dsl.analysis.intervals import Range
from bilevel_dsl.ground.frame import Frame
from bilevel_dsl.ground.grounder import Grounded
from bilevel_dsl.ground.store import Store
from bilevel_dsl.ground.terms import Terms
from bilevel_dsl.language import ast
from bilevel_dsl.language.ast import Expr
from bilevel_dsl.lowering.boxes import Box, priced_players
from bilevel_dsl.lowering.digits import NoSwitch
from bilevel_dsl.lowering.draft import Draft, Filler, filled_with, reference
from bilevel_dsl.lowering.factors import Product, helper_for, map_followers_products
from bilevel_dsl.lowering.potentials import range_by_potentials
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.symbolic.algebra import ZERO, Term, as_term, as_terms, relation, total


@dataclass(frozen=True)
class _Switch:
    variable: ast.Var
    player: ast.Player
    switch: Expr  # s
    switched: Expr  # g


def lower_switches(before: Grounded) -> tuple[Store, list[Filler]]:
    """Every product has been through `lower_to_digits`. Raises `NoSwitch` if some g has no proved range."""
    draft, model = Draft(before.store), before.store.model
    switches: list[_Switch] = []

    def replaced(product: Product) -> Expr:
        variable = helper_for(product, "switched", draft, before)
        if variable is None:
            return ZERO
        (own,), (given,) = product.own_first()
        # With the coefficient in it, the helper has the units of its row, and so have the duals of its own rows.
        switches.append(_Switch(variable, product.player, given, product.times(own)))
        draft.add(product.player.name, variable)
        draft.fillers.append(filled_with(variable, product.node))
        return reference(variable)

    players = map_followers_products(model, model.variables, replaced)
    if switches:
        _add_all_rows(switches, draft, Grounded(draft.finished(players)))
    return draft.finished(players), draft.fillers


def _add_all_rows(switches: list[_Switch], draft: Draft, grounded: Grounded) -> None:
    problem, polynomials = grounded.problem, grounded.polynomials
    frames = [grounded.store.members(each.variable.domain)[0] for each in switches]
    switch = Terms.stacked(
        [polynomials.terms(each.switch, frame) for each, frame in zip(switches, frames)]
    ).expressions(problem.width)
    switched = Terms.stacked(
        [polynomials.terms(each.switched, frame) for each, frame in zip(switches, frames)]
    ).expressions(problem.width)
    box = Box.of_followers(problem)
    values = Box.of_leader(problem).range(switch)
    helpers = np.concatenate([grounded.columns(each.variable.name) for each in switches])
    helper = box.columns.at(helpers)

    # At s = v, g = w / v.
    known = box.range(switched)
    at_values = [_where(value != 0, known.within(helper.scaled(1 / value)), known) for value in values]
    while_on = [_where(value != 0, each, other) for value, each, other in zip(values, at_values, at_values[::-1])]
    on = Range(np.minimum(*(each.low for each in while_on)), np.maximum(*(each.high for each in while_on)))
    known = known.within(range_by_potentials(problem, box, switched, helpers, on))
    is_constant = values.low == values.high
    is_open = ~is_constant & ~(known.within(at_values[0]).is_finite & known.within(at_values[1]).is_finite)
    known = box.completed(switched, known, is_open)

    declared = Box.declared(problem).range(switched)
    zero = Range(np.zeros(len(is_constant)), np.zeros(len(is_constant)))
    priced = priced_players(problem)
    start = 0
    for each, frame in zip(switches, frames):
        own = np.arange(start, start + frame.size)
        start += frame.size
        ranges = [known.within(at_value) for at_value in at_values]
        if each.player.name in priced or not any(variable.kind for variable in each.player.variables):
            ranges = [found.padded().within(declared) for found in ranges]
        ranges = [_where(is_constant, zero, found).at(own) for found in ranges]
        if not all(found.is_finite.all() for found in ranges):
            raise NoSwitch
        _add_rows(each, draft, frame, values.at(own), ranges)


def _where(condition: np.ndarray, then: Range, otherwise: Range) -> Range:
    return Range(np.where(condition, then.low, otherwise.low), np.where(condition, then.high, otherwise.high))


def _add_rows(each: _Switch, draft: Draft, frame: Frame, values: Range, ranges: list[Range]) -> None:
    name, domain = each.variable.name, each.variable.domain

    def constant(word: str, numbers: Floats) -> Term:
        return as_term(draft.constant(f"{name}_{word}", domain, frame, numbers))

    w, g, s = as_term(reference(each.variable)), as_term(each.switched), as_terms(each.switch)
    s0, s1 = constant("off", values.low), constant("on", values.high)
    pairs = (
        ("on", total([w, -s0 * g]), total([*s, -s0]), ranges[1]),
        ("off", total([s1 * g, -w]), total([s1, *(-term for term in s)]), ranges[0]),
    )
    for state, difference, distance, found in pairs:
        for op, word, end in ((">=", "least", found.low), ("<=", "most", found.high)):
            limit = total([constant(f"{word}_{state}", end) * as_term(distance)])
            row = ast.Constraint(
                draft.naming.fresh(f"{name}_{state}_{'floor' if op == '>=' else 'cap'}"),
                domain,
                relation(difference, op, limit),
                span=each.variable.span,
            )
            draft.add(each.player.name, row)
