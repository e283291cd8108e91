"""Bounds and first points from the relaxation, in which the leader chooses for the followers too."""

import math

from bilevel_dsl.analysis.propagation import implied_box
from bilevel_dsl.methods.search import Search
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.program import Program
from bilevel_dsl.reformulate.products import linearise_products
from bilevel_dsl.reformulate.relaxation import relaxation
from bilevel_dsl.response.completion import leader_choices
from bilevel_dsl.solvers.factors import unbounded_factors
from bilevel_dsl.solvers.protocol import Outcome, Status, needs


def linearised_relaxation(search: Search) -> Program:
    program = search.structure.fact(relaxation)
    if not program.has_products:
        return program
    return linearise_products(program, *search.structure.fact(implied_box), indicators=False)


def bound_by_lp(search: Search) -> Outcome:
    program = linearised_relaxation(search).relaxed()
    outcome = search.solvers.free.solve(program) if program.is_lp else Outcome(Status.STOPPED)
    search.raise_bound(outcome.bound)
    return outcome


def try_relaxation(search: Search, work: float, nodes: int) -> None:
    """Solve the relaxation within a budget, and let the followers answer each decision that it finds."""
    program = linearised_relaxation(search)
    # Without a bound on each factor the step could prove nothing, and would cast doubt on the proof that follows.
    unbounded = unbounded_factors(program)
    if len(unbounded.nonconvex) or unbounded.doubtful or not search.solvers.offers(*needs(program)):
        return
    hold = search.structure.fact(leader_choices)

    def answer(point: Floats) -> None:
        if program.value(point) < search.value:
            search.offer_decision(point, hold)

    solver = search.open_solver(needs(program))
    with search.clock.phase(math.inf if program.is_lp else work) as solver.clock:
        outcome = solver.solve(program, search.request(on_point=answer, on_bound=search.raise_bound, node_limit=nodes))
    search.raise_bound(outcome.bound)
    if outcome.point is not None:
        answer(outcome.point)
        if not search.finished:
            search.offer(outcome.point)
