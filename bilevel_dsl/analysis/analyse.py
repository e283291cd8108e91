"""From a ground problem to the scaled structure that every method works on."""

from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.frozen import frozen
from bilevel_dsl.analysis.nonlinear.kinds import is_curved, is_nonlinear
from bilevel_dsl.analysis.scaling import scaled
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.analysis.unsolvable import refuse_unsolvable
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import ModelError, choose
from bilevel_dsl.problem.options import STANCES


def with_stance(problem: Problem, stance: str | None) -> Problem:
    """A `stance` overrides that of every follower."""
    if stance is None:
        return problem
    choose("stance", stance, STANCES)
    return replace(problem, pessimistic=np.full(problem.follower_count, stance == "pessimistic"))


def analyse(problem: Problem, stance: str | None = None) -> Structure:
    """Scale the problem and split its followers into blocks. A `stance` overrides that of every follower.

    Raises `ModelError` for a problem that no method can solve.
    """
    if is_curved(problem):
        raise ModelError("this needs linear or convex quadratic followers, and no term beyond degree two")
    structure = Structure(scaled(with_stance(problem, stance)))
    refuse_unsolvable(structure)
    return structure


def refuse_unsolvable_problem(problem: Problem) -> None:
    """Raise what `analyse` would, but admit nonlinear problems, and followers that their KKT conditions stand for."""
    if is_nonlinear(problem):
        from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure

        NonlinearStructure(problem)
    else:
        analyse(frozen(problem, np.ones(problem.width)) if problem.conditions else problem)
