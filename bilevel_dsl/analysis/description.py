"""A model's class and structure in words, with the user's own names. Only what was found is described."""

from collections.abc import Iterator

from bilevel_dsl.analysis.patterns.choices import Choices, recognise_choices, resembles_choices
from bilevel_dsl.analysis.patterns.integrality import integral_blocks
from bilevel_dsl.analysis.patterns.interdiction import (
    Interdiction,
    knapsacks,
    recognise_interdiction,
    resembles_interdiction,
)
from bilevel_dsl.analysis.patterns.location import Pricing, recognise_location
from bilevel_dsl.analysis.patterns.network import networks
from bilevel_dsl.analysis.patterns.opposed import opposed
from bilevel_dsl.analysis.patterns.restrictions import restrictions
from bilevel_dsl.analysis.requirements import DEMANDS, RESTRICTED, REVENUE, TOLLS, meets
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Mask, mask_of
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import Diagnostic
from bilevel_dsl.problem.names import Catalog

_NAMED = 4  # declarations in one list; a model from an MPS file has one for each variable


def describe_class(structure: Structure) -> str:
    """Name the class of the problem, as in "binary linear leader, optimistic continuous linear follower, ..."."""
    problem = structure.problem
    leader_shape = "quadratic" if len(structure.leader_products) else "linear"
    leader = f"{describe_domain(problem, structure.leader_columns)} {leader_shape} leader"
    if not structure.block_count:
        return f"single level: {leader}"
    stance = "pessimistic" if problem.pessimistic.any() else "optimistic"
    follower_shape = "convex quadratic" if structure.hessian.nnz else "linear"
    noun = "followers" if problem.follower_count > 1 else "follower"
    linking = describe_domain(problem, structure.linking) if structure.linking.any() else "no"
    parts = [
        leader,
        f"{stance} {describe_domain(problem, structure.follower_columns)} {follower_shape} {noun}",
        f"{linking} linking variables",
    ]
    if structure.cross.nnz:
        parts.append("leader-dependent costs")
    if structure.interacting:
        parts.append("followers that depend on each other")
    if len(problem.dual_rows):
        parts.append("duals in the leader")
    return ", ".join(parts)


def describe_structure(structure: Structure) -> list[str]:
    """List what was recognised, the most specific first."""
    if not structure.block_count:
        return list(_numerics(structure))
    parts = (
        _choices,
        _interdiction,
        _opposition,
        _restriction,
        _prices,
        _unimodularity,
        _separability,
        _linking,
        _coupling,
        _numerics,
    )
    return [finding for part in parts for finding in part(structure)]


def describe_domain(problem: Problem, columns: Mask) -> str:
    integer = problem.integer[columns]
    if not integer.any():
        return "continuous"
    domain = "binary" if problem.binary[columns][integer].all() else "integer"
    return domain if integer.all() else f"mixed-{domain}"


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _declarations(names: Catalog, members: Mask) -> str:
    """List the declarations that have such members."""
    found = list(dict.fromkeys(family.name for family in names if members[family.slice].any()))
    listed = ", ".join(found[:_NAMED])
    return listed if len(found) <= _NAMED else f"{listed} and {len(found) - _NAMED:,} more"


def _choices(structure: Structure) -> Iterator[str]:
    choices = structure.fact(recognise_choices)
    if isinstance(choices, Diagnostic):
        if structure.fact(resembles_choices):
            yield f"nearly a discrete choice among alternatives, but {choices.message}"
        return
    if resembles_interdiction(structure) and not structure.fact(resembles_choices):
        return
    rule = "price" if (choices.price >= 0).any() else "fixed preference"
    groups = _counted(len(choices.must_pick), "group")
    variables = _declarations(structure.problem.column_names, structure.follower_columns)
    yield f"discrete choice by {rule}: {groups} of alternatives in {variables}, at most one picked in each"
    location = structure.fact(recognise_location)
    if isinstance(location, Diagnostic):
        yield f"no direct search over sites, because {location.message}"
    elif isinstance(location, Pricing):
        yield f"a location problem with {_counted(len(location.sites), 'priced site')}"
    else:
        yield f"a location problem with {_counted(len(location.sites), 'site')}"


