"""The stage `milp`: the KKT conditions with a binary and two big-M rows for each pair.

The proved constants are indexed parameters. A member without a proof has both constants `inf`, and keeps its
`complements`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from bilevel_dsl.language import ast
from bilevel_dsl.symbolic.algebra import Term, as_terms, filtered, relation, total
from bilevel_dsl.symbolic.conditions import Infinity, Origin
from bilevel_dsl.symbolic.kkt import Pair, kkt_rows
from bilevel_dsl.symbolic.single_level import SingleLevel

_INF = ast.Number(math.inf)


@dataclass(frozen=True)
class Constants:
    """For each member of a side: the bound on its slack and on its dual."""

    slack: ast.Values | ast.Expr
    dual: ast.Values | ast.Expr
    any_proved: bool
    any_unproved: bool
    any_infinite: bool


# From a player's name and a side. A side of the leader's own `complements` is asked for as an upper one.
Prover = Callable[[str, Origin], Constants]


def milp(model: ast.Model, infinity: Infinity, prover: Prover) -> ast.Model:
    level = SingleLevel(model, infinity)
    own, level.constraints = level.constraints, []
    rows = [
        Pair(row.name, model.leader.name, Origin(f"{row.name}.1", False, True), row, False) if row.complement else row
        for row in own
    ]
    for row in [*rows, *(row for follower in level.followers for row in kkt_rows(follower))]:
        level.add(list(_switched(level, row, prover(row.player, row.origin))) if isinstance(row, Pair) else [row])
    return level.build()


def slack_of(inequality: ast.Relation) -> ast.Expr:
    smaller, larger = inequality.operands if inequality.ops == ("<=",) else inequality.operands[::-1]
    return total([*as_terms(larger), *(-term for term in as_terms(smaller))])


def _switched(level: SingleLevel, pair: Pair, constants: Constants) -> Iterator[ast.Constraint]:
    row, fresh = pair.constraint, level.naming.fresh
    assert row.complement is not None
    if constants.any_unproved and not (constants.any_proved and row.domain.indices):
        yield row
        return
    yield replace(row, complement=None)
    if pair.player == level.model.leader.name:
        yield ast.Constraint(fresh(f"{row.name}_other"), row.domain, row.complement)
    indices, everywhere = row.domain.indices, replace(row.domain, where=None)
    switch = ast.Var(fresh(f"{pair.stem}_tight"), row.domain, "binary", description=f"1 if {row.name} has no slack")
    on = ast.Ref(switch.name, indices)
    level.variables.append(switch)
    row_values, sign_values = (
        (constants.dual, constants.slack) if pair.is_dual_row else (constants.slack, constants.dual)
    )
    halves: list[tuple[ast.Relation, ast.Values | ast.Expr, ast.Expr, str]] = [
        (row.complement, sign_values, on, "size" if pair.is_dual_row else "dual"),
        (row.relation, row_values, ast.Add((ast.Number(1.0), ast.Negate(on))), "slack"),
    ]
    limits = []
    for inequality, values, allowed, what in halves:
        if not indices and values == _INF:
            continue
        big_m = ast.Param(fresh(f"{pair.stem}_{what}_max"), everywhere, definition=values, description="proved big-M")
        level.parameters.append(big_m)
        limits.append(limit := ast.Ref(big_m.name, indices))
        domain = filtered(row.domain, relation(limit, "<", _INF)) if constants.any_infinite and indices else row.domain
        ceiling = Term(factors=(limit, allowed)).expression()
        yield ast.Constraint(fresh(f"{pair.stem}_{what}_cap"), domain, relation(slack_of(inequality), "<=", ceiling))
    if constants.any_unproved:
        unproved = filtered(row.domain, *(relation(limit, "=", _INF) for limit in limits))
        yield replace(row, name=fresh(f"{pair.stem}_unproved"), domain=unproved)
