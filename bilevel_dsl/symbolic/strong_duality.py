"""The stage `strong-duality`: primal rows, dual rows, and equal primal and dual objectives."""

from bilevel_dsl.language import ast
from bilevel_dsl.symbolic.algebra import Term, relation, total
from bilevel_dsl.symbolic.conditions import Infinity
from bilevel_dsl.symbolic.single_level import SingleLevel


def strong_duality(model: ast.Model, infinity: Infinity) -> ast.Model:
    level = SingleLevel(model, infinity)
    for conditions in level.followers:
        follower, naming = conditions.follower, level.naming
        level.add(follower.constraints)
        level.add(row.constraint for row in conditions.rows)
        # The variables times the objective's gradient, in which a quadratic term counts twice.
        primal = [
            Term(degree) * term for degree in (1, 2) for term in conditions.objective_terms(degree, per_member=True)
        ]
        sides = primal, conditions.dual_objective(naming, per_member=True)
        left, right = (naming.settle(total(terms), follower.domain.names) for terms in sides)
        level.add(
            [
                ast.Constraint(
                    naming.fresh(f"{follower.objective.name}_duality"), follower.domain, relation(left, "=", right)
                )
            ]
        )
    return level.build()
