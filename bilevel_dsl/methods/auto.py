"""`--method auto`: cheap steps first, then the exact method that suits the model."""

from collections.abc import Callable
from dataclasses import dataclass

from bilevel_dsl.analysis.big_m import prove_big_m
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.methods.relaxation import try_relaxation
from bilevel_dsl.methods.search import Search
from bilevel_dsl.methods.table import METHODS, require_fit
from bilevel_dsl.problem.options import Options
from bilevel_dsl.reformulate.strong_duality import unbounded_sides
from bilevel_dsl.solvers.choice import Solvers


@dataclass(frozen=True)
class Step:
    name: str
    run: Callable[[Search], None]


def _method(name: str) -> Step:
    return Step(name, METHODS[name].run)


def _relaxation(search: Search) -> None:
    try_relaxation(search, search.clock.remaining / 2)


def route(structure: Structure, options: Options) -> list[Step]:
    if not options.encoding_flags and METHODS["choice"].obstacle(structure) is None:
        return [_method("choice")]
    require_fit(METHODS["kkt"], structure)
    if options.encoding_flags or not structure.block_count:
        return [_method("kkt")]
    return [Step("relaxation", _relaxation), _method(_by_duality(structure))]


def _by_duality(structure: Structure) -> str:
    """As measured by benchmarks/decomposition.py."""
    if not structure.linking.any() or METHODS["benders"].obstacle(structure):
        return "kkt"
    return "benders" if unbounded_sides(structure, prove_big_m(structure, Solvers())).any() else "strong-duality"


def run(search: Search) -> None:
    for step in route(search.structure, search.options):
        if not search.finished:
            search.clock.check()
            step.run(search)
