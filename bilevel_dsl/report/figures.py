"""The figures of the HTML page that a result does not carry: a row's violation, and the high-point relaxation."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.printable import printable
from bilevel_dsl.problem.result import Result
from bilevel_dsl.reformulate.high_point import relaxation
from bilevel_dsl.report.binding import activities
from bilevel_dsl.search.supervise import GRACE, supervise
from bilevel_dsl.solvers.protocol import Outcome, Request, Status
from bilevel_dsl.solvers.selection import Solvers

RELAXATION_SECONDS = 10.0  # the longest that the page waits for the high-point relaxation, which it can do without
_GRACE_SHARE = 0.25  # of a short time for it, in which a solver that has been stopped can hand in its bound
_NO_LOSS = 1e-6  # relative; the default gap of a solve, within which the two values cannot be told apart
_RELAXATION_GAP = 1e-7  # below _NO_LOSS, so that the relaxation's own gap is not shown as a loss


@dataclass(frozen=True)
class PageFigures:
    """All in the user's units and sense."""

    violation: float = 0.0  # the largest, of any row
    pessimistic: bool = False  # whether some follower is
    relaxation: float | None = None  # a bound on what the leader could reach by deciding for the followers too
    relaxation_solved: bool = False  # whether that bound is the relaxation's optimum
    loss: float | None = None  # the distance from the objective to that bound, if it is finite
    failure: str = ""  # why no solver took the relaxation


def page_figures(result: Result, seconds: float) -> PageFigures:
    """The figures of a result, with at most `seconds` spent on the relaxation."""
    problem, point = result._problem, result._point
    if problem is None or point is None:
        return PageFigures()
    figures = PageFigures(violation=_largest_violation(problem, point), pessimistic=bool(problem.pessimistic.any()))
    try:
        outcome = _solve_relaxation(problem, seconds) if problem.follower_count and seconds > 0 else None
    except ModelError as error:
        return replace(figures, failure=printable(error.args[0]))
    except MemoryError:
        return replace(figures, failure="out of memory")
    if outcome is None:
        return figures
    bound = problem.user_value(outcome.bound)
    return replace(
        figures,
        relaxation=bound,
        relaxation_solved=outcome.status is not Status.STOPPED,
        loss=_loss(result.objective, bound),
    )


def _largest_violation(problem: Problem, point: Floats) -> float:
    activity = activities(problem, point)
    violation = np.maximum(problem.row_lower - activity, activity - problem.row_upper) / problem.row_factors
    return float(violation.max(initial=0.0))


def _solve_relaxation(problem: Problem, seconds: float) -> Outcome | None:
    """None if the solver has not come back in time."""
    grace = min(GRACE, _GRACE_SHARE * seconds)
    clock = Clock(seconds - grace)
    outcomes: list[Outcome] = []

    def solve() -> None:
        outcomes.append(Solvers(clock=clock).solve(relaxation(Structure(problem)), Request(gap=_RELAXATION_GAP)))

    supervise(solve, clock, grace)
    return outcomes[0] if outcomes else None


def _loss(objective: float | None, bound: float) -> float | None:
    if objective is None or not math.isfinite(bound):
        return None
    loss = abs(objective - bound)
    return 0.0 if loss <= _NO_LOSS * abs(objective) else loss
