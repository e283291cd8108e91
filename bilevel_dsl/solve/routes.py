"""`--method auto`: a table of routes, of which the first whose condition holds is taken.

A route's steps are methods. They share one search, so each starts from the incumbent and the bound of those before
it, and the route ends as soon as the two meet. The primal side runs beside them, in another process or in turns.
"""

import logging
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

from bilevel_dsl.analysis import requirements as needs
from bilevel_dsl.analysis.bounds.objective import interval_bound
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.presolve.parts import groups, several_parts
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.options import Options
from bilevel_dsl.reformulate.joined_dual import JoinedDual
from bilevel_dsl.search.state import Search
from bilevel_dsl.solve import conditions as when
from bilevel_dsl.solve.companion import companions
from bilevel_dsl.solve.table import ENDLESS, METHODS, fitting
from bilevel_dsl.solve.turns import PRIMAL_SEARCH, taking_turns

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Step:
    """A method, with the values that `--option` would give it."""

    method: str
    options: Mapping[str, float] = field(default_factory=dict)


PRIMAL_SIDE = Step(PRIMAL_SEARCH, {"work": ENDLESS})


@dataclass(frozen=True)
class Route:
    holds: Callable[[Structure], bool]
    condition: str  # `holds` in words
    steps: tuple[Step, ...]
    reason: str
    # What runs on the other cores meanwhile. Nothing does where the steps use every core, and find their own points.
    beside: tuple[Step, ...] = (PRIMAL_SIDE,)


def _has_parts(structure: Structure) -> bool:
    return needs.meets(structure, several_parts) and all(_has_route(part) for _, part in structure.fact(groups))


def _has_route(structure: Structure) -> bool:
    return needs.meets(structure, *needs.HAS_KKT) or any(route.holds(structure) for route in ROUTES)


_RELAXATION = Step("relaxation")
# These two come before methods that search the relaxation themselves, so they only catch the easy cases.
_BRIEF_RELAXATION = Step("relaxation", {"work": 2000, "nodes": 200})
_BRIEFEST_RELAXATION = Step("relaxation", {"work": 500, "nodes": 200})

ROUTES = (
    Route(
        when.single_level,
        "There is no follower, or presolve has fixed its answer.",
        (Step("kkt"),),
        "The model goes to the solver as it stands.",
        beside=(),
    ),
    Route(
        when.demand_curves,
        "Each of the followers' variables follows a linear demand curve in one price.",
        (Step("segments"),),
        "Between two kinks of the curves, the leader's objective is a convex quadratic of the price.",
        beside=(),
    ),
    Route(
        _has_parts,
        "The model falls into parts that share no variable or constraint.",
        (Step(PRIMAL_SEARCH, {"work": 20}), Step("parts")),
        "Each part takes its own route, so their trees add up and do not multiply.",
        beside=(),
    ),
    Route(
        when.location,
        "The leader opens sites, and perhaps prices them, and each follower picks one.",
        (Step("choice"),),
        "Sites and prices can be searched directly.",
        beside=(),
    ),
    Route(
        when.choice_followers,
        "Each follower picks one of the alternatives that the leader opens.",
        (Step("choice"),),
        "Such followers need no duals, and a decision is evaluated without an LP.",
    ),
    Route(
        when.opposed_by_costs,
        "The objectives are opposed, and the leader's binaries only set the costs of a follower with whole answers.",
        (Step("covering"),),
        "Each answer gives a covering cut, with no constant. The joined dual races it.",
        beside=(Step("joined-dual"),),
    ),
    Route(
        when.opposed_with_bounded_duals,
        "The objectives are opposed, the followers are linear, and their duals have proved bounds where needed.",
        (Step("joined-dual"),),
        "The followers' dual and the leader's problem make one program, with no complementarity.",
    ),
    Route(
        when.tolls,
        "The leader earns tolls from followers that each take a shortest path.",
        (Step("revenue-bound"), Step("paths")),
        "Few paths can ever be the shortest, and each gives tight bounds on its tolls.",
    ),
    Route(
        when.few_restrictions,
        f"The leader's {when.FEW_MOVES} or fewer moves only restrict linear followers, whose duals lack bounds.",
        (Step("support"),),
        "Only a move that breaks the followers' present answer can matter.",
        beside=(),
    ),
    Route(
        when.short_list,
        "The followers are linear, their duals lack bounds, and the leader's decisions can be listed in seconds.",
        (Step("enumeration"),),
        "One warm LP for each decision costs less than cuts with loose constants.",
        beside=(),
    ),
    Route(
        when.opposed_with_long_list,
        "The objectives are opposed, the duals lack bounds, and the leader's decisions can be listed in minutes.",
        (Step(PRIMAL_SEARCH, {"work": 3000}), Step("enumeration")),
        "The relaxation bounds nothing here, so a tree would visit every decision anyway, at a higher price each.",
        beside=(),
    ),
    Route(
        when.large_and_continuous,
        f"The model is continuous and linear, with {when.MANY_SIDES} or more follower inequalities.",
        (_RELAXATION, Step("dual-shaving")),
        "A good point rules out most of each dual's range, which makes the KKT program far smaller.",
        beside=(),
    ),
    Route(
        when.decomposable_with_many_products,
        f"The followers are linear, and the linking variables are integer and in {when.MANY_DUALS} or more rows each.",
        (_BRIEFEST_RELAXATION, Step("benders")),
        "Strong duality would need big-M rows for each of those, and Benders' cuts need none.",
    ),
    Route(
        when.decomposable_with_unbounded_duals,
        "The followers are linear, the linking variables are integer, and some dual has no proved bound.",
        (_BRIEFEST_RELAXATION, Step("benders")),
        "Benders' cuts need no bound on a dual.",
    ),
    Route(
        when.decomposable,
        "The followers are linear, the linking variables are integer, and the duals have proved bounds.",
        (_RELAXATION, Step("strong-duality")),
        "Strong duality gives a MILP with no binaries but the leader's own.",
    ),
    Route(
        when.priced_integers,
        "The leader sets continuous prices, and integer followers have rows that do not depend on it.",
        (Step("answer-cuts"),),
        "Each answer stays feasible at every price, so it bounds the follower's value everywhere.",
    ),
    Route(
        when.convex_with_revenue,
        "The leader earns what linear followers pay at its prices.",
        (Step("revenue-bound"), Step("kkt")),
        "Unpriced alternatives bound the revenue, which duality makes linear in the KKT program.",
    ),
    Route(
        when.convex,
        "The followers are convex.",
        (_RELAXATION, Step("kkt")),
        "Their KKT conditions describe their answers exactly.",
    ),
    Route(
        when.knapsack_interdiction,
        "The leader spends a budget to remove items from the follower's knapsack.",
        (Step("knapsack-interdiction"),),
        "A dynamic programme bounds this far better than any LP.",
    ),
    Route(
        when.pessimistic_with_few_decisions,
        f"A follower is pessimistic, and the leader has at most {when.PESSIMISTIC_DECISIONS:,} decisions.",
        (Step("local-search"), Step("enumeration")),
        "The relaxation bounds little here, so a tree would visit every decision anyway, at a higher price each.",
    ),
    Route(
        when.many_integer_followers,
        f"There are {when.MANY_INTEGER_FOLLOWERS} or more integer followers "
        f"and at most {when.CHEAP_DECISIONS:,} decisions.",
        (Step("local-search"), Step("enumeration")),
        "A tree multiplies over the followers' integers, where the work for one decision only adds up.",
    ),
    Route(
        when.listable,
        "A follower is integer or pessimistic, and the linking variables are integer.",
        (_BRIEF_RELAXATION, Step("local-search"), Step("branch-and-cut")),
        "Cuts from the followers' answers need no duality.",
    ),
)
LAST_RESORT = Route(
    lambda _: True,
    "A follower is integer, and a linking variable is continuous or has no bounds.",
    (Step("bounding"),),
    "Cuts from the followers' answers need no list of decisions. An optimum may not be attained.",
    beside=(),
)
_BY_FLAGS = Route(
    lambda _: True,
    "--complementarity or --big-m is given.",
    (Step("kkt"),),
    "These flags say how to write the KKT conditions.",
    beside=(),
)
_BY_ROWS = (
    Route(
        JoinedDual.applies,
        "--big-m ROW=VALUE is given, and the objectives are opposed.",
        (Step("joined-dual"),),
        "The bounds make the joined dual linear.",
    ),
    Route(
        when.decomposable,
        "--big-m ROW=VALUE is given, the followers are linear, and the linking variables are integer.",
        (Step("strong-duality"),),
        "The bounds make the strong-duality rows linear.",
    ),
)


