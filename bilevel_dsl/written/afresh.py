"""The model with the leader's values put in first, and lowered only then. So no constant of the search is shared."""

import itertools
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bilevel_dsl.analysis.analyse import analyse
from bilevel_dsl.analysis.frozen import frozen
from bilevel_dsl.analysis.nonlinear.kinds import is_curved
from bilevel_dsl.ground.inline import literal
from bilevel_dsl.ground.store import Store
from bilevel_dsl.language import ast
from bilevel_dsl.lowering.draft import Draft
from bilevel_dsl.lowering.lowered import Lowered
from bilevel_dsl.lowering.passes import lower
from bilevel_dsl.problem.arrays import Floats, group_sum
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.response.care import Care
from bilevel_dsl.response.followers import Followers
from bilevel_dsl.solvers.protocol import Status
from bilevel_dsl.solvers.selection import Solvers
from bilevel_dsl.symbolic.algebra import ZERO
from bilevel_dsl.written.variables import Variables

_BOX = 100.0  # times the point's largest value: how far a follower that cannot be solved without bounds is searched
_CLEAR_GAIN = 10  # times the tolerance of a global solve, of which the point and the fresh answer each have one


class FreshAnswers(NamedTuple):
    """Each follower's best answer to the others' values at the point.

    Attributes:
        problem: The followers alone.
        point: The answers, in its columns.
        gains: What each follower gains by its answer, in that problem's terms.
    """

    problem: Problem
    point: Floats
    gains: Floats


def with_values(store: Store, variables: Variables, values: Floats, fixed: Iterable[str]) -> Lowered:
    """Return the store's model with these variables of the leader's held at their values."""
    draft, model = Draft(store), store.model
    held = {}
    for name in fixed:
        variable = model.variables[name]
        value = draft.constant(f"{name}_given", variable.domain, variables.frames[name], values[variables.place(name)])
        held[name] = replace(variable, bounds=(ast.Bound("=", value),))
    leader = replace(model.leader, variables=tuple(held.get(each.name, each) for each in model.leader.variables))
    return lower(draft.finished((leader, *model.followers)), switches=False)


def fresh_answers(stores: list[Store], variables: Variables, values: Floats, solvers: Solvers) -> FreshAnswers | None:
    """From the first form of the model that can be solved, or None if none can.

    The followers are given a box if they are unbounded, or are refused without one.
    """
    for store, box in itertools.product(stores, (np.inf, _BOX * np.abs(values).max(initial=1.0))):
        model = _followers_alone(store.model, box)
        with suppress(ModelError):
            given = [variable.name for variable in model.leader.variables]
            lowered = with_values(store.of(model), variables, values, given)
            problem = lowered.problem
            point = lowered.with_helpers(variables.as_point(values, problem))
            solve = _curved_answers if is_curved(problem) else _linear_answers
            if answers := solve(problem, point, solvers):
                return answers
    return None


def _followers_alone(model: ast.Model, box: float) -> ast.Model:
    bounds = (ast.Bound(">=", literal(-box)), ast.Bound("<=", literal(box))) if np.isfinite(box) else ()
    players = [replace(model.leader, objectives=(replace(model.leader.objective, expression=ZERO),), constraints=())]
    for follower in model.followers:
        boxed = tuple(replace(variable, bounds=variable.bounds + bounds) for variable in follower.variables)
        players.append(replace(follower, variables=boxed, pessimistic=False))
    return replace(model, players=tuple(players))


def _linear_answers(problem: Problem, point: Floats, solvers: Solvers) -> FreshAnswers | None:
    structure = analyse(frozen(problem, point))
    answer = Followers(structure, solvers, Care.none(structure)).solve(point, lenient=True)
    if answer.status is not Status.OPTIMAL:
        return None
    by_block = (structure.block_values(point) - structure.block_values(answer.point, point)) / structure.weight
    return FreshAnswers(problem, answer.point, group_sum(structure.block_owner, by_block, problem.follower_count))


def _curved_answers(problem: Problem, point: Floats, solvers: Solvers) -> FreshAnswers | None:
    from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
    from bilevel_dsl.response.nonlinear.follower import FOLLOWER_TOLERANCE, Follower
    from bilevel_dsl.response.nonlinear.global_solve import RUNS

    structure = NonlinearStructure(problem, solvers)
    point = structure.problem.atoms.completed(point / structure.units)
    answers, gains = point.copy(), np.zeros(problem.follower_count)
    for block in structure.blocks:
        follower, own = Follower(block, replace(solvers, caution=RUNS[2])), point[block.columns]
        guess = follower.polished(own)
        answer = follower.answer(own, [] if guess is None else [guess])
        if isinstance(answer, Status):
            return None
        gain = block.value(own) - answer.value
        if gain > _CLEAR_GAIN * FOLLOWER_TOLERANCE * block.size(own):
            answers[block.columns[block.own]] = answer.point[block.own]
            gains[block.owner] += gain / block.weight
    return FreshAnswers(problem, answers * structure.units, gains)
