"""A follower's variable that only carries its objective becomes a named expression.

    minimize f: z;   define: z = (y - x)^2;        becomes        minimize f: (y - x)^2;

Let z be free and continuous, and let its only row among the followers be `c z + e = 0`, with a number c. Then any y has
exactly one z, so putting `-e / c` in its place changes nothing. The row may be an inequality if the objective pushes z
against it, since it is then tight at every optimum. The row's dual is `(df/dz) / c`.

The variables of `e` may carry parts of the objective in turn. This is done only where it removes a nonlinear row.
"""

from collections.abc import Container
from dataclasses import replace
from typing import NamedTuple

from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import degree, holds_variables, is_nonsmooth, player_expressions, walk
from bilevel_dsl.symbolic.algebra import Term, as_term, as_terms, total
from bilevel_dsl.symbolic.differential import sloped_terms
from bilevel_dsl.symbolic.indices import Naming
from bilevel_dsl.symbolic.named import WritingOut
from bilevel_dsl.symbolic.scopes import map_objective, row_scope
from bilevel_dsl.symbolic.transpose import derivative


class Carried(NamedTuple):
    """A variable that has been replaced, and the row that defined it."""

    player: str
    variable: ast.Definition
    marginal: ast.Definition


def carried_objectives(model: ast.Model, naming: Naming, priced: Container[str]) -> list[Carried]:
    """Return what can be replaced. The rows that are `priced` by a `dual(...)` must stay."""
    found: list[Carried] = []
    for follower in model.followers:
        if not any(_is_nonlinear(row, model) for row in follower.constraints):
            continue
        others = [part for other in model.followers if other is not follower for part in player_expressions(other)]
        chain: list[Carried] = []
        while step := _next_step(follower, others, naming, priced):
            carried, row = step
            chain.append(carried)
            if _is_nonlinear(row, model):
                found += chain
                chain = []
            writing_out = WritingOut({carried.variable.name: carried.variable}, naming)
            follower = without(
                replace(follower, objectives=(map_objective(follower, writing_out.expression),)), [carried]
            )
    return found


def without(player: ast.Player, removed: list[Carried]) -> ast.Player:
    own = [carried for carried in removed if carried.player == player.name]
    variables = tuple(each for each in player.variables if all(each.name != gone.variable.name for gone in own))
    rows = tuple(row for row in player.constraints if all(row.name != gone.marginal.name for gone in own))
    return replace(player, variables=variables, constraints=rows)


def _is_nonlinear(row: ast.Constraint, model: ast.Model) -> bool:
    parts = walk(row.relation)
    has_kinks = any(is_nonsmooth(part) and holds_variables(part, model.variables) for part in parts)
    return degree(row.relation, model.variables) > 1 or (has_kinks and row.relation.ops == ("=",))


def _next_step(
    follower: ast.Player, others: list[ast.Expr], naming: Naming, priced: Container[str]
) -> tuple[Carried, ast.Constraint] | None:
    kinks = [part for part in walk(follower.objective.expression) if is_nonsmooth(part)]
    for variable in follower.variables if len(follower.variables) > 1 else ():
        name = {variable.name}
        rows = [row for row in follower.constraints if holds_variables(row.relation, name)]
        if variable.kind or variable.bounds or len(rows) != 1 or rows[0].name in priced:
            continue
        if any(holds_variables(part, name) for part in (*others, *kinks)):
            continue
        if carried := _defined_by(follower, variable, rows[0], naming):
            return carried, rows[0]
    return None


def _defined_by(follower: ast.Player, variable: ast.Var, row: ast.Constraint, naming: Naming) -> Carried | None:
    if row.domain != variable.domain or len(row.relation.ops) > 1:
        return None
    left, right = row.relation.operands
    terms = [*as_terms(left), *(-term for term in as_terms(right))]
    own = [term for term in terms if holds_variables(term.expression(), {variable.name})]
    member = ast.Ref(variable.name, variable.domain.indices)
    if len(own) != 1 or own[0] != Term(own[0].number, (member,)) or not own[0].number:
        return None
    coefficient = own[0].number

    objective = sloped_terms(follower.objective.expression, replace(follower, variables=(variable,)), naming)
    slopes = [part for term in objective for part in derivative(term, follower.domain, variable, naming)]
    marginal = naming.settle(total(Term(1 / coefficient) * slope for slope in slopes), variable.domain.names)
    (op,) = row.relation.ops
    if op != "=":
        # The row is tight if its dual is a number of the right sign, and not zero.
        dual = as_term(marginal)
        if dual != Term(dual.number) or dual.number * follower.objective.sign * (1 if op == ">=" else -1) <= 0:
            return None
    value = total(Term(-1 / coefficient) * term for term in terms if term is not own[0])
    domain = row_scope(follower, row)
    return Carried(
        follower.name,
        ast.Definition(variable.name, domain, value, variable.description, span=variable.span),
        ast.Definition(row.name, domain, marginal, row.description, span=row.span),
    )