def choose_route(structure: Structure, options: Options) -> Route:
    """Raises `ModelError` if no exact method fits."""
    if options.row_big_m and options.complementarity == "auto":
        for route in _BY_ROWS:
            if route.holds(structure):
                return route
    if options.encoding_flags:
        if not needs.meets(structure, *needs.HAS_KKT):
            raise _no_route(structure, "kkt")
        return _BY_FLAGS
    for route in ROUTES:
        if route.holds(structure):
            return route
    sets_prices = needs.meets(structure, *needs.PRICE_SETTING)
    raise _no_route(structure, "kkt", "answer-cuts" if sets_prices else "branch-and-cut")


def needs_bounding(structure: Structure) -> bool:
    """Whether only the bounding loop is left, which works on the problem as it is written."""
    return METHODS["bounding"].obstacle(structure) is None and not _has_route(structure)


def _no_route(structure: Structure, *methods: str) -> ModelError:
    """What stands in the way of the most general methods."""
    obstacles = {name: obstacle for name in methods if (obstacle := METHODS[name].obstacle(structure))}
    reasons = "; ".join(f"for {name}, {obstacle.message}" for name, obstacle in obstacles.items())
    others = fitting(structure)
    advice = f"Methods that fit: {', '.join(others)}." if others else "As it stands, an optimum may not even exist."
    last = obstacles[methods[-1]]
    return ModelError(f"no exact method fits this model: {reasons}", last.span, f"{last.mend} {advice}".strip())


def run(search: Search) -> None:
    route = choose_route(search.structure, search.options)
    _log.info("route: %s. %s %s", ", then ".join(step.method for step in route.steps), route.condition, route.reason)
    if route.beside:
        search.begin_step(route.steps[0].method)
        search.raise_bound(interval_bound(search.structure))
    with _beside(search, route.beside):
        for step in route.steps:
            if search.finished:
                return
            search.clock.check()
            METHODS[step.method].run(search, step.options)


def _beside(search: Search, steps: tuple[Step, ...]) -> AbstractContextManager[None]:
    """The audit's second run has the first one's points, and is to give a proof of its own."""
    if not steps or search.is_second_run:
        return nullcontext()
    if search.threads == 1:
        return taking_turns(search)
    plan = [(step.method, step.options) for step in steps]
    return companions(search, [plan])
