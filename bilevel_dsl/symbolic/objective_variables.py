"""A follower's variable that only carries its objective becomes a named expression.

    minimize f: z;   define: z = (y - x)^2;        becomes        minimize f: (y - x)^2;

Let z be free and continuous, and let its only row among the followers be `c z + e = 0`, with a number c. Then any y has
exactly one z, so putting `-e / c` in its place changes nothing. The row may be an inequality if the objective pushes z
against it, since it is then tight at every optimum. The row's dual is `(df/dz) / c`.

Two things must not be lost with the row:

- A `piecewise` keeps its argument within its points, and a logarithm, a root or a quotient has a domain. So if `e`
  holds one, each member of z must stand in the objective, which then carries the restriction.
- In a family, a member takes the others' z as given. If its objective holds them, their `e` must not hold its own
  variables, or it would choose a part of them.

The variables of `e` may carry parts of the objective in turn. This is done only where it removes a nonlinear row.
"""

from collections import defaultdict
from collections.abc import Container
from dataclasses import replace
from typing import NamedTuple

from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import (
    conjuncts,
    degree,
    holds_variables,
    is_nonsmooth,
    mentions,
    player_expressions,
    walk,
)
from bilevel_dsl.symbolic.algebra import Term, as_term, as_terms, total
from bilevel_dsl.symbolic.differential import Slopes
from bilevel_dsl.symbolic.expand import holds_siblings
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
        others = (part for other in model.followers if other is not follower for part in player_expressions(other))
        seen_by_others = mentions(others)
        chain: list[Carried] = []
        while step := _next_step(model, follower, seen_by_others, naming, priced):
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
    model: ast.Model, follower: ast.Player, seen_by_others: Container[str], naming: Naming, priced: Container[str]
) -> tuple[Carried, ast.Constraint] | None:
    in_kinks = mentions(part for part in walk(follower.objective.expression) if is_nonsmooth(part))
    rows_with: dict[str, list[ast.Constraint]] = defaultdict(list)
    for row in follower.constraints:
        for name in mentions([row.relation]):
            rows_with[name].append(row)
    for variable in follower.variables if len(follower.variables) > 1 else ():
        rows = rows_with[variable.name]
        if variable.kind or variable.bounds or len(rows) != 1 or rows[0].name in priced:
            continue
        if variable.name in seen_by_others or variable.name in in_kinks:
            continue
        if carried := _defined_by(model, follower, variable, rows[0], naming):
            return carried, rows[0]
    return None


def _is_partial(node: ast.Expr, variables: Container[str]) -> bool:
    """Whether the node is a function of variables that may have no value at some of their values."""
    match node:
        case ast.Piecewise() | ast.Call(function="log" | "sqrt"):
            return holds_variables(node, variables)
        case ast.Binary(op="/"):
            return holds_variables(node.right, variables)
        case ast.Binary(op="^"):
            is_whole = isinstance(node.right, ast.Number) and node.right.value.is_integer()
            return not is_whole and holds_variables(node, variables)
    return False


def _defined_by(
    model: ast.Model, follower: ast.Player, variable: ast.Var, row: ast.Constraint, naming: Naming
) -> Carried | None:
    if row.domain != variable.domain or len(row.relation.ops) > 1:
        return None
    left, right = row.relation.operands
    terms = [*as_terms(left), *(-term for term in as_terms(right))]
    own = [term for term in terms if holds_variables(term.expression(), {variable.name})]
    member = ast.Ref(variable.name, variable.domain.indices)
    if len(own) != 1 or own[0] != Term(own[0].number, (member,)) or not own[0].number:
        return None
    coefficient = own[0].number
    takes_others_as_given = holds_siblings(follower.objective.expression, follower, [variable])
    if takes_others_as_given and holds_siblings(row.relation, follower, follower.variables):
        return None

    domain = row_scope(follower, row)
    objective = Slopes(replace(follower, variables=(variable,)), naming).terms(follower.objective.expression)
    slopes = [part for term in objective for part in derivative(term, follower.domain, variable, naming)]
    is_in_objective = any(not each.indices and {*each.conditions} <= {*conjuncts(domain.where)} for each in slopes)
    if not is_in_objective and any(_is_partial(part, model.variables) for part in walk(row.relation)):
        return None
    marginal = naming.settle(total(Term(1 / coefficient) * slope for slope in slopes), variable.domain.names)
    (op,) = row.relation.ops
    if op != "=":
        # The row is tight if its dual is a number of the right sign, and not zero.
        dual = as_term(marginal)
        if dual != Term(dual.number) or dual.number * follower.objective.sign * (1 if op == ">=" else -1) <= 0:
            return None
    value = total(Term(-1 / coefficient) * term for term in terms if term is not own[0])
    return Carried(
        follower.name,
        ast.Definition(variable.name, domain, value, variable.description, span=variable.span),
        ast.Definition(row.name, domain, marginal, row.description, span=row.span),
    )
