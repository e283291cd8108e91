"""`--method joined-dual`: the program of reformulate/joined_dual.py, by targets where the values have a step."""

import logging
import math
from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.bounds.big_m import prove_dual_bounds
from bilevel_dsl.analysis.patterns.opposed import value_step
from bilevel_dsl.analysis.requirements import REVENUE, meets
from bilevel_dsl.methods.interdiction.targets import budget_use, check_target, close_by_targets
from bilevel_dsl.problem.arrays import Floats, as_row
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.program import Program, Rows
from bilevel_dsl.reformulate.joined_dual import JoinedDual
from bilevel_dsl.reformulate.strong_duality import side_name, unbounded_sides
from bilevel_dsl.response.completion import leader_choices
from bilevel_dsl.search.state import Search
from bilevel_dsl.solvers.protocol import Feature, Outcome, Request, Status, needs
from bilevel_dsl.subroutines.prices.revenue_bound import bound_revenue

_log = logging.getLogger(__name__)

_FIRST_NODES = 1  # the root's heuristics give the targets a good incumbent to start from


def run(search: Search) -> None:
    structure = search.structure
    big_m = prove_dual_bounds(structure, search.solvers)
    unbounded = unbounded_sides(structure, big_m)
    if unbounded.any() and not search.solvers.offers(Feature.INDICATORS):
        message = (
            f"the dual of {side_name(structure, unbounded)} has no proved bound, and this solver has no indicators"
        )
        raise ModelError(message, mend="Leave out --solver, or bound that dual with --big-m ROW=VALUE.")
    program = JoinedDual(big_m, has_indicators=True).apply(structure).program
    _log.info("the joined dual has %d columns and %d rows", program.width, program.height)
    by_targets = structure.fact(value_step) > 0 and program.relaxed().is_lp and not program.is_continuous
    request = search.request(on_bound=search.raise_bound, node_limit=_FIRST_NODES if by_targets else None)
    outcome = _solve(search, program, request)
    search.raise_bound(outcome.bound)
    if outcome.status is Status.UNBOUNDED:
        _claim_ray(search)
    if by_targets and outcome.status in (Status.OPTIMAL, Status.STOPPED):
        close_by_targets(search, lambda target: _is_out_of_reach(search, program, target))


def _claim_ray(search: Search) -> None:
    """The program is exact, so the problem is unbounded too. A ray of revenue has a proof of its own."""
    if meets(search.structure, *REVENUE):
        bound_revenue(search)
    if not search.unbounded and search.incumbent.point is not None:
        search.claim_unbounded(search.incumbent.point)


def _solve(search: Search, program: Program, request: Request, target: float = -math.inf) -> Outcome:
    hold = search.structure.fact(leader_choices)

    def answer(point: Floats) -> None:
        search.offer_decision(point[: search.problem.width], hold)
        check_target(search, target)

    outcome = search.open_solver(needs(program)).solve(program, replace(request, on_point=answer))
    if outcome.point is not None:
        answer(outcome.point)
    return outcome


def _is_out_of_reach(search: Search, program: Program, target: float) -> bool:
    reaches = Rows(as_row(program.cost), np.array([-np.inf]), np.array([target - program.constant]))
    cost = np.zeros(program.width)
    cost[: search.problem.width] = search.structure.fact(budget_use)
    request = Request(heuristics=False, on_bound=lambda _: check_target(search, target))
    return _solve(search, program.with_rows(reaches).with_cost(cost), request, target).status is Status.INFEASIBLE