def _interdiction(structure: Structure) -> Iterator[str]:
    if not resembles_interdiction(structure):
        return
    found = structure.fact(recognise_interdiction)
    assert isinstance(found, Interdiction)
    problem = structure.problem
    switched = found.switch >= 0
    switches = _declarations(problem.column_names, mask_of(found.switch[switched], problem.width))
    items = _declarations(problem.column_names, mask_of(found.columns[switched], problem.width))
    kind = "interdiction" if structure.fact(knapsacks) is None else "knapsack interdiction"
    yield f"{kind}: the leader switches off {items} by {switches}, and the two objectives are opposed"


def _opposition(structure: Structure) -> Iterator[str]:
    if opposed(structure) and not resembles_interdiction(structure):
        yield "opposed objectives: the leader wants just what the lower level does not, so ties do not matter"


def _restriction(structure: Structure) -> Iterator[str]:
    if resembles_interdiction(structure) or structure.fact(resembles_choices):
        return
    if meets(structure, *RESTRICTED) and structure.fact(restrictions).restricts.all():
        moves = _declarations(structure.problem.column_names, structure.linking)
        yield f"restricting moves: {moves} can only take options from the lower level"


def _prices(structure: Structure) -> Iterator[str]:
    if opposed(structure) or isinstance(structure.fact(recognise_choices), Choices):
        return
    prices = _declarations(structure.problem.column_names, structure.linking)
    if meets(structure, *TOLLS):
        yield f"toll setting: the leader earns {prices} from {_counted(structure.block_count, 'shortest path')}"
    elif meets(structure, *REVENUE):
        yield f"price setting: the leader earns what the lower level pays at {prices}"
    elif meets(structure, *DEMANDS):
        yield f"price setting: {_counted(structure.block_count, 'linear demand curve')} in {prices}"


def _unimodularity(structure: Structure) -> Iterator[str]:
    if isinstance(structure.fact(recognise_choices), Choices):
        return
    names = structure.problem.column_names
    # A block of one variable is unimodular, but nobody would call it a network.
    several_variables = structure.by_block(structure.follower_columns.astype(float)) > 1
    network = structure.fact(networks).blocks & several_variables
    if network.any():
        variables = _declarations(names, structure.columns_in(network))
        yield f"network structure: the follower's constraint matrix for {variables} is totally unimodular"
    if structure.integer_blocks.any():
        integral = structure.integer_blocks & structure.fact(integral_blocks)
        if integral.any():
            variables = _declarations(names, structure.columns_in(integral) & structure.problem.integer)
            yield f"integral follower: relaxing the integrality of {variables} keeps its optimum, so it has a dual"


def _separability(structure: Structure) -> Iterator[str]:
    if structure.block_count > 1 and not structure.interacting:
        yield f"separable: the lower level splits into {structure.block_count:,} independent problems"


def _linking(structure: Structure) -> Iterator[str]:
    names = structure.problem.column_names
    uses = []
    if structure.row_linking.any():
        uses.append(f"{_declarations(names, structure.row_linking)} in the lower level's constraints")
    if structure.cost_linking.any():
        uses.append(f"{_declarations(names, structure.cost_linking)} in the lower level's costs")
    if uses:
        yield f"linking variables: {'; '.join(uses)}"
    else:
        yield "no linking variables: the leader's decision does not reach the lower level"


def _coupling(structure: Structure) -> Iterator[str]:
    if structure.coupling_rows.any():
        rows = _declarations(structure.problem.row_names, structure.coupling_rows)
        yield f"coupling constraints (the leader's, on the lower level's answer): {rows}"


def _numerics(structure: Structure) -> Iterator[str]:
    if structure.ranges.wide:
        yield f"a wide range of numbers, so a proof will be audited: {structure.ranges.findings[0].message}"
