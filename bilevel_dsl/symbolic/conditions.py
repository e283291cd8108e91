"""One follower's duals, dual rows and dual objective, from which every stage is assembled.

An inequality's dual is non-negative and an equality's is free. A bound written as 0 has no dual of its own: its
variable's dual row becomes an inequality, as in a textbook.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from bilevel_dsl.language import ast
from bilevel_dsl.language.ast import Expr
from bilevel_dsl.language.walk import conjuncts, holds_variables, is_ranged
from bilevel_dsl.symbolic.algebra import ZERO, Term, as_term, filtered, relation, summed, total
from bilevel_dsl.symbolic.expand import Expander
from bilevel_dsl.symbolic.indices import Naming
from bilevel_dsl.symbolic.transpose import derivative

FLIPPED = {"<=": ">=", ">=": "<=", "=": "="}
# From a side's constant part, to the size from which it counts as infinite; None if it is always finite.
Infinity = Callable[[Expr], float | None]


@dataclass(frozen=True)
class Origin:
    """Where a side is found in the ground problem."""

    family: str
    is_bound: bool
    is_upper: bool


@dataclass(frozen=True)
class Side:
    name: str
    source: str  # the constraint that `dual(...)` names
    origin: Origin
    domain: ast.Domain
    relation: ast.Relation
    dual: ast.Var
    sign: int  # of the dual in the dual rows, the dual objective and `dual(...)`
    terms: tuple[Term, ...]  # of left - right
    finite: Expr | None  # for a side without indices that may be infinite
    description: str

    @property
    def is_equality(self) -> bool:
        return self.relation.ops == ("=",)

    @property
    def multiplier(self) -> Term:
        conditions = () if self.finite is None else (self.finite,)
        return Term(self.sign, (ast.Ref(self.dual.name, self.domain.indices),), conditions=conditions)


@dataclass(frozen=True)
class DualRow:
    constraint: ast.Constraint
    variable: ast.Var
    sign_bound: ast.Relation | None  # `y >= 0` or `y <= 0`, which the row complements


@dataclass(frozen=True)
class Conditions:
    follower: ast.Player
    sides: tuple[Side, ...]
    rows: tuple[DualRow, ...]
    objective: tuple[Term, ...]  # the primal's

    def dual_objective(self, naming: Naming, *, per_member: bool) -> list[Term]:
        """Right-hand sides times duals, for one member of the family or for all."""
        family, found = self.follower.domain if per_member else ast.Domain(), []
        for side in self.sides:
            right = total(-term for term in side.terms if not term.unknowns)
            where = [part for part in conjuncts(side.domain.where) if part not in conjuncts(family.where)]
            over = Term(
                indices=tuple(name for name in side.domain.names if name not in family.names), conditions=tuple(where)
            )
            found.append(over * as_term(naming.detach(right)) * side.multiplier)
        return found

    def objective_terms(self, degree: int, *, per_member: bool) -> list[Term]:
        over = Term() if per_member else summed(self.follower.domain)
        return [over * term for term in self.objective if len(term.unknowns) == degree]


def derive(model: ast.Model, follower: ast.Player, naming: Naming, infinity: Infinity) -> Conditions:
    return _Deriver(model, with_member_filters(follower), naming, infinity).conditions()


class _Deriver:
    def __init__(self, model: ast.Model, follower: ast.Player, naming: Naming, infinity: Infinity) -> None:
        self._model, self._follower, self._naming, self._infinity = model, follower, naming, infinity
        self._expander = Expander(follower, naming)
        self._natural = ">=" if follower.objective.sign > 0 else "<="

    def conditions(self) -> Conditions:
        follower = self._follower
        variables = follower.variables
        sides = [side for row in follower.constraints for side in self._row_sides(row)]
        sides += [side for variable in variables for side in self._bound_sides(variable)]
        objective = tuple(self._expander.terms(follower.objective.expression))
        rows = tuple(self._dual_row(variable, sides, objective) for variable in variables)
        return Conditions(follower, tuple(sides), rows, objective)

    def _row_sides(self, row: ast.Constraint) -> Iterator[Side]:
        ops, operands = row.relation.ops, row.relation.operands
        steps = [(row.name, row.name, row.relation)]
        if is_ranged(row.relation, self._model.variables):
            ends = (FLIPPED[ops[0]], operands[0]), (ops[1], operands[2])
            steps = [(self._end_name(row.name, op), row.name, relation(operands[1], op, end)) for op, end in ends]
        elif len(ops) == 2:
            parts = (relation(operands[k], ops[k], operands[k + 1]) for k in (0, 1))
            steps = [
                (self._naming.fresh(f"{row.name}_{k}"), f"{row.name}.{k}", part) for k, part in enumerate(parts, 1)
            ]
        for name, family, step in steps:
            origin = Origin(family, False, step.ops[0] == "<=")
            yield from self._side(name, row.name, origin, row.domain, step, row.description)

    def _end_name(self, name: str, op: str) -> str:
        return self._naming.fresh(f"{name}_{'upper' if op == '<=' else 'lower'}")

    def _bound_sides(self, variable: ast.Var) -> Iterator[Side]:
        anchor, member = sign_bound(variable), ast.Ref(variable.name, variable.domain.indices)
        for op in (">=", "<="):
            if (value := bound_of(variable, op)) is not None and (anchor is None or anchor.ops != (op,)):
                origin = Origin(variable.name, True, op == "<=")
                yield from self._side(
                    self._end_name(variable.name, op), "", origin, variable.domain, relation(member, op, value), ""
                )

    def _side(
        self, name: str, source: str, origin: Origin, domain: ast.Domain, step: ast.Relation, text: str
    ) -> Iterator[Side]:
        (op,), (left, right) = step.ops, step.operands
        terms = (*self._expander.terms(left), *(-term for term in self._expander.terms(right)))
        constant = total(-term for term in terms if not holds_variables(term.expression(), self._model.variables))
        constant = self._naming.settle(constant, domain.names)
        if any(term.factors == (ast.Number(math.inf),) and not term.conditions for term in terms):
            return
        finite = None
        if op != "=" and (limit := self._infinity(constant)) is not None:
            finite = (
                relation(constant, "<", ast.Number(limit))
                if op == "<="
                else relation(constant, ">", ast.Negate(ast.Number(limit)))
            )
        if domain.indices:
            domain, finite = filtered(domain, finite), None
        bounds: tuple[ast.Bound, ...] = () if op == "=" else (ast.Bound(">=", ZERO),)
        if finite is not None:
            bounds += (ast.Bound("<=", ast.If(finite, ast.Number(math.inf), ZERO)),)
        dual = ast.Var(self._naming.fresh(f"{name}_dual"), domain, "", bounds, f"dual of {name}")
        yield Side(
            name, source, origin, domain, step, dual, 1 if op in ("=", self._natural) else -1, terms, finite, text
        )

    def _dual_row(self, variable: ast.Var, sides: list[Side], objective: tuple[Term, ...]) -> DualRow:
        naming, target = self._naming, variable.domain

        def slope(terms: Iterator[tuple[Term, ast.Domain]]) -> Expr:
            parts = (part for term, over in terms for part in derivative(term, over, variable.name, target, naming))
            return naming.settle(total(parts), target.names)

        left = slope(
            (term * replace(side.multiplier, conditions=()), side.domain) for side in sides for term in side.terms
        )
        right = slope((term, self._follower.domain) for term in objective)
        anchor = sign_bound(variable)
        op = "=" if anchor is None else FLIPPED[self._natural] if anchor.ops == (">=",) else self._natural
        row = ast.Constraint(naming.fresh(f"{variable.name}_stationarity"), target, relation(left, op, right))
        return DualRow(row, variable, anchor)


def bound_of(variable: ast.Var, op: str) -> Expr | None:
    values = [bound.value for bound in variable.bounds if bound.op in (op, "=")]
    values += [ast.Number(float(op == "<="))] if variable.kind == "binary" else []
    values = list(dict.fromkeys(values))
    return ast.Call("min" if op == "<=" else "max", tuple(values)) if len(values) > 1 else next(iter(values), None)


def sign_bound(variable: ast.Var) -> ast.Relation | None:
    member = ast.Ref(variable.name, variable.domain.indices)
    return next((relation(member, op, ZERO) for op in (">=", "<=") if bound_of(variable, op) == ZERO), None)


def with_member_filters(player: ast.Player) -> ast.Player:
    """With the family's own `where` on each of its variables and constraints."""

    def narrowed(domain: ast.Domain) -> ast.Domain:
        return filtered(replace(domain, where=player.domain.where), domain.where)

    variables = tuple(replace(variable, domain=narrowed(variable.domain)) for variable in player.variables)
    return replace(
        player,
        variables=variables,
        constraints=tuple(replace(r, domain=narrowed(r.domain)) for r in player.constraints),
    )
