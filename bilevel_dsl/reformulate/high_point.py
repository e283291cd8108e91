"""The high-point relaxation, in which the leader chooses for the followers too.

    min F(x, y)  subject to the rows, bounds and integrality of every player

It applies to every problem. Each bilevel feasible point satisfies these rows, under either stance, so its optimum is a
lower bound (Moore and Bard, 1990).
"""

import numpy as np

from bilevel_dsl.analysis.bounds.propagation import implied_box
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import Diagnostic
from bilevel_dsl.problem.names import Member
from bilevel_dsl.problem.program import Program
from bilevel_dsl.reformulate.interface import Reformulation, SingleLevel
from bilevel_dsl.reformulate.products import linearise_products
from bilevel_dsl.solvers.factors import unbounded_factors


class HighPoint(Reformulation[SingleLevel]):
    """The relaxation, with those products made linear that can be."""

    def apply(self, structure: Structure) -> SingleLevel:
        program = structure.fact(relaxation)
        if program.has_products:
            program = linearise_products(program, *structure.fact(implied_box), indicators=False)
        return SingleLevel(structure=structure, program=program)


def linearised_relaxation(structure: Structure) -> SingleLevel:
    return HighPoint().apply(structure)


def bounded_factors(structure: Structure) -> Diagnostic | None:
    """A requirement of solving the relaxation: without a bound on each factor, a solver's bound proves nothing."""
    unbounded = unbounded_factors(structure.fact(linearised_relaxation).program)
    if len(unbounded.nonconvex) or unbounded.doubtful:
        return Diagnostic("it needs bounded factors, but a variable in a product has no bound", mend="Bound it.")
    return None


def relaxation(structure: Structure) -> Program:
    """The problem's own columns and rows and nothing else. The other reformulations add to this program."""
    problem = structure.problem
    return Program(
        cost=problem.cost,
        lower=problem.lower,
        upper=problem.upper,
        integer=np.asarray(problem.integer),
        matrix=problem.matrix,
        row_lower=problem.row_lower,
        row_upper=problem.row_upper,
        constant=float(problem.objective.constant[0]),
        cost_products=problem.objective.products,
        row_products=problem.rows.products,
        column_namers=(lambda: _column_members(problem),),
        row_namers=(problem.row_names.members,),
    )


def _column_members(problem: Problem) -> list[Member]:
    """The column of `dual(row)` is named `row_price`."""
    members = problem.column_names.members()
    for column in problem.dual_columns:
        name, labels = members[column]
        members[column] = f"{name}_price", labels
    return members
