"""The stage `dual`: the followers' duals as one model, in which the leader's variables are parameters.

Its optimum is the sum of the followers' optima, in the first follower's sense. A quadratic follower gets its
Wolfe dual, which keeps its variables.
"""

import math
from dataclasses import replace

from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import player_expressions, walk
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.symbolic.algebra import ZERO, Term, relation, total
from bilevel_dsl.symbolic.conditions import Conditions, Infinity, bound_of, derive
from bilevel_dsl.symbolic.indices import Naming


def dual(model: ast.Model, infinity: Infinity) -> ast.Model:
    if not model.followers:
        raise ModelError("the model has no follower to dualise", model.leader.span, "Use --stage original.")
    naming, first = Naming(model), model.followers[0]
    followers = [derive(model, follower, naming, infinity) for follower in model.followers]
    terms, variables = [], []
    for conditions in followers:
        squares = [-term for term in conditions.objective_terms(2, per_member=False)]
        own = [
            *conditions.dual_objective(naming, per_member=False),
            *squares,
            *conditions.objective_terms(0, per_member=False),
        ]
        terms += [Term(first.objective.sign * conditions.follower.objective.sign) * term for term in own]
        variables += [side.dual for side in conditions.sides]
        variables += [replace(variable, kind="", bounds=()) for variable in conditions.follower.variables if squares]
    sense = "maximize" if first.objective.sign > 0 else "minimize"
    goal = ast.Objective(sense, naming.fresh(f"{first.objective.name}_dual"), naming.settle(total(terms), ()))
    rows = tuple(row.constraint for conditions in followers for row in conditions.rows)
    block = ast.Player("leader", f"{first.name}_dual", ast.Domain(), tuple(variables), (goal,), rows)

    used = {node.name for part in player_expressions(block) for node in walk(part) if isinstance(node, ast.Ref)}
    _refuse_shared(followers, {variable.name for variable in variables})
    others = [
        *model.leader.variables,
        *(variable for conditions in followers for variable in conditions.follower.variables),
    ]
    given = [
        _parameter(v, infinity) for v in others if v.name in used and all(v.name != kept.name for kept in variables)
    ]
    return replace(model, declarations=(*model.declarations, *naming.aliases, *given), players=(block,))


def _refuse_shared(followers: list[Conditions], kept: set[str]) -> None:
    for conditions in followers:
        for term in (*conditions.objective, *(term for side in conditions.sides for term in side.terms)):
            for node in (node for factor in term.factors for node in walk(factor)):
                if isinstance(node, ast.Ref) and node.name in kept:
                    message = (
                        f"'{node.name}' would be a variable in its own follower's dual and a parameter in another's"
                    )
                    raise ModelError(message, node.span, "Use --stage kkt.")


def _parameter(variable: ast.Var, infinity: Infinity) -> ast.Param:
    """So that the dual solves as it stands, the parameter defaults to the upper bound, the lower, or zero."""
    default: ast.Expr = ZERO
    for bound in (bound_of(variable, ">="), bound_of(variable, "<=")):
        if bound is not None and bound not in (ast.Number(math.inf), ast.Negate(ast.Number(math.inf))):
            limit = infinity(bound)
            default = (
                bound
                if limit is None
                else ast.If(relation(ast.Call("abs", (bound,)), "<", ast.Number(limit)), bound, default)
            )
    if variable.domain.where is not None and default != ZERO:
        default = ast.If(variable.domain.where, default, ZERO)
    return ast.Param(
        variable.name, replace(variable.domain, where=None), default=default, description=variable.description
    )
