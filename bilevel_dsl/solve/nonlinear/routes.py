"""The table of methods for nonlinear problems, and the route that `auto` takes among them."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bilevel_dsl.analysis.intervals import expression_range
from bilevel_dsl.analysis.nonlinear import requirements as needs
from bilevel_dsl.analysis.nonlinear.programs import box_of, in_trial_box, snapped
from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
from bilevel_dsl.analysis.requirements import needing
from bilevel_dsl.problem.arrays import Floats, mask_of
from bilevel_dsl.problem.errors import Diagnostic, ModelError
from bilevel_dsl.problem.names import first_offender
from bilevel_dsl.problem.options import Options
from bilevel_dsl.reformulate.nonlinear.qualification import qualified
from bilevel_dsl.response.nonlinear.global_solve import solve_globally
from bilevel_dsl.search.nonlinear import NonlinearSearch
from bilevel_dsl.solve.method import Method
from bilevel_dsl.solvers.protocol import Request, Status

_log = logging.getLogger(__name__)

LARGE_FOLLOWERS = 50  # variables; with fewer, a global solver is quicker on the optimality conditions
FEW_DECISIONS = 4096  # all of them can be solved in minutes

METHODS = {
    method.name: method
    for method in (
        Method("kkt", "methods.nonlinear.bounding:run_kkt", (needs.convex_followers, qualified), exact=True),
        Method("bounding", "methods.nonlinear.bounding", exact=True),
        Method(
            "outer-approximation",
            "methods.nonlinear.outer_approximation",
            (needs.convex_followers, needs.integer_links, needs.no_duals, needs.box),
            exact=True,
        ),
    )
}


@dataclass(frozen=True)
class Route:
    holds: Callable[[NonlinearStructure], bool]
    condition: str  # `holds` in words
    steps: tuple[str, ...]
    reason: str


def _suits_tangents(structure: NonlinearStructure) -> bool:
    if structure.follower_columns.sum() < LARGE_FOLLOWERS or METHODS["outer-approximation"].obstacle(structure):
        return False
    return structure.shape.convex_objective or needs.decision_count(structure) <= FEW_DECISIONS


ROUTES = (
    Route(
        lambda structure: not structure.blocks,
        "The model is nonlinear, and there is no follower.",
        ("bounding",),
        "The model goes to a global solver as it stands.",
    ),
    Route(
        _suits_tangents,
        f"Convex followers have {LARGE_FOLLOWERS} or more variables, the linking variables are integer, and the leader "
        f"is convex or has at most {FEW_DECISIONS:,} decisions.",
        ("outer-approximation", "bounding"),
        "Tangents keep every solve linear. The second step runs only if the first leaves a gap.",
    ),
    Route(
        lambda structure: needs.convex_followers(structure) is None,
        "The model is nonlinear, and the followers are convex.",
        ("bounding",),
        "Their optimality conditions describe their answers, and cuts cover any decision without multipliers.",
    ),
    Route(
        lambda _: True,
        "A follower is integer under continuous decisions, or is not proved convex.",
        ("bounding",),
        "Cuts from the followers' global optima need neither duality nor finitely many decisions.",
    ),
)


def choose_route(structure: NonlinearStructure) -> Route:
    return next(route for route in ROUTES if route.holds(structure))


def obstacle(name: str, structure: NonlinearStructure) -> Diagnostic | None:
    """What stands in the way of any method of either table."""
    if name in METHODS:
        return METHODS[name].obstacle(structure)
    is_convex_or_integer = all(block.shape.is_convex for block in structure.blocks)
    reason = None if is_convex_or_integer else needs.convex_followers(structure)
    return reason or needing(
        "a model of degree two at most, with linear rows in the followers", _nonlinear_part(structure)
    )


def _nonlinear_part(structure: NonlinearStructure) -> Diagnostic | None:
    problem = structure.problem
    if problem.atoms:
        term = problem.column_names.family_of(int(problem.atoms.columns[0]))
        return Diagnostic(f"this one has {term.name}", term.span)
    products = mask_of(problem.rows.products.row, problem.height)
    return first_offender(products, problem.row_names, "{} multiplies variables") or Diagnostic("this one is not")


def require_fit(structure: NonlinearStructure, options: Options) -> None:
    for flag in options.encoding_flags:
        raise ModelError(f"{flag} has no use in a nonlinear model, whose pairs are SOS1 sets", mend="Leave it out.")
    if options.method != "auto" and (found := obstacle(options.method, structure)):
        others = ", ".join(name for name in METHODS if obstacle(name, structure) is None)
        message = f"--method {options.method} does not fit this model: {found.message}"
        raise ModelError(message, found.span, f"{found.mend} Methods that fit: {others}.".strip())


def run(search: NonlinearSearch, start: Floats | None) -> None:
    """`start` is in the user's units, with NaN where it has no value."""
    structure = search.structure
    steps: tuple[str, ...] = (search.options.method,)
    if search.options.method == "auto":
        route = choose_route(structure)
        _log.info("route: %s. %s %s", ", then ".join(route.steps), route.condition, route.reason)
        steps = route.steps
    search.begin_step(steps[0])
    if structure.declared.has_crossed_bounds:
        search.confirm(math.inf)
    else:
        search.confirm(
            float(
                np.nan_to_num(
                    expression_range(structure.program.objective, box_of(structure.program)).low[0],
                    nan=-np.inf,
                    neginf=-np.inf,
                )
            )
        )
        if start is not None:
            _take_start(search, start / structure.units)
    for step in steps:
        if not search.closes(search.audited_bound):
            METHODS[step].run(search)


def _take_start(search: NonlinearSearch, start: Floats) -> None:
    structure = search.structure
    point = snapped(structure.program, np.nan_to_num(start))
    search.offer(point)
    search.offer_decision(point, has_answers=not np.isnan(start[structure.follower_columns]).any())
    if search.incumbent.point is None:
        search.note("the start was not used: its decision leads to no bilevel feasible point")


def diagnose(search: NonlinearSearch) -> None:
    """Set the cause of a proved infeasibility, in the words of `solve/infeasibility.py`."""
    structure = search.structure
    rows_alone = in_trial_box(structure.program, structure.unboxed(structure.program)).with_cost(0.0)
    outcome = solve_globally(search.solvers.free.open, rows_alone, Request())
    if outcome.status is Status.INFEASIBLE:
        search.cause = "conflict"
        search.note("the rows and bounds conflict, whatever the followers want")
    elif outcome.point is not None and search.completion.reply(outcome.point) is Status.UNBOUNDED:
        search.cause = "unbounded follower"
        search.note("a follower is unbounded, so it has no optimal answer. Bound its variables, or check its sense.")
    elif outcome.point is not None:
        search.cause = "coupling"
        rows = ", ".join(structure.problem.row_names.family_names(np.flatnonzero(structure.coupling_rows)))
        why = (
            f"every optimal answer breaks one of the leader's rows: {rows}"
            if rows
            else "the followers have no equilibrium"
        )
        search.note(f"the rows can all hold, but at each decision {why}")
