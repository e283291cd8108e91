"""The stage `kkt`: primal rows, dual rows, and `complements` between each inequality and its dual."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from bilevel_dsl.language import ast
from bilevel_dsl.symbolic.algebra import ZERO, relation
from bilevel_dsl.symbolic.conditions import Conditions, Infinity, Origin
from bilevel_dsl.symbolic.single_level import SingleLevel


@dataclass(frozen=True)
class Pair:
    """`constraint` complements a variable's sign. For a variable's own zero bound, the constraint is the dual."""

    stem: str
    player: str
    origin: Origin
    constraint: ast.Constraint
    is_dual_row: bool


def kkt_rows(conditions: Conditions) -> Iterator[ast.Constraint | Pair]:
    player = conditions.follower.name
    for side in conditions.sides:
        row = ast.Constraint(side.name, side.domain, side.relation, description=side.description)
        if side.is_equality:
            yield row
            continue
        if side.finite is not None:
            # No filter can remove a row without indices, so where it is infinite it becomes `0 <= 0`.
            row = replace(
                row,
                relation=replace(
                    side.relation, operands=tuple(ast.If(side.finite, part, ZERO) for part in side.relation.operands)
                ),
            )
        sign = relation(ast.Ref(side.dual.name, side.domain.indices), ">=", ZERO)
        yield Pair(side.name, player, side.origin, replace(row, complement=sign), False)
    for dual_row in conditions.rows:
        if dual_row.sign_bound is None:
            yield dual_row.constraint
        else:
            origin = Origin(dual_row.variable.name, True, dual_row.sign_bound.ops == ("<=",))
            row = replace(dual_row.constraint, complement=dual_row.sign_bound)
            yield Pair(dual_row.variable.name, player, origin, row, True)


def kkt(model: ast.Model, infinity: Infinity) -> ast.Model:
    level = SingleLevel(model, infinity)
    for follower in level.followers:
        level.add(row.constraint if isinstance(row, Pair) else row for row in kkt_rows(follower))
    return level.build()
