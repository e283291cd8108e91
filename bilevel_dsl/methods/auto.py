"""`--method auto`: cheap steps first, then the exact method that suits the model."""

from collections.abc import Callable
from dataclasses import dataclass

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.methods.relaxation import try_relaxation
from bilevel_dsl.methods.search import Search
from bilevel_dsl.methods.table import METHODS, require_fit
from bilevel_dsl.problem.options import Options


@dataclass(frozen=True)
class Step:
    name: str
    run: Callable[[Search], None]


def _method(name: str) -> Step:
    return Step(name, METHODS[name].run)


def _relaxation(search: Search) -> None:
    try_relaxation(search, search.clock.remaining / 2)


def route(structure: Structure, options: Options) -> list[Step]:
    require_fit(METHODS["kkt"], structure)
    if options.encoding_flags or not structure.block_count:
        return [_method("kkt")]
    return [Step("relaxation", _relaxation), _method("kkt")]


def run(search: Search) -> None:
    for step in route(search.structure, search.options):
        if not search.finished:
            search.clock.check()
            step.run(search)
