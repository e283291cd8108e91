"""The stage `milp`: the KKT conditions, with each complementarity made linear by a binary and two big-M rows.

A pair of `kkt` has a constraint with slack r >= 0, and a complement with slack v >= 0, which is a dual or the size of a
variable. With a binary t that is 1 if the constraint is tight, r v = 0 becomes

    v <= V t
    r <= R (1 - t)

This is the Fortuny-Amat and McCarl linearisation. A slack is always the larger side of its inequality minus the
smaller, so the rows are the same for both senses.

Whatever V and R are, a point of these rows satisfies the pair. No optimum is lost if V and R bound v and r at one and
the same optimal solution, over all pairs. The constants are never guessed here: a `Prover` supplies those that
`analysis.bounds` has proved, and they are written as indexed parameters. A member without a proof has both constants
`inf`, and keeps its `complements`. So the stage is exact, but is a MILP only if every member has a proof.

The market regulation paper treats Ref.2 in this way, with the constants of its Propositions 1-3 (section 3.3).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from bilevel_dsl.language import ast
from bilevel_dsl.symbolic.algebra import INFINITE, ONE, Term, as_terms, filtered, relation, total
from bilevel_dsl.symbolic.conditions import Origin
from bilevel_dsl.symbolic.infinities import Infinity
from bilevel_dsl.symbolic.kkt import Pair, kkt_rows
from bilevel_dsl.symbolic.single_level import SingleLevel


@dataclass(frozen=True)
class Constants:
    """The big-M constants of one side or bound, for each of its members.

    Attributes:
        slack: The bounds on the side's slack, as a literal.
        dual: The bounds on the side's dual, as a literal.
        any_proved: Whether the constants of some member are proved.
        any_unproved: Whether those of some member are not.
        any_infinite: Whether some constant is `inf`. A proved member can have one, if its other constant is zero.
    """

    slack: ast.Values | ast.Expr
    dual: ast.Values | ast.Expr
    any_proved: bool
    any_unproved: bool
    any_infinite: bool


# Maps a player's name and one of its sides to the constants. A `complements` of the leader's own is asked for as the
# upper side of its first row, and its second row's slack counts as the dual.
Prover = Callable[[str, Origin], Constants]


class _Half(NamedTuple):
    """One inequality of a pair, and the row `its slack <= big_m * may_be_slack` that it gets."""

    label: str  # what the slack is called in the new names
    inequality: ast.Relation
    big_m: ast.Values | ast.Expr
    may_be_slack: ast.Expr  # t or 1 - t


def milp(model: ast.Model, infinity: Infinity, prover: Prover) -> ast.Model:
    """Return the single-level model in which every pair with proved constants is linear, the leader's own too."""
    level = SingleLevel(model, infinity)
    rows = [_leader_row(row, model.leader.name) for row in level.constraints]
    level.constraints.clear()
    for conditions in level.followers:
        rows += kkt_rows(conditions)
    linear: list[ast.Constraint] = []
    for row in rows:
        linear += _linearised(level, row, prover(row.player, row.origin)) if isinstance(row, Pair) else [row]
    level.add(linear)
    return level.build()


def slack_of(inequality: ast.Relation) -> ast.Expr:
    """Return the larger side of an inequality minus the smaller."""
    smaller, larger = inequality.operands if inequality.ops == ("<=",) else inequality.operands[::-1]
    return total([*as_terms(larger), *(-term for term in as_terms(smaller))])


def _leader_row(row: ast.Constraint, leader: str) -> ast.Constraint | Pair:
    """Return a constraint of the leader, as a pair if it has a `complements`."""
    if row.complement is None:
        return row
    origin = Origin(f"{row.name}.1", is_bound=False, is_upper=True)
    return Pair(row.name, leader, origin, row, is_dual_row=False)


def _linearised(level: SingleLevel, pair: Pair, constants: Constants) -> list[ast.Constraint]:
    """Return the rows that replace a pair, and declare its binary and its constants in `level`."""
    row = pair.constraint
    assert row.complement is not None
    fresh = level.naming.fresh
    indices = row.domain.indices
    if constants.any_unproved and not (constants.any_proved and indices):
        return [row]

    rows = [replace(row, complement=None)]
    if pair.player == level.model.leader.name:
        # A follower's complement is already a variable's bound. The leader's needs a row of its own.
        rows.append(ast.Constraint(fresh(f"{row.name}_other"), row.domain, row.complement))
    binary = ast.Var(fresh(f"{pair.stem}_tight"), row.domain, "binary", description=f"1 if {row.name} has no slack")
    level.variables.append(binary)

    big_ms = []
    for half in _halves(pair, constants, tight=ast.Ref(binary.name, indices)):
        if not indices and half.big_m == INFINITE:
            continue  # the other constant is zero, which alone satisfies the pair
        big_m = _declare_constant(level, f"{pair.stem}_{half.label}_max", row.domain, half.big_m)
        big_ms.append(big_m)
        domain = row.domain
        if constants.any_infinite and indices:
            domain = filtered(domain, relation(big_m, "<", INFINITE))
        cap = relation(slack_of(half.inequality), "<=", Term(factors=(big_m, half.may_be_slack)).expression())
        rows.append(ast.Constraint(fresh(f"{pair.stem}_{half.label}_cap"), domain, cap))

    if constants.any_unproved:
        unproved = filtered(row.domain, *(relation(big_m, "=", INFINITE) for big_m in big_ms))
        rows.append(replace(row, name=fresh(f"{pair.stem}_unproved"), domain=unproved))
    return rows


def _halves(pair: Pair, constants: Constants, tight: ast.Ref) -> tuple[_Half, _Half]:
    """Return the halves `v <= V t` and `r <= R (1 - t)`."""
    row = pair.constraint
    assert row.complement is not None
    not_tight = ast.Add((ONE, ast.Negate(tight)))
    if pair.is_dual_row:
        # The constants are those of the zero bound: its slack is the variable's size, and its dual the row's slack.
        return (
            _Half("size", row.complement, constants.slack, tight),
            _Half("slack", row.relation, constants.dual, not_tight),
        )
    return (
        _Half("dual", row.complement, constants.dual, tight),
        _Half("slack", row.relation, constants.slack, not_tight),
    )


def _declare_constant(level: SingleLevel, name: str, domain: ast.Domain, values: ast.Values | ast.Expr) -> ast.Ref:
    """Declare a big-M parameter over a domain's sets, and return a reference to it."""
    everywhere = replace(domain, where=None)
    parameter = ast.Param(level.naming.fresh(name), everywhere, definition=values, description="proved big-M")
    level.parameters.append(parameter)
    return ast.Ref(parameter.name, domain.indices)
