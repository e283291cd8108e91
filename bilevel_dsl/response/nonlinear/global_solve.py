"""One global solve of a program with atoms."""

import math
from collections.abc import Callable
from dataclasses import replace

from bilevel_dsl.analysis.nonlinear.extremes import pole_distances
from bilevel_dsl.analysis.nonlinear.programs import folded, snapped
from bilevel_dsl.problem.program import Program
from bilevel_dsl.response.nonlinear.integer_rows import without_broken_choice
from bilevel_dsl.solvers.protocol import Caution, Feature, Outcome, Request, Solver, Status, needs

# A wrong proof seldom survives such a change. The third is for when the first two disagree.
RUNS = (
    Caution(tight=True, quadratic_rules=True),
    Caution(presolve=False, tight=True),
    Caution(tight=True),
)


def solve_globally(open_solver: Callable[[set[Feature]], Solver], program: Program, request: Request) -> Outcome:
    """What the fixed variables leave decides which solver is opened. The point has the atoms' own values."""
    simple = folded(program)
    request = replace(request, pole_distance=float(pole_distances(simple).min(initial=math.inf)))
    while True:
        outcome = open_solver(needs(simple)).solve(simple, request)
        if outcome.point is None:
            return outcome
        point = snapped(program, outcome.point)
        stricter = without_broken_choice(simple, point) if outcome.status is Status.OPTIMAL else None
        if stricter is None:
            return replace(outcome, point=point)
        simple = stricter
