"""What `bldsl explain` says of a nonlinear model: what was proved of each follower, and the route."""

from collections.abc import Iterator
from typing import Any

from bilevel_dsl.analysis.description import describe_domain
from bilevel_dsl.analysis.nonlinear.programs import curved_rows, variables_of
from bilevel_dsl.analysis.nonlinear.requirements import convex_followers, why_not_convex
from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
from bilevel_dsl.problem.bilevel import LEADER, Problem
from bilevel_dsl.problem.result import FORMAT
from bilevel_dsl.reformulate.nonlinear.qualification import qualifications
from bilevel_dsl.solve.nonlinear.routes import choose_route, obstacle
from bilevel_dsl.solve.table import METHODS


def explain(problem: Problem) -> dict[str, Any]:
    """Return the same keys as for a linear model."""
    structure = NonlinearStructure(problem)
    route = choose_route(structure)
    obstacles = {name: obstacle(name, structure) for name in METHODS if name != "auto"}
    return {
        "format": FORMAT,
        "class": _describe_class(structure),
        "sizes": _sizes(structure),
        "presolve": [],
        "structure": list(dict.fromkeys((*_followers(structure), *_leader(structure)))),
        "route": list(route.steps),
        "route_options": [{} for _ in route.steps],
        "route_condition": route.condition,
        "route_reason": route.reason,
        "methods": [name for name, found in obstacles.items() if found is None],
        "refused": {name: found.message for name, found in obstacles.items() if found},
        "made_for": {},
        "big_m": [],
    }


def _describe_class(structure: NonlinearStructure) -> str:
    problem, program = structure.problem, structure.program
    is_curved = curved_rows(program, variables_of(program))[problem.row_owner == LEADER].any()
    is_curved = is_curved or len(program.cost_products) or program.cost[problem.atoms.columns].any()
    leader = (
        f"{describe_domain(problem, problem.column_owner == LEADER)} {'nonlinear' if is_curved else 'linear'} leader"
    )
    if not structure.blocks:
        return f"single level: {leader}"
    is_linear = not any(block.program.is_nonlinear for block in structure.blocks)
    shape = "linear" if is_linear else "nonlinear" if convex_followers(structure) else "convex nonlinear"
    noun = "followers" if problem.follower_count > 1 else "follower"
    linking = describe_domain(problem, structure.linking) if structure.linking.any() else "no"
    followers = f"optimistic {describe_domain(problem, structure.follower_columns)} {shape} {noun}"
    interaction = ", followers that depend on each other" if structure.interacting else ""
    return f"{leader}, {followers}, {linking} linking variables{interaction}"


def _followers(structure: NonlinearStructure) -> Iterator[str]:
    """The blocks of one family mostly give the same line."""
    problem = structure.problem
    for block, qualification in zip(structure.blocks, structure.fact(qualifications)):
        name = problem.follower_names.family_of(block.owner).name
        if reason := why_not_convex(problem, block):
            yield f"{name} is solved globally, since {reason.message}"
        else:
            shape = "convex" if problem.follower_sense[block.owner] > 0 else "concave"
            goal = problem.objective_names.family_of(block.owner).name
            yield f"{name} is proved convex: '{goal}' is {shape} in its own variables, over a convex set"
            yield f"{name}: {qualification.value}"


def _leader(structure: NonlinearStructure) -> Iterator[str]:
    problem = structure.problem
    shape = "convex" if problem.sense > 0 else "concave"
    proved = "proved" if structure.shape.convex_objective else "not proved"
    yield f"the leader's '{problem.objective_names.name(LEADER)}' is {proved} {shape} in all variables together"
    if structure.may_be_open:
        yield "an optimum may not be attained, since continuous variables of others move a follower's rows"
    if (unboxed := structure.unboxed(structure.program)).any():
        yield f"a proof may need bounds on {structure.names(unboxed)}"


def _sizes(structure: NonlinearStructure) -> dict[str, int]:
    problem = structure.problem
    return {
        "leader_variables": int((problem.column_owner == LEADER).sum()),
        "leader_constraints": int((problem.row_owner == LEADER).sum()),
        "follower_variables": int(structure.follower_columns.sum()),
        "follower_constraints": int((problem.row_owner != LEADER).sum()),
        "followers": problem.follower_count,
        "independent_blocks": len(structure.blocks),
        "linking_variables": int(structure.linking.sum()),
        "coupling_constraints": int(structure.coupling_rows.sum()),
        "coefficients": int(problem.matrix.nnz),
        "nonlinear_terms": len(problem.atoms),
    }
