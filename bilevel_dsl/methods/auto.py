"""`--method auto`: cheap steps first, then the exact method that suits the model.

The choices rest on the measurements in docs/benchmarks.md.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bilevel_dsl.analysis.big_m import prove_big_m
from bilevel_dsl.analysis.interdiction import knapsacks
from bilevel_dsl.analysis.sides import follower_sides
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.methods.exact import enumeration, knapsack_interdiction
from bilevel_dsl.methods.heuristic.flips import DecisionValues, descend
from bilevel_dsl.methods.relaxation import try_relaxation
from bilevel_dsl.methods.search import Search
from bilevel_dsl.methods.table import METHODS, fitting
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.options import Options
from bilevel_dsl.reformulate.strong_duality import unbounded_sides
from bilevel_dsl.solvers.choice import Solvers

_FIRST_EVALUATIONS = 60
_FIRST_WORK = 1500
# A tree that branches on the followers' integers multiplies over their blocks, where a decision's solve only adds.
_CROWD, _CROWD_DECISIONS = 8, 4096
_MANY_SIDES = 100  # with fewer, the plain KKT program is solved before the extra steps would pay


@dataclass(frozen=True)
class Step:
    name: str
    run: Callable[[Search], None]


def _method(name: str) -> Step:
    return Step(name, METHODS[name].run)


def _local_search(search: Search) -> None:
    values, point = DecisionValues(search), search.incumbent.point
    start = np.clip(0.0, values.lower, values.upper) if point is None else point[values.columns]
    descend(values, start, _FIRST_EVALUATIONS, np.random.default_rng(search.options.seed), _FIRST_WORK)


def _continuous(search: Search) -> None:
    from bilevel_dsl.methods.exact import continuous  # loads numba

    continuous.run(search)


_RELAXATION = Step("relaxation", lambda search: try_relaxation(search, work=10_000, nodes=1000))
_BRIEF_RELAXATION = Step("relaxation", lambda search: try_relaxation(search, work=2000, nodes=200))
# Benders solves the relaxation too, and on a large model faster than one MILP does.
_GLANCE = Step("relaxation", lambda search: try_relaxation(search, work=500, nodes=200))
_LOCAL_SEARCH = Step("local search", _local_search)


def route(structure: Structure, options: Options) -> list[Step]:
    def fits(name: str) -> bool:
        return METHODS[name].obstacle(structure) is None

    pessimistic = structure.pessimistic_blocks.any()
    if options.encoding_flags or not structure.block_count:
        _require_one_of(structure, "kkt")
        return [_method("kkt")]
    if fits("choice"):
        return [_method("choice")]
    if fits("hyba") and not structure.problem.integer.any() and len(structure.fact(follower_sides)) >= _MANY_SIDES:
        return [_RELAXATION, Step("padm search, dual shaving and kkt", _continuous)]
    if fits("strong-duality"):
        name = _by_duality(structure)
        return [_GLANCE if name == "benders" else _RELAXATION, _method(name)]
    if not fits("branch-and-cut"):
        _require_one_of(structure, "kkt", "branch-and-cut")
        return [_RELAXATION, _method("kkt")]
    if (found := structure.fact(knapsacks)) and knapsack_interdiction.fits_in_memory(found):
        return [Step("knapsack interdiction search", knapsack_interdiction.run)]
    decisions, crowded = enumeration.decision_count(structure), structure.integer_blocks.sum() >= _CROWD
    if (pessimistic and decisions <= enumeration.MOST_DECISIONS) or (crowded and decisions <= _CROWD_DECISIONS):
        return [_LOCAL_SEARCH, Step("enumeration", enumeration.run)]
    return [_BRIEF_RELAXATION, _LOCAL_SEARCH, _method("branch-and-cut")]


def _require_one_of(structure: Structure, *names: str) -> None:
    obstacles = [METHODS[name].obstacle(structure) for name in names]
    if found := [obstacle for obstacle in obstacles if obstacle and all(obstacles)]:
        reasons = "; ".join(f"for {name}, {obstacle.message}" for name, obstacle in zip(names, found))
        others = fitting(structure)
        advice = f"Methods that fit: {', '.join(others)}." if others else "As it stands, an optimum may not even exist."
        raise ModelError(
            f"no exact method fits this model: {reasons}", found[-1].span, f"{found[-1].mend} {advice}".strip()
        )


def _by_duality(structure: Structure) -> str:
    if not structure.linking.any() or METHODS["benders"].obstacle(structure):
        return "kkt"
    return "benders" if unbounded_sides(structure, prove_big_m(structure, Solvers())).any() else "strong-duality"


def run(search: Search) -> None:
    for step in route(search.structure, search.options):
        if not search.finished:
            search.clock.check()
            step.run(search)
