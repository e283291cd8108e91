"""Proved bounds on the unbounded factors of products, without which spatial branching proves nothing.

First by LPs over the program's relaxation. Then by branching on the followers' complementarity until each branch's LP
is bounded: a quantity that only its follower's optimality holds back, as in Cournot's model, is bounded this way.
"""

import numpy as np

from bilevel_dsl.analysis.propagation import greatest_values
from bilevel_dsl.analysis.sides import follower_sides
from bilevel_dsl.methods.search import Search
from bilevel_dsl.problem.arrays import Floats, Ints, selector, stack
from bilevel_dsl.problem.names import display
from bilevel_dsl.problem.program import Program
from bilevel_dsl.reformulate.kkt import kkt_without_constants
from bilevel_dsl.solvers.certified.tree import Tree
from bilevel_dsl.solvers.certified.work import Work, units
from bilevel_dsl.solvers.factors import unbounded_factors
from bilevel_dsl.solvers.protocol import Request

_NODES = 100  # for one end of one factor
_ANY_FINITE = -1e30  # as a cutoff, it closes each node whose LP is bounded
_MARGIN = 1e-9  # relative, for rounding


def with_bounded_factors(search: Search, program: Program, *, has_duals: bool) -> Program:
    """With `has_duals` the program starts with the KKT program's columns. What stays unbounded is left to the audit."""
    if len(factors := _troublesome(program)):
        ends = stack([selector(factors, program.width, sign) for sign in (-1.0, 1.0)], program.width)
        least, most = greatest_values(program, ends, search.solvers, certified=True).reshape(2, -1)
        program = program.with_bounds(factors, -least, most)
    if has_duals and len(factors := _troublesome(program)):
        factors = factors[factors < search.problem.width + len(search.structure.fact(follower_sides))]
        program = program.with_bounds(factors, *_by_complementarity(search, program, factors))
    if len(factors := unbounded_factors(program).nonconvex):
        name = display(program.column_members()[factors[0]])
        search.hand_to_tree(f"{name} is in a product and has no bound, so the solver could only look for points")
    return program


def _troublesome(program: Program) -> Ints:
    unbounded = unbounded_factors(program)
    if not len(unbounded.nonconvex) and not unbounded.doubtful:
        return unbounded.nonconvex
    factors = np.unique(np.r_[program.cost_products.factors, program.row_products.factors])
    return factors[np.isinf(program.upper - program.lower)[factors]]


def _by_complementarity(search: Search, program: Program, factors: Ints) -> tuple[Floats, Floats]:
    conditions = search.structure.fact(kkt_without_constants).program.without_products()
    lower, upper = program.lower[factors], program.upper[factors]
    for ends, sign in ((lower, 1.0), (upper, -1.0)):
        for place in np.flatnonzero(np.isinf(ends)).tolist():
            extreme = conditions.with_cost(sign * (np.arange(conditions.width) == factors[place]))
            work = Work(search.clock, _NODES * units(conditions))
            least = Tree(extreme, Request(cutoff=_ANY_FINITE), work).run().bound
            search.clock.check()
            if not np.isfinite(least):
                return lower, upper  # one unbounded factor is enough to void the solver's bound
            ends[place] = sign * (least - _MARGIN * abs(least))
    return lower, upper
