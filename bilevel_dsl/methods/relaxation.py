"""`--method relaxation`: solve the high-point relaxation, and let the followers answer each decision that it finds.

The relaxation's optimum is a lower bound, and the followers' answer is a point. They meet where the followers' wishes
cost the leader nothing, as in the plain facility location model of the thesis.
"""

import math

from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.reformulate.high_point import bounded_factors, linearised_relaxation
from bilevel_dsl.response.completion import leader_choices
from bilevel_dsl.search.state import Search
from bilevel_dsl.solvers.protocol import Status, needs


def run(search: Search) -> None:
    relaxed = search.structure.fact(linearised_relaxation)
    program = relaxed.program
    is_step_of_auto = search.options.method == "auto"
    if is_step_of_auto and (bounded_factors(search.structure) or not search.solvers.offers(*needs(program))):
        return
    hold = search.structure.fact(leader_choices)

    def let_followers_answer(point: Floats) -> None:
        if program.value(point) < search.value:
            search.offer_decision(relaxed.map_back(point), hold)

    solver = search.open_solver(needs(program))
    request = search.request(
        on_point=let_followers_answer, on_bound=search.raise_bound, node_limit=search.settings["nodes"]
    )
    with search.clock.phase(math.inf if program.is_lp else search.settings["work"]) as solver.clock:
        outcome = solver.solve(program, request)
    search.raise_bound(outcome.bound)
    if outcome.point is not None:
        let_followers_answer(outcome.point)
        if not search.finished:
            search.offer(relaxed.map_back(outcome.point))
    if outcome.status is Status.STOPPED and not is_step_of_auto and not search.clock.expired:
        search.note("the relaxation was stopped by its budget; --option work and --option nodes raise that")
